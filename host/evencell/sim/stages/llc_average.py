"""The LLC equalizer repeating a gate pattern, as a linear many-port that is refitted when it strays."""

import itertools

import numpy as np
from numpy.typing import NDArray

from evencell.sim.stages.averaged import GatePattern, Steps, repeat_length
from evencell.sim.stages.llc_circuit import MINUS, PLUS, Parts, Tanks, run

Array = NDArray[np.float64]

# A fit holds while no current has moved by this share of the largest, and no voltage by more than the reach.
_CURRENT_SHARE = 0.12
_CURRENT_FLOOR_A = 0.03
_GAP_REACH_V = 0.025  # from the mean: a cell in its current limit may be about to leave it
_LEVEL_REACH_V = 0.15

# In volts and amperes. A fixed step makes each diode's corner a little rough, so these are far coarser
# than averaged.Shooter's, which would chase that roughness for a thousand periods.
_NUDGE = 0.002
_SETTLED = 2e-4
_MOST_PERIODS = 150
_WARM_UP_PERIODS = 15  # from rest, Newton's method would not see the clamp diodes


def shortest_repeat(pattern: GatePattern) -> tuple[Steps, float]:
    """One period of a table that holds many, beginning as a pulse ends; and when in the table that is."""
    steps = [(gates, round(duration_s * 1e9)) for gates, duration_s in pattern.steps]
    pulse_ends = (
        index + 1
        for index, (gates, _) in enumerate(steps)
        if gates in (PLUS, MINUS) and steps[(index + 1) % len(steps)][0] != gates
    )
    first = next(pulse_ends, 0)
    grouped = itertools.groupby(steps[first:] + steps[:first], key=lambda step: step[0])
    merged = [(gates, sum(duration_ns for _, duration_ns in group)) for gates, group in grouped]
    offset_s = sum(duration_ns for _, duration_ns in steps[:first]) / 1e9
    period = merged[: repeat_length(merged)]
    return tuple((gates, duration_ns / 1e9) for gates, duration_ns in period), offset_s


class LlcAverage:
    """The state is the tank currents and then the capacitor voltages. The outputs are the cells' mean
    currents, their clamp diodes' mean currents, and the peak."""

    def __init__(self, parts: Parts, steps: Steps) -> None:
        """`steps` come from shortest_repeat()."""
        self.steps = steps
        self.period_s = sum(duration_s for _, duration_s in steps)
        self.fits = 0
        self._parts = parts
        self._count = count = len(parts.inductances_h)
        # Turns a period's drift into a step towards the steady state.
        self._newton: NDArray[np.floating] = np.eye(2 * count)

    def _tanks(self, state: Array, source_v: Array) -> Tanks:
        current_a, capacitor_v = map(tuple, state.reshape(2, -1).tolist())
        side = {PLUS: 0.5, MINUS: -0.5}.get(self.steps[-1][0])
        return Tanks(current_a, capacitor_v, tuple((side * source_v).tolist()) if side else capacitor_v)

    def _replay(self, state: Array, source_v: Array) -> tuple[Array, Array]:
        """The state after one period, and the outputs."""
        tanks, ports_v = self._tanks(state, source_v), tuple(source_v.tolist())
        charges_c, peak_a = np.zeros(2 * self._count), 0.0
        for gates, duration_s in self.steps:
            tanks, charge_c, clamped_c, step_peak_a = run(self._parts, tanks, gates, duration_s, ports_v)
            charges_c += charge_c + clamped_c
            peak_a = max(peak_a, step_peak_a)
        return np.array(tanks.current_a + tanks.capacitor_v), np.append(charges_c / self.period_s, peak_a)

    def _settle(self, state: Array, source_v: Array) -> Array:
        """By Newton's method for as long as that gains, and otherwise by repetition: the circuit is lossy."""
        end = self._replay(state, source_v)[0]
        repeats = 0
        for _ in range(_MOST_PERIODS):
            if (drift := np.linalg.norm(end - state)) < _SETTLED:
                break
            guess = end if repeats else state + self._newton @ (end - state)
            trial = self._replay(guess, source_v)[0]
            if repeats or np.linalg.norm(trial - guess) < drift:
                state, end, repeats = guess, trial, max(repeats - 1, 0)
            else:
                repeats = 6
        return state

    def cover(self, source_v: Array) -> None:
        """Refit unless the last fit holds at these voltages."""
        strayed = self.strayed(source_v) if self.fits else np.inf
        if strayed <= 1:
            return
        count, size = self._count, 2 * self._count
        state = self._state_at(source_v) if strayed <= 3 else np.zeros(size)
        for _ in range(0 if strayed <= 3 else _WARM_UP_PERIODS):
            state = self._replay(state, source_v)[0]
        state = self._settle(state, source_v)

        # The level is nudged on its own: its small effect would be lost in the errors of the gaps' large ones.
        level = np.full((1, count), 1 / count)
        gaps = np.eye(count) - level
        nudges_v = _NUDGE * np.vstack((gaps[1:], np.ones(count)))
        base = np.concatenate(self._replay(state, source_v))
        nudged = [self._replay(state + nudge, source_v) for nudge in _NUDGE * np.eye(size)]
        nudged += [self._replay(state, source_v + nudge_v) for nudge_v in nudges_v]
        changes = np.array([np.concatenate(result) for result in nudged]) - base
        per_state, per_volt = changes[:size].T / _NUDGE, np.linalg.solve(nudges_v, changes[size:]).T

        self._newton = np.linalg.pinv(np.eye(size) - per_state[:size], rcond=1e-4)
        self._state, self._state_slopes = state, self._newton @ per_volt[:size]
        self._values = base[size:]
        self._slopes = per_volt[size:] + per_state[size:] @ self._state_slopes
        self._fitted_v = source_v
        self.fits += 1

        conductances_s = self._slopes[:count]
        self.stiffness_s = float(np.abs(conductances_s).sum(axis=1).max())
        reach_a = max(_CURRENT_SHARE * float(np.abs(self._values[:count]).max()), _CURRENT_FLOOR_A)
        self._trust = np.vstack((conductances_s / reach_a, gaps / _GAP_REACH_V, level / _LEVEL_REACH_V))

    def strayed(self, source_v: Array) -> float:
        """Distance from the fitted point; 1 is the edge of the trust region."""
        return float(abs(self._trust @ (source_v - self._fitted_v)).max())

    def outputs_a(self, source_v: Array) -> tuple[Array, Array, float]:
        values = self._values + self._slopes @ (source_v - self._fitted_v)
        return values[: self._count], np.maximum(values[self._count : -1], 0), float(values[-1])

    def _state_at(self, source_v: Array) -> Array:
        state: Array = self._state + self._state_slopes @ (source_v - self._fitted_v)
        return state

    def tanks_at(self, phase_s: float, source_v: Array) -> Tanks:
        """The switching-level state, this long after the steps begin."""
        self.cover(source_v)
        tanks, ports_v = self._tanks(self._state_at(source_v), source_v), tuple(source_v.tolist())
        phase_s %= self.period_s
        for gates, duration_s in self.steps:
            if phase_s > 0:
                tanks = run(self._parts, tanks, gates, min(duration_s, phase_s), ports_v).tanks
            phase_s -= duration_s
        return tanks
