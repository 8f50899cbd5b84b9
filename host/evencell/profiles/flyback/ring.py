"""The flyback ring at switching level, solved from one diode's turn-off to the next.

Winding k belongs to cell k. With its switch on it sees that cell. With the switch off, a forward
current returns through the diode to the other cell of the pair, and a reverse current goes back to its
own through the switch's body diode. Only inductors join the windings, so their currents are the state.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = tuple[float, ...]
Array = NDArray[np.float64]

_BODY_DIODE_V, _BODY_DIODE_OHM = 0.61, 0.4  # a chord of silicon's curve, from 20 to 200 mA
_ZERO_A = 2e-4  # windings that end this close together end in one step
_LONGEST_NEPERS = 0.1  # of Lf/R in one step, which keeps the second-order series close
_KEPT_STEPS = 256


@dataclass(frozen=True)
class Parts:
    bridges: int
    magnetizing_h: float
    series_h: float
    leakage_h: float
    switch_ohm: float
    winding_ohm: float
    diode_v: float
    diode_ohm: float


class Outcome(NamedTuple):
    currents_a: Vector  # in the windings, at the end
    charges_c: Vector  # drawn from each cell
    peak_a: float
    conducting_s: float  # until the last winding stopped, or the whole time


class Ring:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.at_rest: Vector = (0.0,) * (2 * parts.bridges)
        unit = np.eye(parts.bridges)
        links = 2 * unit - np.roll(unit, 1, axis=0) - np.roll(unit, -1, axis=0)
        nodes_h = np.linalg.inv(unit / parts.magnetizing_h + links / (2 * parts.leakage_h))
        self._windings = np.arange(2 * parts.bridges)
        own_h = parts.series_h + parts.leakage_h
        self._inductances_h = np.kron(nodes_h, np.ones((2, 2))) + own_h * np.eye(2 * parts.bridges)
        ohms = parts.winding_ohm + max(parts.switch_ohm, parts.diode_ohm)
        self._longest_s = _LONGEST_NEPERS * parts.series_h / max(ohms, 1e-6)
        self._inverse = lru_cache(4096)(self._invert)
        # Every period starts from rest, so a run repeats the same few steps until the cells move.
        self.step = lru_cache(_KEPT_STEPS)(self._step)

    def play(self, steps: Iterable[tuple[int, float]], currents_a: Vector, cell_v: Vector) -> Outcome:
        """Each step is a mask with one gate for each bridge, and its duration."""
        charges_c, peak_a, elapsed_s, conducting_s = np.zeros(len(cell_v)), 0.0, 0.0, 0.0
        for gates, duration_s in steps:
            outcome = self.step(gates, duration_s, currents_a, cell_v)
            currents_a, peak_a = outcome.currents_a, max(peak_a, outcome.peak_a)
            charges_c += outcome.charges_c
            if outcome.conducting_s:
                conducting_s = elapsed_s + outcome.conducting_s
            elapsed_s += duration_s
        return Outcome(currents_a, tuple(charges_c.tolist()), peak_a, conducting_s)

    def _step(self, gates: int, duration_s: float, currents_a: Vector, cell_v: Vector) -> Outcome:
        parts, partner = self.parts, self._windings ^ 1
        on = (gates >> self._windings // 2 & 1).astype(bool)
        amperes, own_v = np.array(currents_a), np.array(cell_v)
        forward_v = -own_v[partner] - parts.diode_v
        reverse_v = np.where(on, own_v, own_v + _BODY_DIODE_V)
        forward_ohms = parts.winding_ohm + np.where(on, parts.switch_ohm, parts.diode_ohm)
        reverse_ohms = np.where(on, forward_ohms, parts.winding_ohm + _BODY_DIODE_OHM)
        charges_c, peak_a, left_s = np.zeros(len(cell_v)), 0.0, duration_s
        while left_s > 0 and (gates or amperes.any()):
            drops_v = np.where(amperes < 0, reverse_ohms, forward_ohms) * amperes
            diodes, inverse, slopes = self._conduct(on, amperes, forward_v - drops_v, reverse_v - drops_v)
            bends = inverse @ (np.where(diodes < 0, reverse_ohms, forward_ohms) * slopes) * -0.5
            step_s = min(left_s, self._longest_s)
            falling = diodes * slopes < 0
            if falling.any():
                first = np.flatnonzero(falling)[np.argmax(amperes[falling] / slopes[falling])]
                if (zero_s := -amperes[first] / slopes[first]) < step_s:
                    slope = slopes[first] + bends[first] * zero_s
                    step_s = min(step_s, -amperes[first] / slope if slope * diodes[first] < 0 else zero_s)
            moved_c = (amperes + (slopes / 2 + bends * (step_s / 3)) * step_s) * step_s
            returned_c = moved_c * (diodes > 0)
            charges_c += moved_c - returned_c - returned_c[partner]
            amperes += (slopes + bends * step_s) * step_s
            amperes[~on & (diodes * amperes < _ZERO_A * falling)] = 0.0
            peak_a = max(peak_a, float(np.abs(amperes).max()))
            left_s -= float(step_s)
        return Outcome(tuple(amperes.tolist()), tuple(charges_c.tolist()), peak_a, duration_s - left_s)

    def _conduct(
        self, on: NDArray[np.bool_], amperes: Array, forward_v: Array, reverse_v: Array
    ) -> tuple[Array, Array, Array]:
        """Which diodes conduct (+1 forward, -1 reverse), the inverse inductances, and the currents' slopes."""
        diodes = np.sign(amperes) * ~on
        empty = ~on & (amperes == 0)
        while True:
            inverse = self._inverse((on | (diodes != 0)).tobytes())
            slopes = inverse @ np.where(diodes > 0, forward_v, reverse_v)
            # The others may induce enough in an empty winding to open a diode: the paper's back flow.
            induced_v = self._inductances_h @ slopes
            opens = (induced_v < forward_v - 1e-9) * 1.0 - (induced_v > reverse_v + 1e-9)
            wrong = empty & ((opens != 0) | (diodes * slopes < 0))
            if not wrong.any():
                return diodes, inverse, slopes
            first = np.argmax(wrong)  # always the lowest (Murty's rule), or the search could cycle
            diodes[first] = 0 if diodes[first] else opens[first]

    def _invert(self, conducting: bytes) -> Array:
        chosen = np.flatnonzero(np.frombuffer(conducting, bool))
        inverse = np.zeros_like(self._inductances_h)
        inverse[np.ix_(chosen, chosen)] = np.linalg.inv(self._inductances_h[np.ix_(chosen, chosen)])
        return inverse


@cache
def ring_of(parts: Parts) -> Ring:
    return Ring(parts)
