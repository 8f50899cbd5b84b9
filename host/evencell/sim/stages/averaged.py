"""Averaged models, fitted by replaying measured gate edges through a switching-level circuit."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Steps = tuple[tuple[int, float], ...]
Vector = tuple[float, ...]

_KEPT_FITS = 4  # a converter that pauses and restarts returns to the same few operating points
_STATE_NUDGE = 1e-4  # states are in volts and amperes
_STATE_TOLERANCE = 1e-5
_MOST_ITERATIONS = 40


class Repeat(NamedTuple):
    """The outcome of one pass through a pattern."""

    state: Vector
    currents_a: Vector  # mean, drawn from each port
    peaks_a: Vector  # one for each step: their maximum has corners, but each is smooth


# (state at the pattern's start, port voltages) -> outcome
Replay = Callable[[Vector, Vector], Repeat]


@dataclass(frozen=True)
class LinearFit:
    """The steady state at `ports_v`. Each row of slopes holds one derivative for each port's voltage."""

    ports_v: Vector
    steady: Repeat
    conductances_s: tuple[Vector, ...]
    state_slopes: tuple[Vector, ...]
    peak_planes: tuple[Vector, ...]  # (peak, its slopes) for each step that is the highest somewhere near

    def state_at(self, ports_v: Vector) -> Vector:
        moved_v = np.subtract(ports_v, self.ports_v)
        return tuple((self.steady.state + np.array(self.state_slopes) @ moved_v).tolist())


class GatePattern:
    """One repeat of a module's gates, as (mask, duration_s), with the fits made for it."""

    def __init__(self, steps: Steps) -> None:
        self.steps = tuple(steps)
        self.period_s = sum(duration_s for _, duration_s in self.steps)
        if not self.period_s > 0 or any(duration_s < 0 for _, duration_s in self.steps):
            raise ValueError("a gate pattern needs a positive length and no negative step")
        self.masks = frozenset(gates for gates, _ in self.steps)
        self.fits = 0
        self._kept: dict[Hashable, list[LinearFit]] = {}

    def kept_fits(self, circuit: Hashable) -> list[LinearFit]:
        """Newest first, for the circuit with these component values."""
        return self._kept.setdefault(circuit, [])

    def keep(self, circuit: Hashable, fit: LinearFit) -> None:
        self._kept[circuit] = [fit, *self.kept_fits(circuit)][:_KEPT_FITS]
        self.fits += 1


def repeat_length(steps: Sequence[object]) -> int:
    """How many steps a table has before it repeats itself."""
    steps = list(steps)
    return next(count for count in range(1, len(steps) + 1) if steps == steps[count:] + steps[:count])


class Shooter:
    """Finds a periodic steady state by Newton's method: plain repetition would need hundreds of cycles."""

    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self._inverse: NDArray[np.float64] | None = None  # of (1 - Jacobian), kept for nearby voltages

    def settle(self, state: Vector, ports_v: Vector) -> Repeat:
        outcome = self._replay(state, ports_v)
        repetition_is_quick = self._inverse is None  # a long pattern settles by itself
        for _ in range(_MOST_ITERATIONS):
            drift = _drift(state, outcome)
            if drift < _STATE_TOLERANCE:
                break
            # A diode's corner can throw Newton off. Repetition always works, because the circuit is lossy.
            better = None if repetition_is_quick else self._improve(state, outcome, ports_v)
            state, outcome = better or (outcome.state, self._replay(outcome.state, ports_v))
            shrink = _drift(state, outcome) / drift
            repetition_is_quick = repetition_is_quick and shrink < 0.05
            if shrink > 0.3:
                self._inverse = None
        return outcome

    def _improve(self, state: Vector, outcome: Repeat, ports_v: Vector) -> tuple[Vector, Repeat] | None:
        if self._inverse is None:
            unit = np.eye(len(state))
            nudged = [
                self._replay(tuple(row), ports_v).state for row in (state + _STATE_NUDGE * unit).tolist()
            ]
            jacobian = np.subtract(nudged, outcome.state).T / _STATE_NUDGE
            self._inverse = np.linalg.pinv(unit - jacobian, rcond=1e-6)
        step = self._inverse @ np.subtract(outcome.state, state)
        for share in (1.0, 0.25):
            guess = tuple((state + share * step).tolist())
            trial = self._replay(guess, ports_v)
            if _drift(guess, trial) < _drift(state, outcome):
                return guess, trial
        return None


def _drift(state: Vector, outcome: Repeat) -> float:
    return max(abs(end - start) for start, end in zip(state, outcome.state, strict=True))


def fit_linear(replay: Replay, state: Vector, ports_v: Vector, nudges_v: Sequence[Vector]) -> LinearFit:
    """Settle from `state` at `ports_v`, then with each nudge added.

    The nudges must span the ports, and reach about halfway across the region where the fit will be used.
    """
    shooter = Shooter(replay)
    steady = shooter.settle(state, ports_v)
    nudged = [shooter.settle(steady.state, tuple(ports)) for ports in np.add(ports_v, nudges_v).tolist()]
    state_slopes, conductances_s, peak_slopes = (
        np.linalg.solve(np.array(nudges_v), np.subtract(values[1:], values[0])).T
        for values in zip(steady, *nudged, strict=True)
    )
    corners_v = np.array(list(product((-2, 2), repeat=len(nudges_v)))) @ np.array(nudges_v)
    highest = {np.argmax(steady.peaks_a), *np.argmax(steady.peaks_a + corners_v @ peak_slopes.T, axis=1)}
    peak_planes = np.column_stack((steady.peaks_a, peak_slopes))[sorted(highest)]
    return LinearFit(ports_v, steady, _rows(conductances_s), _rows(state_slopes), _rows(peak_planes))


def _rows(matrix: NDArray[np.float64]) -> tuple[Vector, ...]:
    """Plain floats, because numpy's scalars are slow in the stepping loop."""
    return tuple(map(tuple, matrix.tolist()))
