"""What an oscilloscope's measurement menu would say of a capture."""

from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

import numpy as np

from evencell.quantities import BUS, LOGIC_BYTE
from evencell.waveforms.capture import Capture, Channel, Floats
from evencell.waveforms.edges import Edges, find_edges, find_levels, hand_overs
from evencell.waveforms.formats.shared import even_step_s

_MOST_PAIRED = 16  # channels that are searched for half-bridges


@dataclass
class Measurement:
    name: str
    unit: str
    min: float
    max: float
    peak: float
    mean: float
    rms: float
    edges: int | None = None
    frequency_hz: float | None = None
    duty: float | None = None  # from 0 to 1
    phase_deg: float | None = None  # of lag behind `phase_to`
    phase_to: str | None = None


@dataclass(frozen=True)
class DeadTime:
    off: str
    on: str
    count: int
    min_s: float  # negative where both were on
    median_s: float
    max_s: float
    min_at_s: float


def measure(
    capture: Capture,
    pairs: list[tuple[str, str]] | None = None,
    threshold_v: float | None = None,
    glitch_s: float = 0,
) -> dict[str, Any]:
    """The document of `inspect --json`. Without `pairs`, half-bridges are found by their look."""
    results, gates = [], []
    periodic: list[tuple[Measurement, Edges]] = []
    for channel in capture.channels:
        results.append(result := _statistics(channel))
        if channel.unit in (BUS, LOGIC_BYTE) or (threshold_v is None and is_noise(channel)):
            continue
        levels = find_levels(channel)
        edges = find_edges(channel, levels, threshold_v, glitch_s)
        result.edges = len(edges.time_s)
        period_s, result.duty = period_and_duty(edges)
        if period_s and capture.timed:
            result.frequency_hz = 1 / period_s
            periodic.append((result, edges))
            _set_phase(result, edges, periodic[:_MOST_PAIRED], period_s)
        if levels.two_level and result.edges >= 2:
            gates.append((channel.name, edges))
    if pairs:
        chosen = [[capture.channel(name) for name in pair] for pair in pairs]
        sides = [
            [(c.name, find_edges(c, find_levels(c), threshold_v, glitch_s)) for c in pair] for pair in chosen
        ]
    else:
        sides = [[a, b] for a, b in combinations(gates[:_MOST_PAIRED], 2) if _is_half_bridge(a[1], b[1])]
    found = [_dead_time(*order, end_s=capture.end_s) for pair in sides for order in (pair, pair[::-1])]
    timed = capture.timed
    return {
        "file": capture.source,
        "format": capture.format,
        "samples": capture.samples,
        "start_s": capture.start_s if timed else None,
        "end_s": capture.end_s if timed else None,
        "sample_rate_hz": float(f"{1 / capture.resolution_s:.9g}") if capture.resolution_s else None,
        "origin": capture.origin,
        "channels": [asdict(result) for result in results],
        "dead_times": [asdict(dead) for dead in found if dead and timed],
        "notes": list(capture.notes),
    }


def is_noise(channel: Channel) -> bool:
    """An analog signal that moves about as far from one sample to the next as it does at all."""
    if channel.held or channel.is_logic or len(channel.values) < 50:
        return False
    values = channel.values
    return bool(np.diff(values).std() > 0.9 * values.std()) and period_and_duty(
        find_edges(channel, find_levels(channel)), share=0.9
    ) == (None, None)


def period_and_duty(edges: Edges, share: float = 0.5) -> tuple[float | None, float | None]:
    """Over the usual cycles, so that a pause between bursts does not count. None if no length is usual."""
    time_s = edges.time_s
    first = int(edges.starts_high) if len(time_s) > 3 else 0
    periods_s = time_s[first + 2 :: 2] - time_s[first:-2:2]
    if not len(periods_s) or (typical_s := np.quantile(periods_s, 0.5, method="lower")) <= 0:
        return None, None
    usual = np.abs(periods_s / typical_s - 1) < 0.2
    if usual.mean() <= share:
        return None, None
    opening = float((time_s[first + 1 : -1 : 2] - time_s[first:-2:2])[usual].sum() / periods_s[usual].sum())
    return float(periods_s[usual].mean()), opening if first == int(edges.starts_high) else 1 - opening


def _statistics(channel: Channel) -> Measurement:
    """Weighted by time, as the samples of a simulation or a list of changes are uneven."""
    values, time_s = channel.values, channel.time_s
    if time_s[-1] == time_s[0] or (not channel.held and even_step_s(time_s)):
        mean, square = values.mean(), values @ values / len(values)
    else:
        weights, left, right = np.diff(time_s), values[:-1], values[:-1] if channel.held else values[1:]
        weights /= time_s[-1] - time_s[0]
        mean = (weights @ left + weights @ right) / 2
        square = (
            sum(np.einsum("i,i,i", weights, a, b) for a, b in ((left, left), (left, right), (right, right)))
            / 3
        )
    least, most = float(values.min()), float(values.max())
    mean = mean if abs(mean) > 1e-13 * (most - least) else 0  # what is left is rounding
    return Measurement(
        channel.name, channel.unit, least, most, max(abs(least), abs(most)), float(mean), float(square**0.5)
    )


def _set_phase(
    result: Measurement, edges: Edges, periodic: list[tuple[Measurement, Edges]], period_s: float
) -> None:
    for leader, its_edges in periodic:
        if leader.frequency_hz and abs(leader.frequency_hz * period_s - 1) < 0.01:
            own_s, led_s = edges.going(True), its_edges.going(True)
            lags_s = own_s - led_s[np.maximum(np.searchsorted(led_s, own_s, side="right") - 1, 0)]
            turn = np.exp(2j * np.pi * lags_s / period_s).mean()
            if abs(turn) > 0.8:  # otherwise they are not locked together
                result.phase_deg, result.phase_to = (
                    round(float(np.angle(turn, deg=True)), 6) % 360,
                    leader.name,
                )
                return


def _is_half_bridge(one: Edges, other: Edges) -> bool:
    """They take turns, and hand over in a small part of the time for which they are on."""
    widths_s = [_on_times_s(edges) for edges in (one, other)]
    deads_s = [hand_overs(one, other)[1], hand_overs(other, one)[1]]
    if not all(map(len, widths_s)) or min(map(len, deads_s)) < 0.4 * min(map(len, widths_s)):
        return False
    width_s = min(float(np.median(each)) for each in widths_s)
    return all(-0.1 * width_s < np.median(each) < 0.6 * width_s for each in deads_s)


def _on_times_s(edges: Edges) -> Floats:
    return np.diff(edges.time_s)[int(edges.starts_high) :: 2]


def _dead_time(leaving: tuple[str, Edges], coming: tuple[str, Edges], *, end_s: float) -> DeadTime | None:
    at_s, dead_s = hand_overs(leaving[1], coming[1])
    if not len(at_s):
        return None
    dead_s = np.maximum(dead_s, at_s - end_s)
    least, middle, most = map(float, np.quantile(dead_s, (0, 0.5, 1)))
    first = np.argmax(dead_s <= least + 1e-13)  # of those that differ only by rounding
    return DeadTime(leaving[0], coming[0], len(at_s), least, middle, most, float(at_s[first]))
