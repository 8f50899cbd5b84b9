"""The LLC equalizer at switching level: every tank, its clamp diodes and the switches' capacitance.

Eight coupled tanks meet some sixty diode events in a period, so this takes fixed leapfrog steps and does not
solve from event to event. Voltages count from the middle of their own cell.
"""

import functools
from dataclasses import dataclass
from math import ceil, exp, log1p, sin, sqrt
from operator import add
from typing import NamedTuple

from evencell.errors import InputError
from evencell.sim.stages.averaged import Vector

PLUS, MINUS = 1, 2  # PWM+ drives every upper switch, and PWM- every lower one

_THERMAL_V = 0.025865
_BODY_SATURATION_A, _BODY_OHM = 1e-12, 0.005
_CLAMP_SATURATION_A, _CLAMP_OHM = 1e-5, 0.02
_CLAMP_FROM_V = 0.12  # a clamp diode passes 1 mA here
_BODY_FROM_V = 0.5
_DRIVEN_STEP_RAD = 0.2
_FLOATING_STEP_RAD = 0.4
_RESTS_AFTER_S = 20e-6  # with the gates off; only the switches' capacitance still rings then


@dataclass(frozen=True)
class Parts:
    inductances_h: Vector  # one for each cell
    capacitance_f: float  # of each of a tank's two capacitors
    magnetizing_h: float
    winding_ohm: float
    switch_ohm: float
    switch_f: float
    cell_ohm: float  # in the loop, because nothing decouples a cell from its half-bridge

    def __post_init__(self) -> None:
        if not min(*self.inductances_h, self.capacitance_f, self.magnetizing_h, self.switch_f) > 0:
            raise InputError("The tanks' inductances and capacitances must be positive.")


class Tanks(NamedTuple):
    current_a: Vector  # from the half-bridge into the winding
    capacitor_v: Vector  # between the two resonant capacitors
    bridge_v: Vector  # between the two switches

    @classmethod
    def at_rest(cls, capacitor_v: Vector) -> "Tanks":
        return cls((0.0,) * len(capacitor_v), capacitor_v, capacitor_v)


class Outcome(NamedTuple):
    tanks: Tanks
    charge_c: Vector  # drawn from each cell
    clamped_c: Vector  # through each cell's clamp diodes
    peak_a: float


@functools.lru_cache(maxsize=64)
def _plan(parts: Parts, driven: bool, duration_s: float) -> tuple[Vector, Vector, float, float, float]:
    """The drifts' lengths; each inductor's amperes per volt and step; the core's share; the loop's ohms;
    and the factor on the ringing capacitance that cancels leapfrog's error in frequency."""
    inductances_h = parts.inductances_h
    ringing_f = 2 * (parts.capacitance_f if driven else parts.switch_f)
    longest_s = (_DRIVEN_STEP_RAD if driven else _FLOATING_STEP_RAD) * sqrt(min(inductances_h) * ringing_f)
    steps = max(ceil(duration_s / longest_s), 1)
    step_s = duration_s / steps
    ohm = parts.winding_ohm + (parts.switch_ohm + parts.cell_ohm / 4 if driven else 0.0)
    gains_s = tuple(step_s / (inductance_h + ohm * step_s / 2) for inductance_h in inductances_h)
    half_rad = step_s / sqrt(sum(inductances_h) / len(inductances_h) * ringing_f) / 2
    drifts_s = (step_s / 2, *[step_s] * (steps - 1), step_s / 2)
    core_ohm = 1 / (sum(gains_s) + step_s / parts.magnetizing_h)
    return drifts_s, gains_s, core_ohm, ohm, (half_rad / sin(half_rad)) ** 2


