"""Things that go wrong around the running firmware, made to happen in the circuit."""

import itertools

import pytest

from evencell.device.board import Board
from evencell.device.transport import raw_repl
from evencell.sim.board import TICKS_WRAP_AFTER_MS
from support import BOTH_KINDS, fault_list, running


def chip(address, **changes):
    return lambda circuit: vars(circuit.i2c[address]).update(changes)


def loosen_wire(circuit):
    circuit.tap_errors_v[0] = -0.7


INJECTION = {"cell_mv": [12000] * 4, "aux": [0], "temperature_dk": 2982, "comparators": [0], "fault_input": 0}
MISHAPS = {
    "open wire": (lambda circuit: circuit.open_wires.add(1), ("open_wire", 2)),
    "open top wire": (lambda circuit: circuit.open_wires.add(3), ("open_wire", 4)),
    "loose wire": (loosen_wire, ("open_wire", 1)),
    "silent cell chip": (chip(0x48, present=False), ("sensor_silent", 1)),
    "silent second chip": (chip(0x49, present=False), ("sensor_silent", None)),
    "corrupt cell chip": (chip(0x48, flipped_bits=0x0100), ("sensor_corrupt", 1)),
    "corrupt second chip": (chip(0x49, flipped_bits=0x0001), ("sensor_corrupt", None)),
    "hot": (lambda circuit: setattr(circuit, "temperature_c", 51), ("overtemperature", 1)),
    "open thermistor": (lambda circuit: setattr(circuit, "temperature_c", -100), ("sensor_corrupt", 1)),
}


@pytest.mark.parametrize("name", MISHAPS)
def test_a_mishap_stops_the_gates_and_latches(name):
    mishap, fault = MISHAPS[name]
    with running() as board:
        simulation = board.port.simulation
        board.wait_for(lambda sample: sample.gates_on, 1)
        mishap(simulation.circuit)
        assert not board.wait_for(lambda sample: not sample.gates_on, 0.25).gates_on
        assert fault_list(board.wait_for(lambda sample: sample.faults, 0.5)) == [fault]
        simulation.circuit.edges = []
        simulation.run(1)
        assert simulation.circuit.edges == [] and simulation.circuit.levels == 0


def test_dead_gate_drivers_are_found_by_the_bus_staying_empty():
    with running("soft_start_ms=2000") as board:
        board.port.simulation.circuit.kill_gate_drivers()
        assert fault_list(board.wait_for(lambda sample: sample.faults, 3)) == [("no_effect", 1)]


def test_cells_that_do_not_move_are_found_by_the_spread():
    with running("no_effect_s=20") as board:
        board.port.simulation.circuit.set_cells([12.1, 12.1, 11.9, 12.1], held=True)
        sample = board.wait_for(lambda sample: sample.faults, 40)
        assert fault_list(sample) == [("no_effect", 3)] and sample.time_s > 20


