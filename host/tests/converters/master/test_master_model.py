"""The switching-level and the averaged model, against ngspice and the lossless formula."""

import numpy as np
import pytest

from evencell.hil.master import stored_reference
from evencell.shipped_files import HIL_TESTS
from evencell.sim.cells import Cell
from evencell.sim.pack import Pack
from evencell.sim.stages.averaged import GatePattern
from evencell.sim.stages.master import MasterStage
from evencell.sim.stages.master_circuit import Windings
from evencell.waveforms.reference import rms_error

CASES = sorted(path.stem for path in (HIL_TESTS / "references" / "master").glob("*.csv"))


def make_stage(ports_v, ohms=0.01):
    packs = [Pack([Cell("nmc", volts, 1, 0, 0, 1)]) for volts in ports_v]
    return MasterStage(Windings(1e-6, ohms), packs)


def pattern(lags_ns, dead_ns, driven=(1, 1, 1, 1)):
    """As the netlist drives its gates. The stored edges are rounded to 10 ns, which is too coarse here."""
    toggles = sorted(
        (2500 + lag_ns + after_ns, 1 << 2 * port + bit)
        for port, lag_ns in enumerate(lags_ns)
        for after_ns, bit in ((0, 1), (dead_ns, 0), (5000, 0), (5000 + dead_ns, 1))
        if driven[port]
    )
    gates, steps, last_ns = sum(2 << 2 * port for port in range(len(lags_ns)) if driven[port]), [], 0
    for time_ns, bit in [*toggles, (10_000, 0)]:
        steps.append((gates, (time_ns - last_ns) * 1e-9))
        gates, last_ns = gates ^ bit, time_ns
    return GatePattern(tuple(steps))


def set_up(case):
    reference = stored_reference(case)
    stored, numbers = reference.parameters, range(1, len(reference.cell_current_a) + 1)
    ports_v, lags_ns, driven = (
        [stored[key.format(n)] for n in numbers] for key in ("port{}_v", "lag{}_ns", "driven{}")
    )
    return reference, make_stage(ports_v), pattern(lags_ns, stored["dead_time_ns"], driven)


def averaged_a(stage, gates):
    stage.average(0, 0.0, gates)
    stage.advance(1.0)
    return stage.port_charge_c


def measure(case):
    """The winding current's RMS error, and each model's port currents."""
    reference, stage, gates = set_up(case)
    winding, time_s, samples_a = round(reference.parameters["probed_port"]) - 1, 0.0, []
    for period in range(71):
        before_c = stage.charge_c
        due_s = list(time_s + reference.time_s) if period == 70 else []
        for mask, span_s in gates.steps:
            stage.set_gates(0, time_s, mask)
            time_s += span_s
            while due_s and due_s[0] < time_s:
                samples_a.append(stage.tank_current_a(winding, due_s.pop(0)))
        stage.advance(time_s)
    switched_a = np.subtract(stage.charge_c, before_c) / gates.period_s
    return rms_error(samples_a, reference.current_a), switched_a, averaged_a(*set_up(case)[1:])


@pytest.mark.parametrize("case", CASES)
def test_both_models_match_ngspice(case):
    error, switched_a, mean_a = measure(case)
    ports_a = stored_reference(case).cell_current_a
    assert error < 0.02 and rms_error(switched_a, ports_a) < 0.01 and rms_error(mean_a, ports_a) < 0.01


@pytest.mark.parametrize(
    ("ports_v", "lags_rad", "ports_a"),
    [
        ((30, 30, 30), (0, 0.4721, 0.6299), (3.6, -1.0, -2.6)),
        ((33, 30, 27), (0, 0.3, 0.6), (2.818, -0.216, -3.204)),
    ],
)
def test_without_losses_it_gives_the_papers_currents(ports_v, lags_rad, ports_a):
    gates = pattern([lag * 5000 / np.pi for lag in lags_rad], 0.01)
    assert averaged_a(make_stage(ports_v, ohms=1e-4), gates) == pytest.approx(ports_a, abs=0.003)


def test_the_averaged_model_follows_the_packs_voltages():
    _, stage, gates = set_up("unequal")
    averaged_a(stage, gates)
    for volts, until_s in ((33.4, 2.0), (36.0, 3.0)):  # within the fit's reach, then beyond it
        stage.packs[0].cells[0].set_voltage(volts)
        before_c = list(stage.port_charge_c)
        stage.advance(until_s)
        fresh_a = averaged_a(make_stage([volts, 30, 27]), GatePattern(gates.steps))
        assert np.subtract(stage.port_charge_c, before_c) == pytest.approx(fresh_a, abs=0.002)


def test_both_switches_of_a_bridge_are_a_shoot_through():
    stage = make_stage([30, 30])
    stage.set_gates(0, 0.0, 0b0110)
    assert not stage.shoot_through
    stage.set_gates(0, 1e-6, 0b1100)
    assert stage.shoot_through
