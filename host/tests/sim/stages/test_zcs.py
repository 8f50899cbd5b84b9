"""The ZCS stage at switching level: conservation, stopping, and any gates at all."""

import random
from dataclasses import replace

import numpy as np
import pytest

from evencell.errors import InputError
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.zcs import ZcsStage
from evencell.sim.stages.zcs_circuit import ZcsCircuit
from sim.stages import zcs_bench as bench
from sim.stages.zcs_bench import S1, S2, S3, S4, S58, S67, TANK

SAFE_MASKS = [a | b | c for a in (0, S1, S2) for b in (0, S3, S4) for c in (0, S58, S67)]


def stored_j(circuit):
    return (
        TANK.inductance_h * circuit.current_a**2
        + TANK.magnetizing_h * circuit.magnetizing_a**2
        + TANK.capacitance_f * circuit.capacitor_v**2
    ) / 2


def supplied_j(circuit, ports_v):
    return np.dot((circuit.lower_c, circuit.upper_c, circuit.bus_c), ports_v)


def random_steps(seed, count):
    chance = random.Random(seed)
    return [(chance.choice(SAFE_MASKS), 10 ** chance.uniform(-8, -4.3)) for _ in range(count)]


def test_energy_supplied_is_stored_or_lost_in_the_resistance():
    circuit, ports_v, lost_j, step_s = ZcsCircuit(TANK), (12.0, 12.6, 6.0), 0.0, 20e-9
    for gates in [S3 | S1 | S58, S3 | S2 | S67, S2 | S4 | S58, S2 | S3 | S67] * 3:  # no diode conducts
        for _ in range(800):
            circuit.run(gates, step_s, *ports_v)
            lost_j += TANK.resistance_ohm * circuit.current_a**2 * step_s
    assert supplied_j(circuit, ports_v) == pytest.approx(stored_j(circuit) + lost_j, rel=0.002)


@pytest.mark.parametrize("ports_v", [(12.0, 12.6, 6.0), (12.0, 12.0, 0.0), (0.0, 3.7, 6.0)])
def test_no_gate_sequence_creates_energy(ports_v):
    circuit, lost_j = ZcsCircuit(TANK), 0.0
    for gates, duration_s in random_steps(1, 3000):
        circuit.run(gates, duration_s, *ports_v)
        lost_j, before_j = supplied_j(circuit, ports_v) - stored_j(circuit), lost_j
        assert lost_j > before_j - 1e-8


def test_looking_at_the_current_does_not_change_it():
    whole, sliced = ZcsCircuit(TANK), ZcsCircuit(TANK)
    for gates, duration_s in random_steps(2, 500):
        whole.run(gates, duration_s, 12.0, 12.6, 6.0)
        for _ in range(20):
            sliced.run(gates, duration_s / 20, 12.0, 12.6, 6.0)
        assert sliced.current_a == pytest.approx(whole.current_a, abs=0.02)
    assert sliced.peak_a == pytest.approx(whole.peak_a, rel=1e-3)


def test_charge_moves_from_the_cells_to_the_bus():
    volts = [12.4, 12.4, 12.6, 12.6]
    stage = bench.make_stage(bench.capacitors(volts), 6.0, replace(TANK, magnetizing_h=1000))
    bench.play(stage, 0.0, bench.fixed_pattern().steps * 10, modules=(0, 1))
    lost_c = [0.1 * (before - cell.terminal_v) for before, cell in zip(volts, stage.cells, strict=True)]
    assert stage.charge_c == pytest.approx(lost_c)
    # The bus gets a pulse in both half-cycles and a cell gives in one; each Cr keeps its first charge.
    kept_c = 2 * TANK.capacitance_f * 6.25
    assert bench.BUS_F * (stage.bus_v - 6.0) == pytest.approx(2 * sum(lost_c) - kept_c, rel=0.02)
    assert stage.bus_v == pytest.approx(sum(volts) / 8, abs=0.02)


@pytest.mark.parametrize("stop_us", [0.1, 4, 8.4, 15.9, 16.1, 20, 24.9, 25.1, 33, 41.1, 49.9])
def test_gates_can_stop_at_any_instant_and_stay_off(stop_us):
    stage, steps = bench.make_stage(bench.capacitors([14.4, 14.4]), 6.0), bench.fixed_pattern().steps
    time_s = bench.play(stage, 0.0, steps)
    stop_s, peak_a = time_s + stop_us * 1e-6, stage.peak_current_a
    for gates, duration_s in steps:
        if time_s < stop_s:
            stage.set_gates(0, time_s, gates)
        time_s += duration_s
    stage.set_gates(0, stop_s, 0)
    # The resonant current ends at once; a negative Cr then empties through Lm, in half a slow cycle.
    assert abs(stage.tank_current_a(0, stop_s + 40e-6)) < 0.1
    assert stage.tank_current_a(0, stop_s + 1e-3) == 0
    settled = (stage.bus_v, *stage.charge_c)
    stage.advance(36_000.0)
    assert (stage.bus_v, *stage.charge_c) == settled
    assert stage.peak_current_a <= peak_a


def test_a_cold_tank_on_an_empty_bus_peaks_at_the_cell_voltage_over_its_impedance():
    stage = bench.held_stage(12.0, 12.0, 0.0, replace(TANK, resistance_ohm=1e-4))
    bench.play(stage, 0.0, [(S1 | S3 | S58, 16e-6)])
    assert stage.peak_current_a == pytest.approx(12 / (5 / 5.7) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(("bus_v", "reading"), [(11.9, 1), (11.97, 0), (12.03, 0), (12.1, 2)])
def test_comparators_have_a_threshold(bus_v, reading):
    stage = bench.held_stage(12.0, 12.0, bus_v)
    stage.set_gates(0, 0.0, S1 | S3 | S58)
    assert stage.comparators(0, 8.4e-6) == reading


@pytest.mark.parametrize("gates", [S1 | S2, S3 | S4, S58 | S67])
def test_shoot_through_latches_in_both_modes(gates):
    switching, averaged = bench.held_stage(12.0, 12.0), bench.held_stage(12.0, 12.0)
    time_s = bench.play(switching, 0.0, [(mask, 1e-6) for mask in SAFE_MASKS])
    assert not switching.shoot_through
    bench.play(switching, time_s, [(gates, 1e-8), (0, 1e-3)])
    averaged.average(0, 0.0, GatePattern(((gates, 1e-8), (0, 50e-6))))
    assert switching.shoot_through
    assert averaged.shoot_through


def test_a_load_discharges_every_cell_but_is_not_counted_as_balancing():
    stage = bench.make_stage(bench.capacitors([12.0, 11.0], farads=100), 0.0)
    stage.load_a = 2.0
    stage.advance(50.0)
    assert [cell.terminal_v for cell in stage.cells] == pytest.approx([11.0, 10.0])
    assert stage.charge_c == [0, 0]


def test_impossible_hardware_is_refused():
    with pytest.raises(InputError, match="rings only"):
        replace(TANK, resistance_ohm=2.0)
    with pytest.raises(InputError, match="even number"):
        ZcsStage(TANK, 15e-3, bench.capacitors([12.0] * 3))
