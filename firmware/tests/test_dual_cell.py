"""The dual-cell link's choice of mode, power equation and loops, against the paper's figures."""

from array import array

from balancer.control import dual_cell as loops
from balancer.control.dual_cell_modes import C2A_ONLY, C2C_AND_A2C, C2C_AND_C2A, Planner
from balancer.control.dual_cell_wires import Believed
from balancer.readings import EXPECTED_STEPS, Readings, summarise

SETTINGS = {
    "mode": 0,
    "power_mw": 40000,
    "share_offset_ma": 6000,
    "transfer_offset_ma": 15000,
    "transfer_spread_mv": 750,
    "aux_full_mv": 14000,
    "stop_spread_mv": 10,
    "start_cell_mv": 3300,
}


def plan(cell1_mv, cell2_mv, aux_mv=12000, **changes):
    planner = Planner(dict(SETTINGS, **changes), 17500)
    return (planner.plan(cell1_mv, cell2_mv, aux_mv),) + tuple(array("i", planner.state))[:2]


class Link:
    """Loops whose measurements are whatever the test says."""

    def __init__(self, cell1_mv, cell2_mv, offset_ma, power_mw, peak_ma=75000, theta_percent=16):
        gates = {"peak_current_ma": peak_ma, "theta_limit_pct": theta_percent}
        parts = {"turns_ratio": 5, "leakage_nh": 200, "leakage_tolerance_pct": 20}
        parts.update({"resistance_mohm": 5, "saturation_ma": 25000})
        self.loops = loops.Loops({"gates": gates, "transformer": parts}, 1250, 284)
        self.loops.start(offset_ma, power_mw, cell1_mv - cell2_mv)
        self.cells_mv = (cell1_mv, cell2_mv)
        self.state = self.loops.state

    def run(self, ticks, offset_ma, power_mw):
        state = self.state
        state[loops.AUX_MV], state[loops.OFFSET_MA], state[loops.POWER_MW] = 12000, offset_ma, power_mw
        return [self.loops.step(*self.cells_mv) for _ in range(ticks)][-1]

    def phase(self):
        return self.state[loops.PHASE] - loops.BIAS


def test_automatic_modes_give_the_papers_three_operating_points():
    assert plan(3500, 3500) == (C2A_ONLY, 0, 40000)
    assert plan(4000, 3500) == (C2A_ONLY, 6000, 40000)
    assert plan(4000, 3000) == (C2C_AND_C2A, 15000, 40000)
    assert plan(3000, 4000) == (C2C_AND_C2A, -15000, 40000)


def test_a_cell_with_nothing_to_spare_is_charged():
    assert plan(3400, 3299)[0] == C2C_AND_C2A
    assert plan(3400, 3300)[0] == C2A_ONLY


def test_a_full_auxiliary_battery_gives_until_it_has_sunk():
    planner = Planner(SETTINGS, 17500)
    modes = [planner.plan(4000, 3900, aux_mv) for aux_mv in (13999, 14000, 13600, 13500, 13900)]
    assert modes == [C2A_ONLY, C2C_AND_A2C, C2C_AND_A2C, C2A_ONLY, C2A_ONLY]


def test_a_commanded_mode_keeps_the_signs_of_table_one():
    for mode, signs in ((C2C_AND_C2A, (1, -1, 1)), (C2C_AND_A2C, (1, -1, -1)), (C2A_ONLY, (1, 1, 1))):
        for power in (2000, 40000, 500000):
            for offset in (500, 6000, 100000):
                got, offset_ma, power_mw = plan(
                    4100, 3100, mode=mode, power_mw=power, share_offset_ma=offset, transfer_offset_ma=offset
                )
                cell1_ma = (1000 * power_mw + 3100 * offset_ma) / 7200
                assert got == mode and 0 < offset_ma <= 17500
                assert cell1_ma * signs[0] > 0 and (cell1_ma - offset_ma) * signs[1] > 0
                assert power_mw * signs[2] > 0


