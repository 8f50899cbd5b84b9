"""Boards, events and charts as the page gets them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evencell.device.telemetry import Sample
from evencell.device.updates import Event, Source
from evencell.monitor.lines import frame_record
from evencell.monitor.text import converter_readings, mark_words, soc_percent, spread_limits_mv
from evencell.recording.block import Floats
from evencell.recording.envelope import Envelope
from evencell.text import printable

Document = dict[str, Any]
_CELL = re.compile(r"cell\d+_v")


@dataclass(frozen=True)
class Seen:
    """A board's last frame."""

    source: Source
    sample: Sample
    utc_s: float
    age_s: float
    stale: str | None  # why the frame no longer holds


def state_document(boards: Sequence[Seen], key: str) -> Document:
    chosen = next((seen for seen in boards if key in (seen.source.key, "")), None)
    return {"boards": [_in_brief(seen) for seen in boards], "board": chosen and _in_full(chosen)}


def _in_brief(seen: Seen) -> Document:
    sample = seen.sample
    return {
        "serial": seen.source.key,
        "label": printable(seen.source.label),
        "port": printable(seen.source.port),
        "state": sample.state,
        "stopped": sample.stopped,
        "spread_v": round(sample.spread_v, 6) if sample.valid and sample.cell_v else None,
        "fault_names": list(dict.fromkeys(printable(fault.name) for fault in sample.faults)),
        "stale": seen.stale and printable(seen.stale),
        "age_s": round(seen.age_s, 1),
    }


def _in_full(seen: Seen) -> Document:
    about, sample = seen.source.description, seen.sample
    return {
        **frame_record(seen.source, sample, seen.utc_s),
        **_in_brief(seen),
        "about": printable(f"{about.converter} · {about.chemistry} · firmware {about.firmware}"),
        "marks": mark_words(about, sample),
        "limits_mv": spread_limits_mv(about, sample),
        "soc_percent": soc_percent(sample),
        "readings": converter_readings(sample),
    }


def event_document(event: Event) -> Document:
    return {"utc_s": event.utc_s, "kind": printable(event.kind), "message": printable(event.message)}


def chart_document(envelope: Envelope, cells: list[str], signal: str) -> Document:
    """The chosen cells and the range of all, so that 200 cells cost a browser no more than 8."""
    every_cell = [name for name in envelope.mean if _CELL.fullmatch(name)]
    tables = {"low": envelope.low, "mean": envelope.mean, "high": envelope.high}
    wanted = [*(f"cell{number}_v" for number in cells), "spread_v", signal]
    signals = {
        name: {part: _listed(table[name]) for part, table in tables.items()}
        for name in wanted
        if name in envelope.mean
    }
    pack = every_cell and {
        "low": _listed(np.fmin.reduce([envelope.low[name] for name in every_cell])),
        "high": _listed(np.fmax.reduce([envelope.high[name] for name in every_cell])),
    }
    others = [name for name in envelope.mean if name not in (*every_cell, "spread_v")]
    return {"utc_s": _listed(envelope.utc_s), "signals": signals, "pack": pack or None, "others": others}


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(5).tolist()]
