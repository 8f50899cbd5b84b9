"""The stored waveforms of a slave's link. ngspice itself finds the threshold that gives each case's current."""

from evencell.errors import EvencellError
from evencell.waveforms.reference import Reference
from ngspice import REFERENCES, Run

NETLIST = REFERENCES / "slave" / "link.cir"

# What each case changes in the netlist's parameters, and the mean current that it takes from the lower cell.
CASES: dict[str, dict[str, float]] = {
    "up": {"link_a": 10},
    "down": {"link_a": -10},
    "up_from_full": {"link_a": 10, "lower_v": 4.1, "upper_v": 3.2},
    "down_from_full": {"link_a": -10, "lower_v": 3.2, "upper_v": 4.1},
    "light": {"link_a": 0.2},
}

_GRID_NS = 13  # divides the period
_SETTLED = 0.01  # RMS change from one period to the next
_NEAR_A = 0.004
_MOST_RUNS = 8


def simulate(changes: dict[str, float]) -> Reference:
    threshold_a = 2 * changes["link_a"]
    for _ in range(_MOST_RUNS):
        reference = _run(changes | {"threshold_a": round(threshold_a, 3)})
        short_a = changes["link_a"] - reference.cell_current_a[0]
        if abs(short_a) < _NEAR_A:
            return reference
        threshold_a += short_a * (1 + reference.parameters["lower_v"] / reference.parameters["upper_v"])
    raise EvencellError(f"No threshold gives {changes['link_a']} A; check the netlist.")


def _run(changes: dict[str, float]) -> Reference:
    run = Run(NETLIST, changes)
    cells_a = map(run.drawn_a, ("vlower", "vupper"))
    return run.reference(
        ["vinductor"], _GRID_NS, run.gate_changes(("low", "high")), cells_a, settled=_SETTLED
    )
