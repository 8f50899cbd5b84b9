"""The stored waveforms of the LLC equalizer. A case's name ends in the cell whose tank current it holds."""

import functools

from evencell.waveforms.reference import Reference
from ngspice import REFERENCES, Run

NETLIST = REFERENCES / "llc" / "equalizer.cir"

_CELLS = range(1, 9)
_GRID_NS = 32  # ten samples to a period of the dead time's ringing
_GATE_DELAY_S = 1e-9  # half of the netlist's edge


def _pack(*cell_v: float) -> dict[str, float]:
    return {f"cell{number}_v": volts for number, volts in zip(_CELLS, cell_v, strict=True)}


_MIXED = _pack(3.9, 3.9, 3.6, 3.4, 3.2, 3.0, 3.0, 2.9)
_LINEAR = _pack(*[3.7] * 4, *[3.6] * 4)
# What each case changes in the netlist's parameters.
CASES: dict[str, dict[str, float]] = {
    "limit_1": {"probe": 1},
    "limit_8": {"probe": 8},
    "mixed_4": {**_MIXED, "probe": 4},
    "mixed_8": {**_MIXED, "probe": 8},
    "linear_1": {**_LINEAR, "probe": 1},
    "near_balance_1": {**_pack(*[3.62] * 4, *[3.6] * 4), "probe": 1},
    "low_inductance_1": {**_LINEAR, "mismatch": 0.7, "probe": 1},
    "high_inductance_1": {**_LINEAR, "mismatch": 1.3, "probe": 1},
}


@functools.cache
def _run(changes: tuple[tuple[str, float], ...]) -> Run:
    return Run(NETLIST, dict(changes), _GATE_DELAY_S)


def simulate(changes: dict[str, float]) -> Reference:
    run = _run(tuple(change for change in changes.items() if change[0] != "probe"))
    run.parameters["probe"] = changes["probe"]
    # The gates are plain pulse sources, so their edges are the parameters themselves.
    on_ns, half_ns = round(run.parameters["on_time_ns"]), run.repeat_ns // 2
    return run.reference(
        [f"v.x{number}.vtank" for number in _CELLS],
        _GRID_NS,
        ((0, 1), (on_ns, 0), (half_ns, 2), (half_ns + on_ns, 0)),
        [run.drawn_a(f"v{number}") for number in _CELLS],
        changes["probe"],
    )
