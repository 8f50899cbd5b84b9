"""Frames and events as tables of named, typed columns, a part at a time."""

import itertools
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evencell.device.frames import FLAGS, FLOWS, mode_name, state_name
from evencell.device.lead_up import LeadUp
from evencell.device.telemetry import Description
from evencell.device.updates import Event
from evencell.recording.block import DROPPED, SEQ, STATE, UPTIME_MS, Block, signal_names
from evencell.text import printable

TIME, TEXT, REAL, WHOLE, FLAG = "timestamp", "string", "double", "int64", "bool"

Columns = dict[str, NDArray[Any] | list[Any]]  # NaN where there is no reading


@dataclass(frozen=True)
class Table:
    kinds: dict[str, str]  # of each column
    parts: Iterable[Columns]  # each may lack some columns; a TIME is in Unix milliseconds
    notes: dict[str, Any]


def frame_table(descriptions: list[Description], blocks: Iterable[tuple[str, Block]]) -> Table:
    """Each block comes with its board's serial number."""
    cells = range(1, max(about.cell_count for about in descriptions) + 1)
    kinds = {"utc": TIME, "board": TEXT, "serial": TEXT, "name": TEXT}
    kinds |= {"time_s": REAL, "seq": WHOLE, "state": TEXT}
    kinds |= {f"cell{n}_v": REAL for n in cells} | {"spread_v": REAL, "temperature_c": REAL}
    kinds |= {f"cell{n}_flow": TEXT for n in cells}
    kinds |= {f"cell{n}_mode": TEXT for n in cells if any(about.modes for about in descriptions)}
    kinds |= dict.fromkeys(FLAGS, FLAG) | {"dropped": WHOLE, "faults": TEXT}
    extras = {name: printable(name) for about in descriptions for name in about.extras}
    for name, column in extras.items():
        while column in kinds:
            column = f"extra_{column}"
        extras[name], kinds[column] = column, WHOLE
    notes = {"descriptions": list({json.dumps(asdict(d)): asdict(d) for d in descriptions}.values())}
    return Table(kinds, (_frame_columns(serial, block, extras) for serial, block in blocks), notes)


def _frame_columns(serial: str, block: Block, extras: dict[str, str]) -> Columns:
    about, frames, count = block.description, block.frames, block.description.cell_count
    faults = " ".join(f.name if f.cell is None else f"{f.name}:{f.cell}" for f in block.faults)
    columns: Columns = {
        "utc": block.utc_ms,
        "board": [about.board] * len(block),
        "name": [about.name] * len(block),
        "serial": [serial] * len(block),
        "time_s": frames[:, UPTIME_MS] / 1000,
        "seq": frames[:, SEQ],
        "state": [state_name(number) for number in frames[:, STATE].tolist()],
        "dropped": frames[:, DROPPED],
        "faults": [faults] * len(block),
    }
    columns |= zip(signal_names(about)[: count + 2], block.signals().T, strict=False)
    columns |= {name: block.flag(bit) for name, bit in FLAGS.items()}
    columns |= {extras[name]: values for name, values in zip(about.extras, block.extras.T, strict=True)}
    for number, flows in enumerate(block.flow_bytes.T.tolist(), start=1):
        columns[f"cell{number}_flow"] = [FLOWS[flow & 3] for flow in flows]
        if about.modes:
            columns[f"cell{number}_mode"] = [mode_name(flow >> 2, about.modes) for flow in flows]
    return columns


def event_table(events: Iterable[Event]) -> Table:
    kinds = {"utc": TIME} | dict.fromkeys(("serial", "port", "kind", "message", "details"), TEXT)
    rows = (
        (round(e.utc_s * 1000), e.serial, e.port, e.kind, e.message, json.dumps(e.details)) for e in events
    )
    return Table(kinds, ({name: [value] for name, value in zip(kinds, row, strict=True)} for row in rows), {})


def lead_up_table(description: Description, kept: LeadUp) -> Table:
    """A board has no calendar, so the time from the fault takes the place of `utc`."""
    first = kept.samples[0]
    about = replace(description, cell_count=len(first.cell_v), extras=tuple(first.extras), modes=kept.modes)
    runs = itertools.groupby(kept.samples, lambda sample: sample.faults)
    table = frame_table(
        [about], [(about.serial, Block.from_samples(about, -kept.fault_time_s, list(run))) for _, run in runs]
    )
    kinds = {"from_fault_s": REAL} | {name: kind for name, kind in table.kinds.items() if name != "utc"}
    parts = [part | {"from_fault_s": np.divide(part["utc"], 1000)} for part in table.parts]
    return Table(kinds, parts, table.notes)
