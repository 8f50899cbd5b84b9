"""Writes a table as CSV or Parquet. Memory does not grow with its length."""

import csv
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evencell.errors import InputError
from evencell.files import replacing
from evencell.recording.tables import REAL, TEXT, TIME, Columns, Table
from evencell.text import printable

VERSION = 1
_ROWS_PER_GROUP = 32_768


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"The name {path} gives no known format; end it in .csv or .parquet.")


def write_table(table: Table, path: Path) -> int:
    """Returns the number of rows."""
    check_table_path(path)
    with replacing(path) as partial:
        return (_write_csv if path.suffix.lower() == ".csv" else _write_parquet)(table, partial)


def _write_csv(table: Table, path: Path) -> int:
    rows = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, table.kinds))
        for part in table.parts:
            blank = [""] * len(part["utc"])
            columns = [
                _csv_cells(part[name], kind) if name in part else blank for name, kind in table.kinds.items()
            ]
            writer.writerows(zip(*columns, strict=True))
            rows += len(blank)
    return rows


def _csv_cells(values: NDArray[Any] | list[Any], kind: str) -> list[Any]:
    if kind == TIME:
        return list(np.datetime_as_string(np.asarray(values, "datetime64[ms]"), timezone="UTC").tolist())
    if kind == TEXT:
        safe = {text: _as_text(text) for text in set(values)}
        return [safe[text] for text in values]
    if kind == REAL:
        return ["" if math.isnan(value) else value for value in np.asarray(values).tolist()]
    return list(np.asarray(values, np.int64).tolist())


def _as_text(text: str) -> str:
    """A spreadsheet would take a name such as =1+2 for a formula, or a serial such as 12e4 for a number."""
    text = printable(text)
    return text if text[:1].isalpha() or text[:1] in "{" else "'" + text


def _write_parquet(table: Table, path: Path) -> int:
    import pyarrow as pa
    from pyarrow import parquet

    def column(part: Columns, name: str, kind: Any) -> Any:
        if name not in part:
            return pa.nulls(len(part["utc"]), kind)
        values = part[name]
        if kind == pa.string():
            safe = {text: printable(text) for text in set(values)}
            values = [safe[text] for text in values]
        return pa.array(values, kind, from_pandas=True)

    types = {
        n: pa.timestamp("ms", "UTC") if k == TIME else pa.type_for_alias(k) for n, k in table.kinds.items()
    }
    schema = pa.schema(types, {"evencell": json.dumps({"version": VERSION} | table.notes)})
    rows, written, group = 0, 0, []
    with parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for part in table.parts:
            group.append(pa.record_batch([column(part, *pair) for pair in types.items()], schema=schema))
            rows += len(part["utc"])
            if rows - written >= _ROWS_PER_GROUP:
                writer.write_table(pa.Table.from_batches(group))
                written, group = rows, []
        if group:
            writer.write_table(pa.Table.from_batches(group))
    return rows
