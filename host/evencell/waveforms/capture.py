"""A recording from any source, in SI units."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evencell.errors import InputError
from evencell.quantities import LOGIC, LOGIC_BYTE
from evencell.waveforms.logic import LogicTrace

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    unit: str  # an SI symbol, or LOGIC, LOGIC_BYTE, BUS or UNSTATED
    time_s: Floats  # never falling; channels that were sampled together share one array
    values: Floats  # finite
    held: bool = False  # each value lasts until the next, as in a list of changes

    @property
    def is_logic(self) -> bool:
        return self.unit == LOGIC

    def at(self, time_s: Floats) -> Floats:
        if self.held or self.is_logic:
            return self.values[np.maximum(np.searchsorted(self.time_s, time_s, side="right") - 1, 0)]
        return np.interp(time_s, self.time_s, self.values)


@dataclass(frozen=True, eq=False)
class Capture:
    source: str  # a path or a port, for messages
    format: str
    channels: tuple[Channel, ...]
    samples: int  # rows of a table, time stamps of a VCD, or raw samples
    resolution_s: float | None = None  # the sample interval, where there is one
    timed: bool = True  # if not, times are sample numbers
    notes: tuple[str, ...] = ()  # all that was assumed or left out
    origin: str | None = None  # the date and time of 0 s

    @property
    def start_s(self) -> float:
        return min(float(channel.time_s[0]) for channel in self.channels)

    @property
    def end_s(self) -> float:
        return max(float(channel.time_s[-1]) for channel in self.channels)

    def channel(self, name: str) -> Channel:
        """By name, in any letter case, or as #N for the Nth. D3 is also found inside D7-D0."""
        found = [channel for channel in self.channels if channel.name == name]
        found = found or [channel for channel in self.channels if channel.name.casefold() == name.casefold()]
        found = found or [channel for n, channel in enumerate(self.channels, 1) if name == f"#{n}"]
        found = found or [bit for c in self.channels for bit in _bits(c) if bit.name == name.upper()]
        if len(found) > 1:
            raise InputError(
                f"{self.source} has {len(found)} channels called {name}; choose by place, as '#2'."
            )
        if not found:
            names = ", ".join(channel.name for channel in self.channels[:20])
            raise InputError(f"{self.source} has no channel {name}; choose from {names}.")
        return found[0]


def from_trace(trace: LogicTrace, source: str) -> Capture:
    changes = list(trace.changes)
    if changes[-1][0] < trace.duration_ns:
        changes.append((trace.duration_ns, changes[-1][1]))
    time_ns, levels = np.array(changes, dtype=np.int64).T
    time_s = time_ns / 1e9
    channels = tuple(
        Channel(name, LOGIC, time_s, (levels >> bit & 1).astype(float), held=True)
        for bit, name in enumerate(trace.channels)
    )
    return Capture(source, "evencell", channels, len(changes), trace.resolution_ns / 1e9)


def with_bits(capture: Capture) -> Capture:
    """With each of a mixed-signal scope's packed columns as its logic lines."""
    return replace(capture, channels=tuple(bit for c in capture.channels for bit in _bits(c) or [c]))


def _bits(channel: Channel) -> list[Channel]:
    if channel.unit != LOGIC_BYTE or not (match := re.fullmatch(r"D(\d\d?)-D(\d\d?)", channel.name.upper())):
        return []
    low, high = sorted(map(int, match.groups()))
    kept = np.diff(channel.values, prepend=np.nan) != 0
    kept[-1] = True
    time_s, words = channel.time_s[kept], channel.values[kept]
    return [Channel(f"D{n}", LOGIC, time_s, words // 2 ** (n - low) % 2, True) for n in range(low, high + 1)]


def cut(capture: Capture, start_s: float, end_s: float) -> Capture:
    """The part between two times."""
    channels, samples = [], 0
    for channel in capture.channels:
        first, last = (
            np.searchsorted(channel.time_s, start_s),
            np.searchsorted(channel.time_s, end_s, "right"),
        )
        time_s, values = channel.time_s[first:last], channel.values[first:last]
        samples = max(samples, len(time_s))
        ends_s = np.array([max(start_s, channel.time_s[0]), min(end_s, channel.time_s[-1])])
        if channel.held and ends_s[0] < ends_s[1]:
            time_s = np.concatenate([ends_s[:1], time_s, ends_s[1:]])
            values = channel.at(time_s)
        if not len(time_s):
            raise InputError(
                f"--window holds none of {channel.name}, which runs from {channel.time_s[0]:g} s to"
                f" {channel.time_s[-1]:g} s; choose times between those."
            )
        channels.append(replace(channel, time_s=time_s, values=values))
    return replace(capture, channels=tuple(channels), samples=samples)
