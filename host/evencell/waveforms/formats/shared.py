"""Steps that the readers of several formats take."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from evencell.errors import InputError
from evencell.waveforms.capture import Channel, Floats

MOST_CHANNELS = 10_000
LARGEST = 1e37  # SCPI instruments write 9.9e37 for a value that is over range
NO_TIME_BASE = (
    "The file has no time base, so times and frequencies are unknown; give --sample-rate, such as 1MHz"
)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_RATE = re.compile(r"(\d+[.,]?\d*(?:e[+-]?\d+)?) ?([kmg]?)(?:hz|sa?/s|sps)?", re.IGNORECASE)


def parse_rate_hz(text: str) -> float | None:
    match = _RATE.fullmatch(text.strip())
    rate_hz = float(match[1].replace(",", ".")) * _PREFIXES[match[2].lower()] if match else 0
    return rate_hz if 1e-9 <= rate_hz <= 1e15 else None


def even_step_s(time_s: Floats) -> float | None:
    """The sample interval, if the times are evenly spaced but for rounding."""
    if len(time_s) < 3 or time_s[-1] <= time_s[0]:
        return None
    step_s = float(time_s[-1] - time_s[0]) / (len(time_s) - 1)
    picks = np.arange(0, len(time_s), len(time_s) // 10_000 + 1)
    strays = np.abs(time_s[picks] - time_s[0] - picks * step_s).max() / step_s
    # The edges of a square wave, in a list of changes, are also nearly even.
    return step_s if strays < (0.6 if len(time_s) > 50 else 0.01) else None


def without_gaps(channel: Channel, notes: list[str], empty_rows: int = 0) -> Channel | None:
    """Leaves out missing and over-range values, and says so. Gaps in `empty_rows` have been reported."""
    values = channel.values
    if len(values) and values.min() > -LARGEST and values.max() < LARGEST:
        return channel
    good = np.abs(values) < LARGEST
    if not good.any():
        notes.append(f"{channel.name} has no values and was left out.")
        return None
    missing = int(np.isnan(values).sum())
    if over := len(values) - int(good.sum()) - missing:
        notes.append(f"{channel.name} is over range in {over} sample(s), left out; its true peak is higher.")
    if missing > empty_rows:
        notes.append(f"{channel.name} is empty or unknown in {missing - empty_rows} sample(s), left out.")
    return replace(channel, time_s=channel.time_s[good], values=values[good])


def run_starts(time_s: Floats, marked: Sequence[int] = ()) -> list[int] | None:
    """Where each run of a stepped or segmented recording begins; None if time falls in any other way."""
    falls = np.flatnonzero(time_s[1:] < time_s[:-1]) + 1
    if marked and np.isin(falls, marked).all():
        return sorted({0, *marked})
    starts = [0, *falls[: MOST_CHANNELS + 1].tolist()]
    whole = all(end - start > 2 for start, end in pairwise([*starts, len(time_s)]))
    return starts if not len(falls) or (whole and (time_s[falls] == time_s[0]).all()) else None


def split_runs(
    channels: list[Channel], starts: list[int], labels: list[str], run: int | None, notes: list[str]
) -> list[Channel]:
    """Each run's signals become channels of their own, unless one run is chosen."""
    if run is not None and not 1 <= run <= len(starts):
        raise InputError(f"--run must be from 1 to {len(starts)} for this file.")
    if len(starts) == 1:
        return channels
    if len(starts) > MOST_CHANNELS or (run is None and len(starts) * len(channels) > MOST_CHANNELS):
        raise InputError(f"The file's runs make more than {MOST_CHANNELS:,} channels; export fewer steps.")
    notes.append(
        f"This is run {run} of {len(starts)}, {labels[run - 1]}."
        if run
        else f"The file holds {len(starts)} runs, each shown as channels of its own; --run N takes one."
    )
    return [
        replace(c, name=c.name if run else f"{c.name} [{label}]", time_s=c.time_s[a:b], values=c.values[a:b])
        for number, (label, (a, b)) in enumerate(zip(labels, pairwise([*starts, None]), strict=True), 1)
        if run in (None, number)
        for c in channels
    ]
