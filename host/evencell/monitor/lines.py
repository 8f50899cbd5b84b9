"""Telemetry as lines for a pipe: key=value text for grep, or JSON for programs."""

import json
import math
import sys
from typing import Any, Self, TextIO

from evencell.device.telemetry import Description, Sample
from evencell.monitor.text import encodable, marks, printable


def sample_record(description: Description, sample: Sample) -> dict[str, Any]:
    """While `valid` is false, `cell_v` and `spread_v` come from the last good reading."""
    return {
        "board": description.board,
        "seq": sample.seq,
        "time_s": sample.time_s,
        "state": sample.state,
        "cell_v": list(sample.cell_v),
        "faults": [{"name": f.name, "cell": f.cell, "message": f.message} for f in sample.faults],
        "spread_v": round(sample.spread_v, 6) if sample.cell_v else None,
        "flow": list(sample.flow),
        **({"mode": list(sample.mode), "mode_is_estimate": sample.mode_is_estimate} if sample.mode else {}),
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


def status_line(description: Description, sample: Sample) -> str:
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
    ]
    if flags := marks(description, sample):
        fields.insert(3, ("flags", ",".join(flags).replace("bench", "BENCH")))
    # No spaces inside a field, so that awk and cut can split the line.
    return " ".join(printable(f"{key}={value}").replace(" ", "_") for key, value in fields)


class _Lines:
    """Data goes to the stream, and notices to standard error so that they cannot corrupt it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._noticed: set[str] = set()  # since the last sample: a second outage is news again

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Each line is already flushed, and the stream is the caller's to close."""

    def notice(self, message: str) -> None:
        if message not in self._noticed:
            self._noticed.add(message)
            _write_line(sys.stderr, printable(message))


class PlainLines(_Lines):
    """A line for each interval of board time, and one at each change of state or faults."""

    def __init__(self, stream: TextIO, interval_s: float = 1.0) -> None:
        super().__init__(stream)
        self._interval_s = interval_s
        self._condition: object = None
        self._last_s = self._due_s = 0.0

    def show(self, description: Description, sample: Sample) -> None:
        self._noticed.clear()
        condition = (sample.state, sample.faults, sample.stopped, sample.forced, sample.injected)
        if condition != self._condition or not self._last_s <= sample.time_s < self._due_s:
            _write_line(self._stream, status_line(description, sample))
            if self._interval_s > 0:
                # On a fixed grid, so that late frames add no drift; the margins absorb float rounding.
                slot = math.floor(sample.time_s / self._interval_s + 1e-6)
                self._due_s = (slot + 1 - 1e-6) * self._interval_s
        self._condition, self._last_s = condition, sample.time_s


class JsonLines(_Lines):
    """One JSON document for every sample."""

    def show(self, description: Description, sample: Sample) -> None:
        self._noticed.clear()
        # json escapes everything outside printable ASCII, which keeps control characters off a terminal.
        _write_line(self._stream, json.dumps(sample_record(description, sample)))


def _write_line(stream: TextIO, line: str) -> None:
    stream.write(encodable(line, stream.encoding) + "\n")
    stream.flush()
