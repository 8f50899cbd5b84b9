"""The soft start keeps the current in its limit, whatever the bus reads."""

import math
from array import array

import pytest

from balancer.control.zcs import FULL, PulseLadder
from balancer.gates.timing import CLOCK_NS
from balancer.gates.zcs_table import Sequence
from evencell.design.zcs_model import play
from evencell.profiles.load import load_profile
from evencell.sim.stages.zcs_circuit import Tank, ZcsCircuit
from support import evencell_json, long, running

CLOSE_CELLS = "cell_v=[12.2,12.1,12.0,12.1]"


def spoil_bus_reading(board, reads_v):
    sensors = load_profile("zcs").sensors
    chip = board.port.simulation.circuit.i2c[sensors.aux_address]
    source = chip.source

    def spoilt(time_s):
        bus_v, *others = source(time_s)
        return [reads_v(bus_v * sensors.bus_divider) / sensors.bus_divider, *others]

    chip.source = spoilt


@pytest.mark.parametrize(
    "reads_v",
    [lambda volts: volts + 0.8, lambda volts: volts + 3, lambda volts: 6.05],
    ids=["0.8 V high", "3 V high", "stuck at half a cell"],
)
@pytest.mark.parametrize("name", ["zcs", "zcs-fast"])
def test_a_bus_that_reads_too_high_fills_within_the_limit(name, reads_v):
    with running(CLOSE_CELLS, board=name) as board:
        spoil_bus_reading(board, reads_v)
        stage = board.port.simulation.circuit.stage
        assert not board.wait_for(lambda sample: sample.faults, 2.5).faults
        assert stage.bus_v > 5.9 and 1.5 < stage.peak_current_a <= 3


def test_a_stop_may_drain_the_bus_but_a_pause_costs_no_soft_start():
    with running(CLOSE_CELLS, "run_ms=1500") as board:
        stage = board.port.simulation.circuit.stage
        assert board.wait_for(lambda sample: sample.extras["pulse_ns"] == 16000, 2).gates_on
        assert not board.wait_for(lambda sample: not sample.gates_on, 1).gates_on
        assert board.wait_for(lambda sample: sample.gates_on, 1).extras["pulse_ns"] < 1000
        assert board.sample().extras["pulse_ns"] == 16000

        board.command("stop")
        spoil_bus_reading(board, lambda volts: 6.05)
        board.sample()
        stage.bus_v = 0.0
        board.command("start")
        assert board.wait_for(lambda sample: sample.extras["pulse_ns"] == 16000, 2).gates_on
        board.sample()
        assert stage.bus_v > 5.9 and stage.peak_current_a <= 3


def test_a_long_pause_may_drain_the_bus():
    with running(CLOSE_CELLS, "run_ms=1500", "pause_ms=6000") as board:
        stage = board.port.simulation.circuit.stage
        spoil_bus_reading(board, lambda volts: 6.05)
        assert board.wait_for(lambda sample: sample.extras["pulse_ns"] == 16000, 9).gates_on
        assert not board.wait_for(lambda sample: not sample.gates_on, 1).gates_on
        board.sample()  # the last table has played out by then
        stage.bus_v *= 0.8
        assert board.wait_for(lambda sample: sample.extras["pulse_ns"] == 16000, 8).gates_on
        board.sample()
        assert stage.peak_current_a <= 3


def test_runs_of_two_ticks_add_up_to_a_soft_start():
    with running(CLOSE_CELLS, "run_ms=200") as board:
        assert board.wait_for(lambda sample: sample.extras["pulse_ns"] == 16000, 6).gates_on


@long
@pytest.mark.parametrize("override", ["bus_capacitance_uf=220000", "run_ms=300"])
def test_a_slow_soft_start_raises_no_false_alarm(override):
    outcome = evencell_json("hil", "-b", "zcs", "-p", "virtual:zcs", "--set", override, "-k", "test_gates")
    assert outcome["passed"] >= 8 and not outcome["failed"]


@pytest.mark.parametrize(("of_lr", "of_cr"), [(1, 1), (1.05, 0.95), (1.05, 1.05), (0.95, 0.95), (0.95, 1.05)])
@pytest.mark.parametrize("overrides", [[], ["dwell_cycles=1", "synchronous_rectification=false"]])
def test_the_circuit_fills_a_larger_bus_faster_than_the_firmware_assumes(overrides, of_lr, of_cr):
    """At switching level, with 5 % on the tank's parts and 20 % on the bus capacitor."""
    profile = load_profile("zcs", ["tick_ms=25", "bus_capacitance_uf=150000", *overrides])
    ladder = PulseLadder(config := profile.firmware_config())
    sequence, closing_q15 = Sequence(config["gates"], ladder.widths_ns), ladder.closing_q15(config)
    table, table_s = array("I", [0] * sequence.table_words), sequence.table_clocks * CLOCK_NS * 1e-9
    levels = set()
    for gap_mv in (6000, 4000, 2000, 1000, 600, 400, 250, 200, 100):
        circuit = ZcsCircuit(Tank(5e-6 * of_lr, 5.7e-6 * of_cr, 3e-3, 0.103, 0.05))
        circuit.capacitor_v = 6.0
        levels.add(level := ladder.widest_level(12000, 12000, 6000 - gap_mv))
        sequence.write(table, level)
        for _ in range(round(0.01 / table_s)):
            circuit.bus_c = 0.0
            play(circuit, table, (12.0, 12.0, 6 - gap_mv / 1000))
        siemens = 2 * -circuit.bus_c / table_s / (gap_mv / 1000)
        left = math.exp(-siemens * 0.025 / (1.2 * 0.15))
        assert left <= 1 - closing_q15[level] / 32768
    assert FULL in levels and len(levels) >= 8