def test_feed_forward_in_every_branch():
    # Cells, the power that direct integration gives, and the d' that it was given.
    for cell1_mv, cell2_mv, power_mw, shift in (
        (3500, 3500, 40000, 0.256),
        (4000, 3500, 40000, 0.200),
        (4000, 3000, 40000, 0.195),
        (3500, 3500, -33600, -0.2),
        (4000, 3500, -31000, -0.2),
        (3000, 4000, -3860, 0.05),
    ):
        link = Link(cell1_mv, cell2_mv, 0, power_mw)
        assert link.run(10, 0, power_mw) == 0
        assert abs(link.state[loops.D_NS] - 5000 * shift) <= 12
        assert abs(link.state[loops.THETA_PS] - 5e6 * (cell1_mv - cell2_mv) / (cell1_mv + cell2_mv)) <= 500


def test_the_power_loop_does_not_wind_up():
    link = Link(3500, 3500, 0, 40000)
    assert link.run(1000, 0, 20000) == loops.PHASE_LIMITED
    link.run(6, 0, 48000)
    assert link.phase() < 250


def test_the_offset_loop_does_not_wind_up():
    link = Link(3500, 3500, 0, 0, theta_percent=1)
    assert link.run(1000, -2000, 0) == loops.THETA_LIMITED
    assert link.state[loops.THETA_PS] == -100000
    assert link.run(2, 2000, 0) == 0


def test_the_phase_moves_by_a_thirty_second_of_a_period_at_most():
    link = Link(3500, 3500, 0, -40000)
    assert link.run(1, 0, 0) == loops.RAMPING and link.phase() == -39


def test_reasons_to_stop():
    assert Link(3500, 3500, 0, 0).run(1, 25000, 0) < loops.SATURATED
    assert Link(3500, 3500, 0, 0).run(1, -25001, 0) == loops.SATURATED
    assert Link(4200, 4200, 0, 0, peak_ma=20000).run(1, 0, 0) == loops.NO_ROOM
    assert Link(3500, 3500, 0, 40000).run(30, 0, 0) & loops.NO_POWER
    assert Link(3500, 3500, 0, -40000).run(30, 0, 0) & loops.NO_POWER


class Wires:
    """Readings that may jump by 150 mV."""

    def __init__(self):
        self.readings = Readings(2, 0)
        self.readings.valid = True
        self.believed = Believed(self.readings, 150)
        self.believed.configure({"undervoltage_mv": 2700, "overvoltage_mv": 4250})

    def believes(self, cell1_mv, cell2_mv, running=False):
        readings = self.readings
        readings.cell_mv[0], readings.cell_mv[1] = cell1_mv, cell2_mv
        summarise(readings.cell_mv, readings.summary)
        self.believed.follow(running)
        return list(self.believed.state)[:2] == [cell1_mv, cell2_mv]


def test_readings_that_jump_apart_are_not_believed_until_they_return_or_a_step_is_expected():
    wires = Wires()
    assert wires.believes(3800, 3700) and wires.believes(3300, 3200)  # a load moves both
    assert not wires.believes(3376, 3124) and not wires.believes(3376, 3124)
    assert wires.believes(3375, 3125)
    assert not wires.believes(3375, 3400)
    wires.readings.summary[EXPECTED_STEPS] += 1
    assert wires.believes(3375, 3400)


def test_the_drop_in_resistive_cells_may_vanish_at_a_stop():
    wires = Wires()
    wires.believes(4000, 3500)
    assert all(wires.believes(4000 - drop_mv, 3500, True) for drop_mv in (100, 200, 300, 400))
    assert not wires.believes(4000, 3500, True)
    assert not wires.believes(4200, 3500)
    assert wires.believes(4000, 3500)


def test_a_board_that_starts_with_an_open_wire_believes_the_mended_one():
    wires = Wires()
    assert not wires.believes(0, 7500)
    assert wires.believes(3800, 3700)
