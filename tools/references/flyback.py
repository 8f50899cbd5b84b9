"""The stored waveforms of the flyback ring: one winding's current each, over one period."""

from evencell.waveforms.reference import Reference
from ngspice import REFERENCES, Run

NETLIST = REFERENCES / "flyback" / "ring.cir"


def _cells(*cell_v: float) -> dict[str, float]:
    return {"bridges": len(cell_v) // 2} | {f"cell{n}_v": volts for n, volts in enumerate(cell_v, start=1)}


_ONE_HIGH = {**_cells(4.5, *[3.825] * 13), "p1_mask": 1, "p2_mask": 126}
_ONE_LOW = {**_cells(3.825, *[4.5] * 13), "p1_mask": 126, "p2_mask": 1}
# What flyback-7 plays at these voltages. The HIL case needs the exact widths.
_SEVEN = {**_cells(4.2, *[3.6] * 13), "p1_mask": 1, "p2_mask": 126, "t1_ns": 2456, "t2_ns": 960}
# What each case changes in the netlist's parameters.
CASES: dict[str, dict[str, float]] = {
    "gives": {},
    "takes": {"probe": 3},
    "level": {**_cells(3.7, 3.7, 3.7, 3.7), "probe": 3},
    "together": {**_cells(3.9, 3.5, 3.7, 3.7), "p1_mask": 3, "p2_mask": 0},
    # The lowest cell's current runs backwards, through its switch and then the body diode.
    "reversed": {**_cells(4.25, 2.7, 4.25, 4.25), "p1_mask": 3, "p2_mask": 0, "t1_ns": 3440, "probe": 2},
    # A nearly empty supercapacitor conducts through its body diode before its gate comes on.
    "far_apart": {**_cells(2.5, 2.5, 0.8, 1.25), "t1_ns": 2400, "t2_ns": 900, "probe": 3},
    "one_high": {**_ONE_HIGH},
    "one_low": {**_ONE_LOW, "probe": 2},
    "seven_gives": {**_SEVEN},
    "seven_takes": {**_SEVEN, "probe": 3},
}

_GRID_NS = 40
_GATE_DELAY_S = 1e-9  # half of the netlist's edge


def simulate(changes: dict[str, float]) -> Reference:
    run = Run(NETLIST, changes, _GATE_DELAY_S)
    bridges = range(1, round(run.parameters["bridges"]) + 1)
    halves = [(bridge, half) for bridge in bridges for half in ("lower", "upper")]
    return run.reference(
        [f"v.x{bridge}.x{half}.vsense" for bridge, half in halves],
        _GRID_NS,
        run.gate_changes([f"x{bridge}.g" for bridge in bridges]),
        [run.drawn_a(f"v.x{bridge}.v{half}") for bridge, half in halves],
        run.parameters["probe"],
    )
