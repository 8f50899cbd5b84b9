"""The stored waveforms of one ZCS module."""

from evencell.waveforms.reference import Reference
from ngspice import REFERENCES, Run, make_deck

NETLIST = REFERENCES / "zcs" / "module.cir"

_CONTINUOUS = {"alternating": 0, "dwell_cycles": 1, "settling_repeats": 600}
_OPPOSED = {"upper_v": 11.8, "lower_v": 12.2}
_FULL = {"upper_v": 14.4, "lower_v": 14.4}
# The paper's formulas leave out the magnetising current; without it the circuit also settles sooner.
_IDEAL = {"magnetizing_h": 1000, "t1_ns": 16700, "settling_repeats": 8}
_IDEAL_CONTINUOUS = {**_CONTINUOUS, **_IDEAL, "settling_repeats": 40}
# What each case changes in the netlist's parameters.
CASES: dict[str, dict[str, float]] = {
    "gives": {},
    "takes": {"upper_v": 11.8, "lower_v": 11.8},
    "opposed": {**_OPPOSED},
    "opposed_dwell_50": {**_OPPOSED, "t1_ns": 16700, "dwell_cycles": 50, "settling_repeats": 12},
    "chopped": {**_FULL, "chopped": 1, "t1_ns": 3000},
    "empty_bus": {"bus_v": 0, "chopped": 1, "t1_ns": 1000},
    "continuous_16700": {**_CONTINUOUS, "t1_ns": 16700},
    "continuous_16000": {**_CONTINUOUS},
    "continuous_15000": {**_CONTINUOUS, "t1_ns": 15000},
    "unlimited": {**_CONTINUOUS, **_FULL},
    "literal": {"upper_v": 13.0, "lower_v": 13.0, "synchronous": 0, "settling_repeats": 80},
    "ideal_gives": {**_IDEAL},
    "ideal_opposed": {**_IDEAL, **_OPPOSED},
    "ideal_gives_16000": {**_IDEAL, "t1_ns": 16000},
    "ideal_takes_16000": {**_IDEAL, "t1_ns": 16000, "upper_v": 11.8, "lower_v": 11.8},
    "ideal_opposed_16000": {**_IDEAL, **_OPPOSED, "t1_ns": 16000},
    "ideal_opposed_dwell_50": {**_IDEAL, **_OPPOSED, "dwell_cycles": 50, "settling_repeats": 2},
    "ideal_continuous_16700": {**_IDEAL_CONTINUOUS},
    "ideal_continuous_16000": {**_IDEAL_CONTINUOUS, "t1_ns": 16000},
    "ideal_continuous_15000": {**_IDEAL_CONTINUOUS, "t1_ns": 15000},
    "ideal_unlimited": {**_IDEAL_CONTINUOUS, **_FULL},
}

_GATES = ("s1", "s2", "s3", "s4", "s58", "s67")
_FINEST_GRID_NS = 250
_MOST_SAMPLES = 4000
_GATE_DELAY_S = 1e-9  # half of the netlist's edge


def simulate(changes: dict[str, float]) -> Reference:
    dwell_cycles = make_deck(NETLIST, changes)[0]["dwell_cycles"]
    run = Run(NETLIST, changes, _GATE_DELAY_S, periods=2 * dwell_cycles)
    grid_ns = max(_FINEST_GRID_NS, run.repeat_ns // _MOST_SAMPLES)
    return run.reference(["vtank"], grid_ns, run.gate_changes(_GATES), map(run.drawn_a, ("vlower", "vupper")))
