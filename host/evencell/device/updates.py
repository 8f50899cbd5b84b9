"""What watching a board yields: batches of samples, and events. Live boards and recordings give the same."""

from dataclasses import dataclass, field
from typing import Any

from evencell.device.telemetry import Description, Sample

# After an event of these kinds, a board's last sample is stale until the next batch.
OUTAGES = ("unplugged", "busy", "silent", "ended")


@dataclass(frozen=True)
class Source:
    """A board that has answered."""

    key: str  # its serial number, with a suffix if another board has the same
    port: str
    description: Description

    @property
    def label(self) -> str:
        return self.description.name or self.description.board


@dataclass(frozen=True)
class Batch:
    """One or more samples in order, from one boot of one board."""

    source: Source
    boot_utc_s: float  # add a sample's time_s for its Unix time
    samples: list[Sample]

    @property
    def utc_s(self) -> float:
        return self.boot_utc_s + self.samples[-1].time_s


@dataclass(frozen=True)
class Event:
    """Something that happened. docs/recording.md lists the kinds."""

    utc_s: float
    kind: str
    message: str
    serial: str = ""  # a Source's key; empty if no board has answered on the port
    port: str = ""  # empty too if it concerns the monitor itself
    details: dict[str, Any] = field(default_factory=dict)


Update = Batch | Event


def has_rebooted(last_uptime_s: float, uptime_s: float, away_s: float) -> bool:
    """Whether a board that was out of sight for that long has counted too little time."""
    return uptime_s < last_uptime_s or uptime_s - last_uptime_s < 0.99 * away_s - 5
