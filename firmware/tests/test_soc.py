"""The SOC estimator against an ideal cell with a known charge."""

from array import array

from balancer.control.soc import UNKNOWN, Estimator

SLOPED = [[0, 32000], [10000, 42000]]  # 10 mV a point
PLATEAU = [[0, 25000], [1000, 32000], [9000, 32160], [10000, 36000]]


class Cell:
    def __init__(self, soc, curve=SLOPED, mah=200_000, **changes):
        model = {
            "capacity_mah": [mah],
            "ocv": curve,
            "ohmic_uohm": 300,
            "relaxation_uohm": 0,
            "relaxation_s": 20,
        }
        model.update(voltage_error_mv=10, resistance_error_pct=25, count_error_pct=2, current_error_ma=200)
        model.update(unknown_above_pct=6, acceptance_permille=1000)
        model.update(changes)
        self.soc_bp, self.bound_bp = array("i", [0]), array("i", [0])
        self.estimator = Estimator(model, self.soc_bp, self.bound_bp)
        self.true_bp, self.curve, self.mah = 100 * soc, curve, mah

    def run(self, current_ma, seconds, sensed_ma=0, reading=True, step_ms=200):
        for _ in range(round(seconds * 1000 / step_ms)):
            self.true_bp -= current_ma * step_ms / 360 / self.mah
            at = min([n for n in range(1, len(self.curve)) if self.curve[n][0] >= self.true_bp] or [-1])
            (low_bp, low), (high_bp, high) = self.curve[at - 1], self.curve[at]
            ocv_mv = (low + (high - low) * (self.true_bp - low_bp) / (high_bp - low_bp)) / 10
            cell_mv = array("i", [round(ocv_mv - 0.0003 * current_ma) * reading])
            self.estimator.update(cell_mv, array("i", [current_ma + sensed_ma]), step_ms)

    def error_bp(self):
        return abs(self.soc_bp[0] - self.true_bp)


def test_unknown_until_the_first_reading():
    cell = Cell(63)
    cell.run(0, 5, reading=False)
    assert cell.soc_bp[0] == UNKNOWN and cell.bound_bp[0] == 10000
    cell.run(0, 2)
    assert cell.error_bp() <= 2 and 100 <= cell.bound_bp[0] <= 102


def test_unknown_after_a_reboot_until_any_relaxation_is_over():
    cell = Cell(63, relaxation_uohm=500)  # 100 mV at 1 C
    cell.run(0, 10)
    assert cell.soc_bp[0] == UNKNOWN
    cell.run(0, 10)
    assert cell.error_bp() <= 2 and cell.bound_bp[0] > 400


def test_repeating_a_reading_does_not_narrow_the_bound():
    cell = Cell(63)
    cell.run(0, 300)
    assert cell.bound_bp[0] >= 100


def test_counts_small_and_large_currents_without_loss():
    for current_ma, seconds, step_ms in (
        (500, 60, 20),
        (-500, 60, 20),
        (400_000, 180, 200),
        (-400_000, 180, 200),
    ):
        cell = Cell(50)
        cell.estimator.assume(0, 5000, 100)
        cell.run(current_ma, seconds, reading=False, step_ms=step_ms)
        assert cell.error_bp() <= 1
        assert cell.bound_bp[0] >= 100 + 0.02 * abs(cell.true_bp - 5000)


def test_only_part_of_a_charge_is_accepted():
    cell = Cell(50, acceptance_permille=900)
    cell.estimator.assume(0, 5000, 100)
    cell.run(-400_000, 180, reading=False)
    assert abs(cell.soc_bp[0] - 5900) <= 1


def test_a_current_in_doubt_widens_the_bound_by_its_charge_and_silences_the_voltage():
    cell = Cell(50)
    cell.run(0, 2)
    before_bp = cell.bound_bp[0]
    for _ in range(360):  # 200 A for 72 s are 2 points
        cell.estimator.doubt(200_000, 200)
        cell.run(0, 0.2)
    assert 200 <= cell.bound_bp[0] - before_bp <= 205
    cell.run(0, 120)
    assert cell.bound_bp[0] <= before_bp + 2


def test_the_voltage_holds_a_drifting_count():
    cell = Cell(90, mah=2000)
    cell.run(1000, 900, sensed_ma=150)  # counting alone would be 1.9 points off
    assert cell.error_bp() < 20


def test_a_confident_wrong_start_is_overturned():
    cell = Cell(70)
    cell.estimator.assume(0, 5000, 50)
    cell.run(100_000, 3)
    assert cell.error_bp() > 1900  # a few odd readings change nothing
    cell.run(100_000, 10)
    assert cell.error_bp() < 20


def test_a_plateau_says_nothing_and_changes_nothing():
    cell = Cell(80, PLATEAU)
    cell.run(0, 60)
    assert cell.soc_bp[0] == UNKNOWN
    cell.estimator.assume(0, 8000, 100)
    cell.run(0, 300)
    assert cell.soc_bp[0] == 8000


def test_the_knee_is_remembered_across_the_plateau_until_the_count_is_stale():
    cell = Cell(96, PLATEAU, mah=2000, current_error_ma=200)
    cell.run(4000, 900)
    assert 4500 < cell.true_bp < 4700 and cell.error_bp() <= 10
    cell.run(0, 900)
    assert cell.soc_bp[0] == UNKNOWN
