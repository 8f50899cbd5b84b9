"""Steps of a sense wire that are too small to latch, on four LFP cells with limits of 2500 and 3650 mV."""

from balancer.faults import OPEN_WIRE
from balancer.protection import Protection
from balancer.protocol import GIVES, TAKES
from balancer.readings import SURE_HIGHEST_MV, SURE_LOWEST_MV
from balancer.slips import Slips
from balancer.supervisor import AUTOMATIC, FORCE, STOP, Supervisor
from fakes import SETTINGS, Pack


class WiredPack(Pack):
    def __init__(self, cell_mv, mode=FORCE):
        super().__init__(list(cell_mv))
        self.converter.flow = bytearray(4)
        self.readings.slips = Slips(self.readings.cell_mv, self.readings.summary)
        self.protection = Protection(self.readings, self.latch, 3)
        self.supervisor = Supervisor(
            self.readings, self._scan, self.protection, self.converter, self.latch, 100
        )
        self.supervisor.configure(dict(SETTINGS, wire_slip_mv=15))
        self.supervisor.request(mode)
        self.run(5)

    def step(self, steps_mv, ticks=2):
        self.cell_mv = [mv + step_mv for mv, step_mv in zip(self.cell_mv, steps_mv)]
        self.run(ticks)

    def run_until(self, running):
        while self.converter.running != running:
            self.run(1)

    def stops_at(self, cell, stride_mv):
        """That cell drifts until a fault latches. Its reading then, and the faults."""
        while not self.latch.count:
            self.cell_mv[cell - 1] += stride_mv
            self.run(3)
        return self.cell_mv[cell - 1], self.faults()

    def has_its_whole_range(self):
        """Each cell drifts to one limit and to the other."""
        for goal_mv in (3650, 2500):
            while self.cell_mv != [goal_mv] * 4:
                self.step([max(-10, min(goal_mv - mv, 10)) for mv in self.cell_mv], 1)
            self.run(3)
        return not self.faults()


def test_a_cell_that_reads_high_stops_the_converter_before_it_is_truly_empty():
    for mode in (FORCE, STOP):
        pack = WiredPack([2700] * 4, mode)
        pack.step([0, 50, -50, 0])
        pack.run(100)  # through many runs and pauses
        assert not pack.faults()
        assert pack.stops_at(2, -1) == (2500 + 50 + 15 - 1, [(OPEN_WIRE, 2)])


def test_a_slip_that_hides_the_spread_leaves_the_sure_extremes_from_its_first_scan():
    pack = WiredPack([3000, 3200, 2800, 3000])
    summary = pack.readings.summary
    pack.step([0, -200, 200, 0], 1)
    for _ in range(100):  # through many runs and pauses
        assert (summary[SURE_LOWEST_MV], summary[SURE_HIGHEST_MV]) == (2800, 3200)
        pack.run(1)


def test_a_load_step_widens_the_sure_extremes_only_until_two_scans_agree():
    pack = WiredPack([3000, 3020, 3010, 3000])
    summary = pack.readings.summary
    pack.step([-100] * 4, 1)
    assert (summary[SURE_LOWEST_MV], summary[SURE_HIGHEST_MV]) == (2900, 3020)
    pack.run(1)
    assert (summary[SURE_LOWEST_MV], summary[SURE_HIGHEST_MV]) == (2900, 2920)


def test_a_cell_that_reads_low_stops_it_before_it_is_truly_full():
    pack = WiredPack([3500] * 4)
    pack.step([0, 50, -50, 0])
    assert pack.stops_at(3, 1) == (3650 - 50 - 15 + 1, [(OPEN_WIRE, 2)])


def test_the_top_wire_moves_one_cell():
    pack = WiredPack([3500] * 4)
    pack.step([0, 0, 0, -200])
    assert pack.stops_at(4, 1) == (3650 - 200 - 15 + 1, [(OPEN_WIRE, 4)])


def test_slips_add_up():
    pack = WiredPack([2650] * 4)
    for _ in range(3):
        pack.step([40, -40, 0, 0], 13)
    assert pack.stops_at(1, -1)[0] == 2500 + 120 + 15 - 1


def test_the_fault_outlasts_a_clear_until_the_wire_is_mended_or_a_step_is_expected():
    for mend in (lambda it: it.step([-50, 50, 0, 0]), lambda it: it.protection.expect_step()):
        pack = WiredPack([2700] * 4)
        pack.step([50, -50, 0, 0])
        pack.stops_at(1, -1)
        pack.latch.clear()
        pack.run(3)
        assert pack.faults() == [(OPEN_WIRE, 1)]
        mend(pack)
        pack.latch.clear()
        assert pack.has_its_whole_range()


def test_a_slip_as_the_converter_starts_counts_if_the_start_cannot_explain_it():
    pack = WiredPack([2700] * 4)
    pack.converter.flow[:2] = bytes((GIVES, TAKES))
    pack.run_until(False)
    pack.run_until(True)
    pack.step([50, -50, 0, 0], 30)
    assert pack.stops_at(1, -1)[1] == [(OPEN_WIRE, 1)]


def test_a_full_cell_is_balanced_though_a_soft_start_looks_like_a_slip():
    pack = WiredPack([3649, 3400, 3400, 3400], STOP)
    pack.converter.flow[:2] = bytes((GIVES, TAKES))
    pack.supervisor.request(AUTOMATIC)
    for _ in range(10):
        pack.run_until(True)
        for shift_mv in (10, 60):
            pack.shift_under_load_mv = [-shift_mv, shift_mv, 0, 0]
            pack.run(4)
            assert pack.converter.running
        pack.run_until(False)
    assert not pack.faults()


def test_the_converters_own_steps_are_no_slips():
    pack = WiredPack([3000] * 4, STOP)
    pack.converter.flow[:2] = bytes((GIVES, TAKES))
    pack.supervisor.request(FORCE)
    for run in range(40):
        # It starts gently or at once, and its current rises or falls in the run.
        for shift_mv in ((5, 100), (100, 30), (30, 100), (100, 0))[run % 4]:
            pack.shift_under_load_mv = [-shift_mv, shift_mv, 0, 0]
            pack.run_until(True)
            pack.run(3)
        pack.run_until(False)
    pack.supervisor.request(STOP)
    assert pack.has_its_whole_range()


def test_load_steps_are_no_slips_though_they_skew_a_scan_and_the_cells_differ():
    pack = WiredPack([3400] * 4)
    for _ in range(5):
        pack.step([0, 0, 0, -250], 1)  # only the top tap was read after the step
        pack.step([-50, -50, -50, 150])
    assert pack.has_its_whole_range()


def test_the_rows_of_a_replayed_log_are_no_slips():
    pack = WiredPack([3000] * 4)
    pack.supervisor.gates_held = True
    for _ in range(3):
        pack.supervisor.halt()
        pack.step([40, -40, 0, 0], 5)
    assert pack.has_its_whole_range()
