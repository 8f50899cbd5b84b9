"""Half-bridges on the equal windings of an ideal transformer, solved exactly from one gate edge to the next.

Each winding's leakage and resistance lie between its bridge and a common star point. A bridge's capacitors
hold their midpoint, so it applies half of its pack's voltage, and the pack carries half of the current.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import expm1, log1p

from evencell.sim.stages.averaged import Repeat, Steps, Vector, repeat_length

HIGH, LOW = 1, 2  # the gates of port 1; each further port is two bits up
_DIODE_V = 0.62


@dataclass(frozen=True)
class Windings:
    inductance_h: float
    resistance_ohm: float  # with one switch


@cache
def _bridges(gates: int, count: int) -> tuple[tuple[tuple[int, float], ...], tuple[int, ...]]:
    """Each gated port with the share of its pack's voltage that it applies, and the ports left to their diodes."""
    shares = [{HIGH: 0.5, LOW: -0.5}.get(gates >> 2 * port & 3) for port in range(count)]
    gated = tuple((port, share) for port, share in enumerate(shares) if share)
    return gated, tuple(port for port, share in enumerate(shares) if not share)


def conduct(
    windings: Windings,
    gates: int,
    ports_v: Sequence[float],
    currents_a: list[float],
    span_s: float,
    drawn_c: list[float],
) -> float:
    """Advance the windings' currents, add to the charge drawn from each port, and return the peak current."""
    ohms = windings.resistance_ohm
    lag_s, peak_a = windings.inductance_h / ohms, 0.0
    gated, ungated = _bridges(gates, len(ports_v))
    while span_s > 0.0:
        drives, total_v, blocked = [], 0.0, []  # a drive is a port that conducts, its share and its volts
        for port, share in gated:
            volts = share * ports_v[port]
            drives.append((port, share, volts))
            total_v += volts
        for port in ungated:
            threshold_v = 0.5 * ports_v[port] + _DIODE_V
            if now_a := currents_a[port]:
                drive = (port, -0.5, -threshold_v) if now_a > 0.0 else (port, 0.5, threshold_v)
                drives.append(drive)
                total_v += drive[2]
            else:
                blocked.append((threshold_v, port))
        if blocked and drives:
            for threshold_v, port in sorted(blocked):
                if abs(total_v) > threshold_v * len(drives):
                    drives.append((port, 0.5, threshold_v) if total_v > 0.0 else (port, -0.5, -threshold_v))
                    total_v += drives[-1][2]
        if len(drives) < 2:
            currents_a[:] = [0.0] * len(currents_a)
            break

        star_v, step_s, ending = total_v / len(drives), span_s, -1
        if ungated:
            for port, _, volts in drives[len(gated) :]:
                if currents_a[port] * (volts - star_v) < 0.0:
                    zero_s = lag_s * log1p(-currents_a[port] * ohms / (volts - star_v))
                    if zero_s < step_s:
                        step_s, ending = zero_s, port
        fading = expm1(-step_s / lag_s)
        for port, share, volts in drives:
            now_a, final_a = currents_a[port], (volts - star_v) / ohms
            change_a = (now_a - final_a) * fading
            drawn_c[port] += share * (final_a * step_s - change_a * lag_s)
            currents_a[port] = now_a = 0.0 if port == ending else now_a + change_a
            if now_a > peak_a or -now_a > peak_a:
                peak_a = abs(now_a)
        span_s -= step_s
    return peak_a


def replay(windings: Windings, steps: Steps, state: Vector, ports_v: Vector) -> Repeat:
    """The state leaves out the last winding's current, since the currents sum to zero."""
    currents_a, drawn_c = [*state, -sum(state)], [0.0] * len(ports_v)
    peak_a = max([conduct(windings, gates, ports_v, currents_a, span_s, drawn_c) for gates, span_s in steps])
    period_s = sum(span_s for _, span_s in steps)
    return Repeat(tuple(currents_a[:-1]), tuple(charge_c / period_s for charge_c in drawn_c), (peak_a,))


def shortest_repeat(steps: Steps) -> Steps:
    """A table holds the same one or two periods over and over, and begins and ends within one step."""
    first, last = steps[0], steps[-1]
    if len(steps) < 3 or first[0] != last[0]:
        return steps
    ring = [(gates, round(span_s * 1e12)) for gates, span_s in (*steps[1:-1], (first[0], first[1] + last[1]))]
    return (*steps[: repeat_length(ring)], last)
