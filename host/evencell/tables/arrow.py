"""Parse a block of plain rows quickly, with Arrow."""

import re
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray
from pyarrow import csv

from evencell.tables.layout import Layout
from evencell.tables.plan import Plan


def parse_block(block: bytes, layout: Layout, plan: Plan) -> list[NDArray[np.float64]] | None:
    """Each column of numbers, or None if the block needs a closer look."""
    separator, block = layout.separator, block.replace(b"\r", b"")
    if plan.ignored and re.search(rb'(?m)^[" ]*[#;%/]|Step Info', block):
        return None  # a comment could pass for a row
    if separator == " ":
        if b"\t" in block:
            return None
        while b"  " in block:
            block = block.replace(b"  ", b" ")
        block = block.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")
    first_row = re.search(rb"[^\n]+", block)
    width = first_row[0].count(separator.encode()) + 1 if first_row else 0
    if width <= max(plan.numbers) or width < plan.width:
        return None
    names = [str(column) for column in range(width)]
    # A copy, because a thread of Arrow's that lets go of a Python object while Python exits aborts the process.
    buffer = pyarrow.allocate_buffer(len(block))
    memoryview(buffer).cast("B")[:] = block
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(buffer),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=separator, quote_char='"' if b'"' in block else False),
            csv.ConvertOptions(
                column_types={
                    n: pyarrow.float64() if int(n) in plan.numbers else pyarrow.null() for n in names
                },
                include_columns=[name for name in names if int(name) not in plan.ignored],
                null_values=["", " "],
                decimal_point=layout.decimal,
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    if table.column(0).num_chunks != 1:
        return None
    if table[str(plan.numbers[0])].null_count:  # such as a row of separators alone, which must not count
        return None
    if b'"' in block and table.num_rows != len(list(filter(None, block.split(b"\n")))):
        return None  # a quotation mark that is never closed swallows the rows after it
    columns = [_as_numpy(table[str(column)].chunk(0)) for column in plan.numbers]
    if any(np.isnan(values).any() for values in columns) and re.search(rb"(?i)\+nan|nan\(", block):
        return None  # only Arrow knows these spellings
    return columns


def _as_numpy(chunk: Any) -> NDArray[np.float64]:
    """Arrow's own to_numpy imports pandas, which takes half a second."""
    validity, data = chunk.buffers()
    values = np.frombuffer(data, count=len(chunk))
    if not chunk.null_count:
        return values
    present = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(chunk), bitorder="little")
    return np.where(present, values, np.nan)
