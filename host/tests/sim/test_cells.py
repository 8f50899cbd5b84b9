"""The cell model against its defining equations."""

import math

import pytest

from evencell.errors import InputError
from evencell.profiles.ocv import OCV_CURVES
from evencell.sim.cells import Cell


@pytest.mark.parametrize("chemistry", OCV_CURVES)
@pytest.mark.parametrize("volts", [0.0, 2.0, 3.3, 4.5, 12.2, 15.0])
def test_any_start_voltage_works_and_charge_is_reversible(chemistry, volts):
    cell = Cell(chemistry, volts, 2.0, 0.0, 0.0, 1.0)
    assert cell.terminal_v == volts
    cell.draw(1.0, 3600.0)
    assert cell.terminal_v < volts
    cell.draw(-1.0, 3600.0)
    assert cell.terminal_v == pytest.approx(volts, abs=1e-9)


@pytest.mark.parametrize("chemistry", OCV_CURVES)
def test_the_capacity_spans_the_curve(chemistry):
    (_, empty_v), *_, (_, full_v) = OCV_CURVES[chemistry]
    cell = Cell(chemistry, full_v, 7.0, 0.0, 0.0, 1.0)
    for _ in range(7):
        cell.draw(1.0, 3600.0)
    assert (cell.terminal_v, cell.state_of_charge) == pytest.approx((empty_v, 0), abs=1e-9)


def test_a_supercapacitor_is_linear_above_its_rating():
    cell = Cell("supercapacitor", 12.0, 0.1 * 2.7 / 3600, 0.0, 0.0, 1.0)
    cell.draw(0.5, 0.2)
    assert cell.terminal_v == pytest.approx(11.0)


def test_the_ohmic_drop_is_quick_and_the_relaxation_slow():
    cell = Cell("nmc", 3.7, 1e9, 0.05, 0.02, 30.0)
    cell.draw(2.0, 0.02)
    assert cell.terminal_v == pytest.approx(3.6, abs=1e-4)
    cell.draw(2.0, 1000.0)
    assert cell.terminal_v == pytest.approx(3.56)
    cell.draw(0.0, 30.0)
    assert cell.terminal_v == pytest.approx(3.7 - 0.04 / math.e)
    cell.set_voltage(3.9)
    cell.draw(0.0, 1e-4)
    assert cell.terminal_v == pytest.approx(3.9)


@pytest.mark.parametrize("duration_s", [1e-4, 3e-3, 1.0])
def test_the_thevenin_form_gives_the_mean_voltage_of_a_step(duration_s):
    cell = Cell("supercapacitor", 2.0, 1e-3, 0.5, 0.2, 0.4)
    cell.draw(-1.0, 0.1)
    volts, ohms = cell.thevenin(duration_s)
    total_v = 0.0
    for _ in range(2000):
        cell.draw(0.3, duration_s / 4000)
        total_v += cell.terminal_v
        cell.draw(0.3, duration_s / 4000)
    assert volts - 0.3 * ohms == pytest.approx(total_v / 2000, abs=1e-4)


def test_a_held_cell_is_an_ideal_source():
    cell = Cell("lfp", 3.3, 0.001, 1.0, 1.0, 1.0)
    cell.held = True
    cell.draw(5.0, 100.0)
    assert (cell.terminal_v, cell.thevenin(1.0)) == (3.3, (3.3, 0.0))


@pytest.mark.parametrize(
    "arguments", [("nimh", 1.2, 2, 0, 0, 1), ("nmc", 3.7, 0, 0, 0, 1), ("nmc", 3.7, 2, -1, 0, 1)]
)
def test_an_impossible_cell_is_refused(arguments):
    with pytest.raises(InputError):
        Cell(*arguments)
