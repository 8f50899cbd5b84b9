"""A dual-cell design in the switching-level model, under the firmware's own current loops."""

from typing import NamedTuple

from balancer.control import dual_cell as law
from evencell.design.bridges import Bridge, one_period
from evencell.design.sheet import Corner
from evencell.profiles.converters.dual_cell import Profile
from evencell.sim.stages.dual_cell_circuit import S1, S2, S36, S45, Winding, steady_cycle

_TICKS = 36


class Point(NamedTuple):
    name: str
    cell1_v: float
    cell2_v: float
    aux_v: float
    offset_a: float
    power_w: float


class Reached(NamedTuple):
    power_w: float
    offset_a: float
    peak_a: float  # the start included
    peak_limited: bool
    zvs_a: tuple[float, float]


def operate(profile: Profile, point: Point, corner: Corner) -> Reached:
    """The winding settles well within a tick, so each tick is one steady state."""
    parts, modulator, clock_s = profile.transformer, profile.modulator(), profile.clock_ns * 1e-9
    winding = Winding(
        parts.leakage_nh * 1e-9 * corner.inductance, parts.resistance_mohm * 1e-3, parts.turns_ratio
    )
    loops = law.Loops(profile.firmware_config(), modulator.period_clocks, modulator.most_phase_clocks)
    cell1_mv, cell2_mv = round(1000 * point.cell1_v), round(1000 * point.cell2_v)
    loops.start(round(1000 * point.offset_a), round(1000 * point.power_w), cell1_mv - cell2_mv)
    state, period_s = loops.state, modulator.period_clocks * clock_s
    state[law.AUX_MV] = round(1000 * point.aux_v)
    power_w = offset_a = peak_a = start_a = 0.0
    for _ in range(_TICKS):
        state[law.POWER_MW], state[law.OFFSET_MA] = round(1000 * power_w), round(1000 * offset_a)
        if (limits := loops.step(cell1_mv, cell2_mv)) & (law.SATURATED | law.NO_ROOM | law.NO_POWER):
            # A fault stops the gates.
            return Reached(0.0, 0.0, peak_a, bool(limits & law.NO_ROOM), (0.0, 0.0))
        rise_s = period_s / 4 + (state[law.THETA_Q4] - law.BIAS) / 32 * clock_s
        lagging_s = period_s / 4 + (state[law.PHASE] - law.BIAS) * clock_s
        bridges = (
            Bridge(rise_s, period_s - rise_s, S1, S2),
            Bridge(lagging_s, lagging_s + period_s / 2, S36, S45),
        )
        steps = one_period(bridges, period_s, modulator.dead_clocks * clock_s)
        start_a, (cell1_a, cell2_a, aux_a), cycle_peak_a = steady_cycle(winding, steps, point[1:4], start_a)
        power_w, offset_a, peak_a = aux_a * point.aux_v, cell1_a - cell2_a, max(peak_a, cycle_peak_a)
    zvs_a = state[law.ZVS_LOW_MA] / 1000, state[law.ZVS_HIGH_MA] / 1000
    return Reached(power_w, offset_a, peak_a, bool(limits & law.PEAK_LIMITED), zvs_a)