def test_a_large_shift_under_load_does_not_make_it_hunt():
    cells = (
        "cell_v=[12.4,12.0,12.3,12.1]",
        "capacity_mah=1",
        "simulation.resistance_mohm=1000",
        "run_ms=2000",
    )
    with running(*cells) as board:
        board.port.simulation.read_ahead_s = 1
        samples = [board.sample() for _ in range(1500)]
    assert [state for state, _ in itertools.groupby(sample.state for sample in samples)][-2:] == [
        "balancing",
        "idle",
    ]
    assert sum(a.state != b.state for a, b in itertools.pairwise(samples)) <= 2
    assert max(abs(a.cell_v[0] - b.cell_v[0]) for a, b in itertools.pairwise(samples)) > 0.03


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_ticks_stay_regular_across_the_wrap_of_the_millisecond_counter(kind):
    with running("autostart=false", kind=kind) as board:
        began_s, samples = board.port.now_s(), [board.sample() for _ in range(35)]
        assert began_s < TICKS_WRAP_AFTER_MS / 1000 < board.port.now_s()
        with raw_repl(board.port) as transport:
            assert transport.eval("__import__('time').ticks_ms()") < 10_000, "the counter never wrapped"
    assert all(b.time_s - a.time_s == pytest.approx(0.1, abs=0.002) for a, b in itertools.pairwise(samples))


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_a_host_that_stops_reading_delays_no_tick(kind):
    with running("tick_ms=25", "autostart=false", kind=kind) as board:
        simulation = board.port.simulation
        before = [board.sample() for _ in range(2)][-1]
        simulation.host_reads = False
        simulation.run(0.3)
        with pytest.raises(Exception, match="No evencell firmware"):
            board.link.command("inject", timeout_s=0.05, **INJECTION)  # done at once, though its reply waits
        simulation.run(0.7)
        simulation.host_reads = True
        board.link.receive(0)
        samples = [before] + [board.sample() for _ in range(12)]
    # Frames are numbered by tick, so a tick that was late or left out would show as lost time.
    for sample in samples:
        assert sample.time_s - before.time_s == pytest.approx(0.025 * (sample.seq - before.seq), abs=0.002)
    assert samples[-1].dropped > 30
    assert next(sample for sample in samples if sample.dropped).injected


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_a_pulled_cable_delays_no_tick(kind):
    with running("tick_ms=25", "autostart=false", kind=kind) as board:
        simulation = board.port.simulation
        before = [board.sample() for _ in range(2)][-1]
        simulation.plugged_in = False
        simulation.run(1)
        simulation.plugged_in = True
        board.describe()
        after = [board.sample() for _ in range(2)][-1]
    assert after.time_s - before.time_s == pytest.approx(0.025 * (after.seq - before.seq), abs=0.01)
    assert after.dropped > 35 and not after.faults


def test_a_fault_outlives_a_soft_reset_until_it_is_cleared():
    with running() as board:
        board.port.simulation.circuit.set_fault_input(True)
        board.settled_sample()
        board.port.simulation.circuit.set_fault_input(False)
        for faults in ([("fault_input", None)], []):
            board.port.write(b"\x03")
            board.port.simulation.run(0.1)
            board.port.write(b"\x04")
            assert fault_list(Board(board.port).settled_sample()) == faults
            board.command("clear")


def test_flash_is_written_only_with_the_gates_off_and_survives_a_power_cycle():
    with running() as board:
        simulation = board.port.simulation
        board.wait_for(lambda sample: sample.gates_on, 1)
        board.command("set", values={"start_spread_mv": 77})
        board.wait_for(lambda sample: sample.gates_on, 1)
        board.command("calibration", gain_ppm=[1_001_000] * 5, offset_mv=[0] * 5)
        board.wait_for(lambda sample: sample.gates_on, 1)
        simulation.circuit.set_fault_input(True)
        board.settled_sample()
        assert len({round(time_s, 1) for time_s, _ in simulation.flash_writes}) >= 3
        assert not any(gates_active for _, gates_active in simulation.flash_writes)

        simulation.circuit.set_fault_input(False)
        simulation.power_cycle()
        board = Board(board.port)
        assert board.description.settings["start_spread_mv"] == 77
        assert board.command("calibration")["calibration"]["gain_ppm"] == [1_001_000] * 5
        assert [entry[:2] for entry in board.command("history")["faults"]] == [[10, 0]]
        assert not board.settled_sample().faults


@pytest.mark.parametrize(
    ("name", "faults", "spread_mv"),
    [("settings.rec", [("store_corrupt", None)], 60), ("settings.rec.new", [], 77)],
)
def test_a_damaged_record_is_a_fault_and_a_half_written_one_is_harmless(name, faults, spread_mv):
    with running("autostart=false") as board:
        board.command("set", values={"start_spread_mv": 77})
        with raw_repl(board.port) as transport:
            record = bytes(transport.fs_readfile("evencell-settings.rec"))
            transport.fs_writefile(f"evencell-{name}", record.replace(b"77", b"78"))
        board.port.simulation.power_cycle()
        board = Board(board.port)
        assert fault_list(board.settled_sample()) == faults
        assert board.description.settings["start_spread_mv"] == spread_mv
        board.command("set", reset=True)
        board.port.simulation.power_cycle()
        assert not Board(board.port).settled_sample().faults
