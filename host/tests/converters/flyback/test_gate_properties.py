"""No profile, change of pattern or stop gives a P1/P2 overlap, a long pulse or a misplaced edge."""

from array import array

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from balancer.gates.flyback_table import Sequence
from evencell.hil.flyback import Period, period_differences, unsafe_pulses
from evencell.profiles.load import load_profile
from evencell.sim.virtual.pio import NEVER, Block
from evencell.waveforms.gates import logged, only, pulses
from pio_pins import Pins, gate_module
from support import BOTH_KINDS, changed_firmware, evencell_json, fault_list, long, running

FAULT_GPIO = 22
OFF_ADDRESS = 30


@st.composite
def tables(draw):
    """The frequency, and two tables' worth of masks and widths."""
    frequency_hz = draw(st.integers(10_000, 500_000))
    period_ns, periods = 1e9 / frequency_hz, []
    for _ in range(2):
        t1_ns, t2_ns = (draw(st.integers(100, int(0.45 * period_ns))) for _ in range(2))
        p1_mask = draw(st.integers(0, 255))
        p2_mask = draw(st.integers(0, 255)) & ~p1_mask
        assume(p1_mask or p2_mask)
        periods.append(Period(p1_mask, p2_mask, t1_ns, t2_ns, period_ns))
    return frequency_hz, periods


@pytest.fixture(scope="module")
def gates():
    return gate_module("flyback") | gate_module("feed")


class Player(Pins):
    """The PIO program with the words of some tables in its FIFO."""

    def __init__(self, gates, frequency_hz, periods, fault_clock=NEVER):
        super().__init__(FAULT_GPIO, fault_clock)
        program, block = gates["flyback_program"](8), Block(0, self)
        block.instructions[: len(program[0])] = program[0]
        clear, spin = gates["off_program"][0]
        block.instructions[OFF_ADDRESS:] = clear, spin + OFF_ADDRESS
        self.machine = block.machines[0]
        self.machine.configure(256, program[3] | FAULT_GPIO << 24, program[4], 8 << 20)
        self.sequence = Sequence(frequency_hz, [[0, period.t1_ns, period.t2_ns] for period in periods])
        for rung, period in enumerate(periods):
            table = array("I", bytes(4 * self.sequence.table_words))
            self.sequence.write(table, rung, period.p1_mask | period.p2_mask << 8)
            self.machine.tx.extend(table)
        self.machine.enabled, self.machine.due = True, 0

    def run(self, until_clock=NEVER):
        while self.machine.due < until_clock:
            self.machine.step()
        return self.changes


