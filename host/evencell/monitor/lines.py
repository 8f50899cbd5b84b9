"""Telemetry as lines for a pipe: key=value text for grep, or JSON for programs."""

import json
import math
import sys
import time
from typing import Any, Self, TextIO

from evencell.device.telemetry import Description, Sample
from evencell.device.updates import OUTAGES, Batch, Event, Source, Update
from evencell.monitor.core import Sink
from evencell.monitor.text import encodable, marks
from evencell.text import printable

_GAP_NOTICE_S = 5.0  # a noisy line must not flood standard error


def sample_record(description: Description, sample: Sample) -> dict[str, Any]:
    """While `valid` is false, `cell_v` and `spread_v` come from the last good reading."""
    return {
        "board": description.board,
        "serial": description.serial,
        "name": description.name or None,
        "seq": sample.seq,
        "time_s": sample.time_s,
        "state": sample.state,
        "cell_v": list(sample.cell_v),
        "faults": [{"name": f.name, "cell": f.cell, "message": f.message} for f in sample.faults],
        "spread_v": round(sample.spread_v, 6) if sample.cell_v else None,
        "flow": list(sample.flow),
        "mode": list(sample.mode),
        "mode_is_estimate": sample.mode_is_estimate,
        "temperature_c": sample.temperature_c,
        "valid": sample.valid,
        "gates_on": sample.gates_on,
        "stopped": sample.stopped,
        "forced": sample.forced,
        "injected": sample.injected,
        "bench": description.bench or sample.bench,
        "dropped": sample.dropped,
        "extras": dict(sample.extras),
    }


def frame_record(source: Source, sample: Sample, utc_s: float) -> dict[str, Any]:
    """With where and when the monitor saw it. Boards that share a serial number are told apart."""
    seen = {"serial": source.key, "port": source.port, "utc_s": round(utc_s, 3)}
    return sample_record(source.description, sample) | seen


def status_line(description: Description, sample: Sample, serial: str = "") -> str:
    has_reading = sample.valid and sample.cell_v
    faults = [f.name if f.cell is None else f"{f.name}:{f.cell}" for f in sample.faults]
    mode_key = "mode_estimate" if sample.mode_is_estimate else "mode"
    fields = [
        ("board", description.board),
        ("time_s", f"{sample.time_s:.3f}"),
        ("state", sample.state),
        ("cell_v", ",".join(f"{volts:.3f}" for volts in sample.cell_v) if has_reading else "none"),
        ("spread_mv", f"{sample.spread_v * 1000:.0f}" if has_reading else "none"),
        ("flow", ",".join(sample.flow) if has_reading else "none"),
        *([(mode_key, ",".join(sample.mode) if has_reading else "none")] if sample.mode else ()),
        ("temperature_c", "none" if sample.temperature_c is None else f"{sample.temperature_c:.1f}"),
        *((name, str(value)) for name, value in sample.extras.items()),
        ("dropped", str(sample.dropped)),
        ("faults", ",".join(faults) or "none"),
        *([("serial", serial)] if serial else ()),
        *([("name", description.name)] if description.name else ()),
    ]
    if flags := marks(description, sample):
        fields.insert(3, ("flags", ",".join(flags).replace("bench", "BENCH")))
    # No spaces inside a field, so that awk and cut can split the line.
    return " ".join(printable(f"{key}={value}").replace(" ", "_") for key, value in fields)


class PlainLines:
    """A line for each interval of board time, and one at each change of state or faults."""

    def __init__(self, stream: TextIO, interval_s: float = 1.0, serial: str = "") -> None:
        self._stream = stream
        self._serial = serial
        self._interval_s = interval_s
        self._condition: object = None
        self._last_s = self._due_s = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Each line is already flushed, and the stream is the caller's to close."""

    def show(self, description: Description, sample: Sample) -> None:
        condition = (sample.state, sample.faults, sample.stopped, sample.forced, sample.injected)
        if condition != self._condition or not self._last_s <= sample.time_s < self._due_s:
            _write_line(self._stream, status_line(description, sample, self._serial))
            # On a fixed grid, so that late frames add no drift; the margins absorb float rounding.
            slot = math.floor(sample.time_s / self._interval_s + 1e-6)
            self._due_s = (slot + 1 - 1e-6) * self._interval_s
        self._condition, self._last_s = condition, sample.time_s


class LinesSink(Sink):
    """The monitor's view in a pipe: either kind of line for each board, and trouble on standard error."""

    def __init__(self, stream: TextIO | None, as_json: bool = False, several: bool = False) -> None:
        self._stream = stream  # None: only the trouble
        self._as_json = as_json
        self._several = several
        self._plain: dict[str, PlainLines] = {}
        self._missed: set[str] = set()  # boards' keys, and ports on which none has answered
        self._next_gap_notice_s: dict[str, float] = {}

    def take(self, update: Update) -> None:
        if not isinstance(update, Batch):
            if self._is_news(update):
                where = f"{update.port}: " if self._several and update.port else ""
                _write_line(sys.stderr, printable(where + update.message))
        elif self._stream and self._as_json:
            for sample in update.samples:
                record = frame_record(update.source, sample, update.boot_utc_s + sample.time_s)
                # json escapes all but printable ASCII, which keeps control characters off a terminal.
                _write_line(self._stream, json.dumps(record))
        elif self._stream:
            if update.source.key not in self._plain:
                self._plain[update.source.key] = PlainLines(
                    self._stream, serial=update.source.key if self._several else ""
                )
            for sample in update.samples:
                self._plain[update.source.key].show(update.source.description, sample)

    def _is_news(self, event: Event) -> bool:
        if event.kind in OUTAGES:
            self._missed.add(event.serial or event.port)
            return event.kind != "ended"
        if event.kind == "connected":
            back = self._missed & {event.serial, event.details.get("asked")}
            self._missed -= back
            return bool(back)
        if event.kind == "gap" and time.monotonic() >= self._next_gap_notice_s.get(event.serial, 0):
            self._next_gap_notice_s[event.serial] = time.monotonic() + _GAP_NOTICE_S
            return True
        return event.kind in ("reboot", "clock", "output") or (event.kind == "fault" and not self._stream)


def _write_line(stream: TextIO, line: str) -> None:
    stream.write(encodable(line, stream.encoding) + "\n")
    stream.flush()
