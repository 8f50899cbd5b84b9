"""The stored waveforms of the dual-cell link."""

from evencell.waveforms.reference import Reference
from ngspice import REFERENCES, Run

NETLIST = REFERENCES / "dual-cell" / "link.cir"

# What each case changes in the netlist's parameters. The first four carry 40 W.
CASES: dict[str, dict[str, float]] = {
    "balanced": {},
    "c2a": {"cell1_v": 4.0, "theta_ns": 294, "d_ns": 1016},
    "c2c_c2a": {"cell1_v": 4.0, "cell2_v": 3.0, "theta_ns": 565, "d_ns": 992},
    "c2c_a2c": {"cell1_v": 4.0, "theta_ns": 194, "d_ns": -1304},
    "small_shift": {"cell1_v": 3.0, "cell2_v": 4.0, "theta_ns": -714, "d_ns": 250},
    "hard_primary": {"cell1_v": 3.2, "cell2_v": 3.05, "aux_v": 14.4, "theta_ns": 0, "d_ns": 32},
    "no_theta": {"cell1_v": 4.0, "d_ns": 1000},
}

_GATES = ("s1", "s2", "s36", "s45")
_GRID_NS = 50
_GATE_DELAY_S = 0.1e-9  # half of the netlist's edge


def simulate(changes: dict[str, float]) -> Reference:
    run = Run(NETLIST, changes, _GATE_DELAY_S)
    run.parameters["aux_current_a"] = -run.drawn_a("vaux")
    return run.reference(
        ["vwinding"], _GRID_NS, run.gate_changes(_GATES), map(run.drawn_a, ("vcell1", "vcell2"))
    )
