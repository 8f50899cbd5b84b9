"""The result of a comparison."""

from dataclasses import asdict, dataclass, field
from typing import Any

from evencell.quantities import instant, spell
from evencell.waveforms.capture import Channel, Floats


@dataclass(frozen=True)
class Difference:
    time_s: float  # in measured time
    channel: str
    kind: str  # dead time, overlap, timing, order, missing edge, extra edge, level or band
    message: str
    extent_s: float = 0.0  # how much time it concerns, for a close-up

    def __str__(self) -> str:
        return f"at {instant(self.time_s)}, {self.message}"


@dataclass(frozen=True, eq=False)
class Band:
    time_s: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class ChannelVerdict:
    name: str
    judged_by: str  # "edges" or "band"
    summary: str
    figures: dict[str, float]
    differences: list[Difference]  # the first of each kind
    fault_times_s: Floats  # of all
    measured: Channel
    reference: Channel  # in measured time
    band: Band | None = None

    @property
    def passed(self) -> bool:
        return not self.differences


@dataclass(frozen=True, eq=False)
class Comparison:
    measured: str
    reference: str
    offset_s: float  # add it to the reference's times
    clock_ppm: float  # by which the measured clock runs ahead
    overlap_s: tuple[float, float]
    coverage: float  # the share of the measured recording that was compared
    channels: list[ChannelVerdict]
    differences: list[Difference]  # the one to name comes first
    notes: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not self.differences

    @property
    def first_difference(self) -> Difference | None:
        return self.differences[0] if self.differences else None

    def headline(self) -> str:
        return f"DIFFERENT: {self.differences[0]}." if self.differences else "SAME, within the tolerances."

    def lines(self) -> list[str]:
        width = max(len(channel.name) for channel in self.channels)
        clock = f" and its clock by {self.clock_ppm:+.0f} ppm" if abs(self.clock_ppm) >= 1 else ""
        return [
            self.headline(),
            f"Compared {spell(self.overlap_s[1] - self.overlap_s[0], 's')}, {self.coverage:.0%} of {self.measured},"
            f" with {self.reference} moved by {instant(self.offset_s)}{clock}.",
            "",
            *(f"{'ok  ' if c.passed else 'FAIL'}  {c.name:{width}}  {c.summary}" for c in self.channels),
            *[""] * (len(self.differences) > 1 or bool(self.notes)),
            *(f"Also {difference}." for difference in self.differences[1:6]),
            *(f"Note: {note}" for note in self.notes),
        ]

    def document(self) -> dict[str, Any]:
        plain = ("passed", "measured", "reference", "offset_s", "clock_ppm", "overlap_s", "coverage", "notes")
        differences = [asdict(difference) for difference in self.differences]
        return {key: getattr(self, key) for key in plain} | {
            "first_difference": differences[0] if differences else None,
            "differences": differences,
            "channels": [
                {"name": c.name, "passed": c.passed, "judged_by": c.judged_by, "summary": c.summary}
                | c.figures
                for c in self.channels
            ],
        }