@settings(max_examples=100)
@given(tables())
def test_every_edge_is_within_one_clock_and_patterns_change_between_periods(gates, drawn):
    player = Player(gates, *drawn)
    changes, table_ns = player.run(), 8 * player.sequence.table_clocks
    assert changes[-1][1] == 0
    for index, period in enumerate(drawn[1]):
        own = [(-1000, 0)] + [
            change for change in changes if 0 <= change[0] - index * table_ns - 40 < table_ns
        ]
        whole = period._replace(t1_ns=period.t1_ns // 8 * 8, t2_ns=period.t2_ns // 8 * 8)
        assert not period_differences(own, whole, 7.99) and not unsafe_pulses(own, period, 0)
        for bridge in range(8):
            plays = (period.p1_mask | period.p2_mask) >> bridge & 1
            assert len(pulses(own, bridge)) == plays * player.sequence.table_words // 2


@settings(max_examples=150)
@given(tables(), st.sampled_from(["stop", "fault", "starved"]), st.floats(0, 4))
def test_a_stop_at_any_instant_leaves_the_gates_off(gates, drawn, cause, after_periods):
    frequency_hz, (period, _) = drawn
    clock = round(after_periods * period.period_ns / 8)
    player = Player(gates, frequency_hz, [period], clock if cause == "fault" else NEVER)
    player.run(clock)
    if cause == "stop":
        player.machine.force(clock, OFF_ADDRESS)
    elif cause == "starved":
        player.machine.tx.clear()
    changes = player.run()
    assert not unsafe_pulses(changes, period, 8)
    assert changes[-1][1] == 0 and changes[-1][0] <= 8 * clock + (8 if cause == "stop" else period.period_ns)


STOPS = {
    "command": lambda board: board.command("stop"),
    "ctrl-c": lambda board: board.port.write(b"\x03"),
    "settings": lambda board: board.command("set", values={"run_ms": 999}),
    "fault input": lambda board: board.inject([3.7] * 4, [], fault_input=True),
    "power": lambda board: board.port.simulation.power_cycle(),
}


@pytest.mark.parametrize("name", ["flyback", pytest.param("flyback-fast", marks=long)])
@pytest.mark.parametrize("stop", STOPS)
@settings(max_examples=2)
@given(st.integers(40_000, 150_000), st.permutations([3.5, 3.6, 3.9, 4.0]), st.floats(0.0001, 0.002))
def test_the_whole_firmware_stops_cleanly_at_any_instant(name, stop, frequency_hz, cell_v, instant_s):
    if name == "flyback-fast":
        frequency_hz = frequency_hz * 7 // 10  # its longest pulses must fit the period
    overrides = [f"frequency_hz={frequency_hz}", "tick_ms=25", "pause_ms=100", "autostart=false"]
    with running(*overrides, board=name, bench=True) as board:
        simulation = board.port.simulation
        board.inject(cell_v, [])
        board.command("clear")
        board.command("start", force=True)
        extras = board.wait_for(lambda sample: sample.gates_on, 1).extras
        simulation.circuit.edges = edges = []
        simulation.run(instant_s)
        STOPS[stop](board)
        simulation.run(0.03)
    changes = logged(edges, 3)
    assert len(changes) > 5 and changes[-1][1] == 0
    assert not unsafe_pulses(changes, Period(*map(extras.get, Period._fields[:4]), 1e9 / frequency_hz), 8)


def test_a_sagging_cell_shortens_the_pulses_until_the_next_pause():
    ladder = load_profile("flyback").ladder()
    with running("autostart=false", "run_ms=5000", board="flyback", bench=True) as board:
        board.inject([4.0, 4.0, 3.6, 3.6], [])
        board.command("clear")
        board.command("start")
        assert board.wait_for(lambda sample: sample.gates_on, 1).extras["t1_ns"] == 3800
        for lowest_v in (2.8, 3.6):
            board.inject([4.0, 4.0, 3.6, lowest_v], [])
            board.settled_sample()
            assert {width_ns for _, width_ns in pulses(board.capture(1, 1).changes, 0)} == {ladder[0].t1_ns}
        assert board.wait_for(lambda sample: sample.extras["t1_ns"] == 3800, 6).extras["t1_ns"] == 3800


def test_a_sagging_cell_shortens_the_longer_pulses_too():
    rungs = load_profile("flyback-fast").together_ladder()
    with running("autostart=false", "run_ms=5000", board="flyback-fast", bench=True) as board:
        board.inject([4.2, 4.15, 4.2, 4.15], [])
        board.command("clear")
        board.command("start")
        assert board.wait_for(lambda sample: sample.gates_on, 1).extras["t1_ns"] == rungs[-1].t1_ns
        board.inject([4.2, 4.15, 4.2, 2.8], [])
        board.settled_sample()
        assert {width_ns for _, width_ns in pulses(board.capture(1, 1).changes, 0)} == {rungs[0].t1_ns}


@pytest.mark.parametrize("kind", BOTH_KINDS)
def test_the_fault_input_needs_no_help_from_python(kind):
    with running("tick_ms=25", "pause_ms=25", board="flyback", kind=kind) as board:
        simulation = board.port.simulation
        board.wait_for(lambda sample: sample.gates_on, 1)
        simulation.circuit.edges = edges = []
        simulation.run(0.0021)
        simulation.circuit.set_fault_input(True)
        raised_s = simulation.time_s
        simulation.run(0.00003)
        simulation.circuit.set_fault_input(False)  # gone before Python looks
        sample = board.wait_for(lambda sample: sample.faults, 0.2)
    last_s, levels = only(edges, 3)[-1]
    assert fault_list(sample) == [("fault_input", None)]
    assert levels == 0 and abs(last_s - raised_s) < 5.4e-6


@pytest.mark.parametrize(
    ("edit", "evidence"),
    [
        (("gates/flyback_table.py", "_P2_CLOCKS = const(3)", "_P2_CLOCKS = const(1)"), "last 1512 ns"),
        (("control/flyback.py", "down_mv + up_mv > 0", "down_mv + up_mv < 0"), "(2, 1) == (1, 2)"),
    ],
)
def test_the_hil_suite_catches_wrong_firmware(tmp_path, edit, evidence):
    firmware = changed_firmware(tmp_path, edit)
    arguments = ["-b", "flyback", "-p", "virtual:flyback", "--firmware", firmware, "-k", "high_bridge"]
    (case,) = evencell_json("hil", *arguments, status=1)["cases"]
    assert evidence in case["message"]


def test_the_judge_itself_finds_each_kind_of_fault():
    limits = Period(1, 2, 400, 200, 1000)
    assert "overlap" in unsafe_pulses([(0, 0), (10, 1), (300, 3), (400, 0)], limits, 8)[0]
    assert "G2 is on for 216 ns" in unsafe_pulses([(0, 0), (10, 2), (226, 0)], limits, 8)[0]
    assert "again after 500 ns" in unsafe_pulses([(0, 0), (10, 1), (50, 0), (510, 1), (550, 0)], limits, 8)[0]
