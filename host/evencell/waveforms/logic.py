"""A recording of digital pins, kept as its changes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LogicTrace:
    channels: tuple[str, ...]
    changes: tuple[tuple[int, int], ...]  # (time_ns, levels); the first is at 0; bit i is channel i
    duration_ns: int
    resolution_ns: int
