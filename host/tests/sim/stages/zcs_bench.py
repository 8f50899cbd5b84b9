"""A bench for the ZCS stage: the reference tank, cells, and a controller that plays the gate sequence."""

from itertools import pairwise
from pathlib import Path

from evencell.sim.cells import Cell
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.zcs import Tank, ZcsStage

ROOT = Path(__file__).parents[4]
REFERENCES = ROOT / "hil_tests" / "references" / "zcs"
TANK = Tank(5e-6, 5.7e-6, 3e-3, 0.103, 0.05)
BUS_F = 15e-3
S1, S2, S3, S4, S58, S67 = 1, 2, 4, 8, 16, 32
UPPER, LOWER = (S3, S1, S2), (S2, S4, S3)  # held, drive, return
ZERO, GIVES, TAKES = 0, 1, 2


def capacitors(volts, farads=0.1, resistance_ohm=0.0):
    return [Cell("supercapacitor", each, farads * 2.7 / 3600, resistance_ohm, 0, 1) for each in volts]


def make_stage(cells, bus_v, tank=TANK):
    stage = ZcsStage(tank, BUS_F, cells)
    stage.bus_v = bus_v
    return stage


def held_stage(lower_v, upper_v, bus_v=6.0, tank=TANK):
    stage = make_stage(capacitors([lower_v, upper_v]), bus_v, tank)
    stage.bus_held = stage.cells[0].held = stage.cells[1].held = True
    return stage


def cycle_steps(cell, reading, last=False, width_s=16e-6, chopped=False, synchronous=True):
    held, drive, back = cell
    masks = [drive | S58, drive, 0, back | S67, back, 0]
    if chopped:
        masks[1] = masks[4] = 0
    elif reading == TAKES:
        masks[1], masks[3], masks[4] = S58, S67 | back * synchronous, S67
    elif reading == GIVES:
        masks[3] = back | S67 * synchronous
    masks = [mask | held for mask in masks]
    if last:
        masks[5] = 0
    return list(zip(masks, [width_s, 24.8e-6 - width_s, 0.2e-6] * 2, strict=True))


def fixed_pattern(upper=GIVES, lower=GIVES, dwell=10, **options):
    served = ((UPPER, upper), (LOWER, lower))
    cycles = [cycle_steps(*each, n == dwell - 1, **options) for each in served for n in range(dwell)]
    return GatePattern(tuple(step for cycle in cycles for step in cycle))


def stored_pattern(reference):
    edges = [*reference.gate_changes, (reference.parameters["repeat_ns"], 0)]
    return GatePattern(tuple((mask, (end - start) / 1e9) for (start, mask), (end, _) in pairwise(edges)))


def play(stage, time_s, steps, modules=(0,)):
    """Apply the steps at switching level. Returns the time at their end."""
    for gates, duration_s in steps:
        for module in modules:
            stage.set_gates(module, time_s, gates)
        time_s += duration_s
    stage.advance(time_s)
    return time_s


def play_closed_loop(stage, time_s, repeats, **options):
    """Let the comparators pick each cycle."""
    for cycle in range(20 * repeats):
        cell = LOWER if cycle // 10 % 2 else UPPER
        stage.set_gates(0, time_s, cell[0] | cell[1] | S58)
        reading = stage.comparators(0, time_s + 8.4e-6)
        (_, width_s), *rest = cycle_steps(cell, reading, cycle % 10 == 9, **options)
        time_s = play(stage, time_s + width_s, rest)
    return time_s
