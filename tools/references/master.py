"""The stored waveforms of the master's multi-port converter."""

from evencell.waveforms.reference import Reference
from ngspice import REFERENCES, Run

NETLIST = REFERENCES / "master" / "ports.cir"

_UNEQUAL: dict[str, float] = {"port1_v": 33, "port3_v": 27}
# What each case changes in the netlist's parameters.
CASES: dict[str, dict[str, float]] = {
    "paper_1": {},
    "paper_2": {"probed_port": 2},
    "paper_3": {"probed_port": 3},
    "unequal": _UNEQUAL | {"lag1_ns": -480, "lag2_ns": 0, "lag3_ns": 480},
    "hard_switched": _UNEQUAL | {"lag1_ns": -40, "lag2_ns": 0, "lag3_ns": 40, "probed_port": 3},
    "two_ports": {"ports": 2, "port1_v": 24, "port2_v": 36, "lag1_ns": 1200, "lag2_ns": -1200},
    "four_ports": _UNEQUAL | {"ports": 4, "lag1_ns": -800, "lag2_ns": 720, "lag3_ns": -240, "lag4_ns": 800},
    "undriven": {"port1_v": 33, "port2_v": 33, "port3_v": 27, "driven3": 0, "probed_port": 3},
}

_GRID_NS = 50
_GATE_DELAY_S = 0.1e-9  # half of the netlist's edge


def simulate(changes: dict[str, float]) -> Reference:
    run = Run(NETLIST, changes, _GATE_DELAY_S)
    ports = range(1, round(run.parameters["ports"]) + 1)
    return run.reference(
        [f"v.x{port}.vwinding" for port in ports],
        _GRID_NS,
        run.gate_changes([f"{side}{port}" for port in ports for side in "hl"]),
        # A pack carries the mean of its two halves.
        [(run.drawn_a(f"v.x{port}.vupper") + run.drawn_a(f"v.x{port}.vlower")) / 2 for port in ports],
        run.parameters["probed_port"],
    )