def run(parts: Parts, tanks: Tanks, gates: int, duration_s: float, source_v: Vector) -> Outcome:
    """Hold these gates for a time. Both at once count as neither; the stage reports that as shoot-through.

    This is the simulator's inner loop, so it is one function that does its arithmetic on floats alone.
    """
    side = 0.5 if gates == PLUS else -0.5 if gates == MINUS else 0.0
    drifts_s, gains_s, core_ohm, ohm, warp = _plan(
        parts, bool(side), duration_s if side else min(duration_s, _RESTS_AFTER_S)
    )
    tank_f = 2 * parts.capacitance_f * (warp if side else 1.0)
    bridge_f = 2 * parts.switch_f * warp
    quarter_ohm = parts.cell_ohm / 4
    cells = range(len(source_v))
    currents, capacitors, bridges = map(list, tanks)
    rails = [volts / 2 for volts in source_v]
    drives, charge_c = [0.0] * len(cells), [0.0] * len(cells)
    upper_c, lower_c = [0.0] * len(cells), [0.0] * len(cells)  # through the clamp diodes
    if side:
        bridges = [side * volts for volts in source_v]
        # A switch that closes on a voltage charges its partner's capacitance from the cell.
        charge_c = [2 * side * parts.switch_f * (bridges[k] - tanks.bridge_v[k]) for k in cells]
    clamps_from_v = [rail_v + _CLAMP_FROM_V for rail_v in rails]
    core_v = peak_a = 0.0
    # The cell's resistance moves the rails with a switch's or diode's current.
    rail_ohm = 2 * quarter_ohm * side

    for drift_s in drifts_s:
        tank_ohm, bridge_ohm, total_a = drift_s / tank_f, drift_s / bridge_f, 0.0
        unit_a = _THERMAL_V / (tank_ohm + _CLAMP_OHM + quarter_ohm)
        saturation = _CLAMP_SATURATION_A / unit_a
        for k in cells:
            gain_s = gains_s[k]
            current = currents[k] = currents[k] + gain_s * (drives[k] - core_v)
            capacitor_v, bridge_v = capacitors[k] + current * tank_ohm, bridges[k]
            if current > peak_a or -current > peak_a:
                peak_a = abs(current)
            if not side:
                bridge_v -= current * bridge_ohm
                rail_ohm, excess_v = 0.0, (bridge_v if bridge_v > 0.0 else -bridge_v) - rails[k]
                if excess_v > _BODY_FROM_V and bridge_v * current < 0.0:
                    body_a = abs(current)
                    drop_v = _THERMAL_V * log1p(body_a / _BODY_SATURATION_A)
                    drop_v += (_BODY_OHM + quarter_ohm) * body_a
                    if excess_v > drop_v:
                        sign = 1.0 if bridge_v > 0.0 else -1.0
                        bridge_v, rail_ohm = sign * (rails[k] + drop_v), sign * quarter_ohm
                        charge_c[k] -= 0.5 * (excess_v - drop_v) * bridge_f
                bridges[k] = bridge_v
            size_v = capacitor_v if capacitor_v > 0.0 else -capacitor_v
            if size_v > clamps_from_v[k]:
                # A Schottky diode behind a resistance, by Winitzki's approximation of the Lambert W function.
                exponent = (size_v - rails[k] + rail_ohm * current) / _THERMAL_V
                level = log1p(saturation * exp(exponent)) if exponent < 600.0 else exponent
                clamp_a = unit_a * level * (1.0 - log1p(level) / (2.0 + level))
                bridge_v += rail_ohm * clamp_a
                if capacitor_v > 0.0:
                    capacitor_v -= clamp_a * tank_ohm
                    upper_c[k] += clamp_a * drift_s
                else:
                    capacitor_v += clamp_a * tank_ohm
                    lower_c[k] += clamp_a * drift_s
            capacitors[k] = capacitor_v
            drives[k] = drive_v = bridge_v - capacitor_v - ohm * current
            total_a += gain_s * drive_v
        core_v = total_a * core_ohm

    # Half of the tank current passes through the cell, and half of a clamp's current returns to it.
    clamped_c = tuple(map(add, upper_c, lower_c))
    for k in cells:
        tank_c = tank_f * (capacitors[k] - tanks.capacitor_v[k]) + upper_c[k] - lower_c[k]
        charge_c[k] += side * tank_c - 0.5 * clamped_c[k]
    end = Tanks(tuple(currents), tuple(capacitors), tuple(bridges))
    if not side and duration_s > _RESTS_AFTER_S:
        end = Tanks.at_rest(end.capacitor_v)
    return Outcome(end, tuple(charge_c), clamped_c, peak_a)
