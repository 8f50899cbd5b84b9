"""Users' OCV tables, and the slave's profile."""

import numpy as np
import pytest

from evencell.errors import InputError
from evencell.profiles.load import load_profile
from evencell.profiles.ocv import MOST_POINTS, read_ocv
from evencell.sim.assembly import make_circuit
from support import ROOT, SAMPLES, needs_samples

CURVE = ((0, 3.0), (0.25, 3.6), (1, 4.2))


def table(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "cell.csv"
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "SOC,OCV\n0,3.0\n0.25,3.6\n1,4.2\n",
        "OCV (mV);State of charge (%)\n4200;100\n3600;25\n3000;0\n",
        "soc;ocv_v\n0;3,0\n0,25;3,6\n1;4,2\n",
        "3.0,0\n3.6,25\n4.2,100\n",
        "DOD,Voltage\n0,4.2\n75,3.6\n100,3.0\n",
        "SOC,0C,23C,45C\n0,2.9,3.0,3.1\n25,3.5,3.6,3.7\n100,4.1,4.2,4.2\n",
        "OCV 0C,SOC,OCV 25C,SOC\n2.9,0,3.0,0\n3.5,50,3.6,25\n4.1,100,4.2,100\n",
        "SOC,OCV\n0,3.0\n25,3.6\n25.1,3.598\n62.5,3.9\n100,4.2\n",
    ],
)
def test_layouts(tmp_path, text):
    assert read_ocv(table(tmp_path, text, "utf-16")) == CURVE


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("SOC,OCV\n10,3.4\n50,3.7\n90,4.1\n", "whole curve"),
        ("SOC,OCV\n0,4.2\n50,3.7\n100,3.0\n", "line 3: the voltage falls"),
        ("SOC,OCV\n0,3\n50,\n100,4.2\n", "line 3"),
        ("SOC,OCV\n0,3\n50,inf\n100,4.2\n", "line 3"),
        ("SOC,OCV\nn/a,3\n1,3.2\n50,3.7\n100,4.2\n", "line 2"),
        ("SOC,OCV\n0,3\n100,4.2\n0,3.1\n100,4.1\n", "two voltages"),
        ("SOC,OCV\n0,3.3\n100,3.3\n", "does not rise"),
        ("SOC,charge OCV,discharge OCV\n0,3.1,3\n100,4.2,4.1\n", "columns 2, 3; set soc.ocv_column"),
        ("a,b,c\n0,1,2\n3,4,5\n", "head it SOC"),
    ],
)
def test_refusals(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_ocv(table(tmp_path, text))


@needs_samples
@pytest.mark.parametrize(
    ("name", "column", "columns", "full"),
    [
        ("ocv_lfp_sony_us26650", None, (0, 1), 1),
        ("ocv_nmc_samsung", None, (5, 6), 100),
        ("ocv_nmc_samsung", 3, (1, 2), 100),
    ],
)
def test_published_tables_keep_their_shape(name, column, columns, full):
    path = SAMPLES / "cells" / f"{name}.csv"
    charge, volts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=columns).T
    curve = read_ocv(path, column)
    assert len(curve) <= MOST_POINTS
    assert np.abs(np.interp(charge / full, *np.array(curve).T) - volts).max() < 0.0015


def test_a_table_beside_the_profile_reaches_the_firmware_and_the_simulated_cells(tmp_path):
    table(tmp_path, "SOC,OCV\n0,3.0\n0.25,3.6\n1,4.2\n")
    path = tmp_path / "mine.toml"
    path.write_text((ROOT / "boards" / "slave.toml").read_text().replace('# ocv_csv = "my_', 'ocv_csv = "'))
    profile = load_profile(str(path), [f"cell_v={[3.6] * 8}"])
    assert profile.firmware_config()["soc"]["ocv"] == [[0, 30000], [2500, 36000], [10000, 42000]]
    assert make_circuit(profile).stage.cells[0].state_of_charge == pytest.approx(0.25)
    with pytest.raises(InputError, match="same cell"):
        load_profile(str(path), ["chemistry=lfp"])


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        (["limit_ma=10001"], "limit_ma"),
        (["trip_ma=14900"], "below links.sense_range_ma"),
        (["command_range_ma=22000"], "peak reference"),
        (["ramp_ma=100"], "oscillate"),
        (["test_ma=[1000]"], "needs 7 currents"),
        (["soc.capacity_mah=[100,200]"], "each of the 8 cells"),
        (["simulation.capacity_mah=5"], "20 to"),
        (["gates.sck_gpio=2", "gates.mosi_gpio=3", "gates.miso_gpio=4"], "to themselves"),
        (["pace_gpio=20"], "GP20 is both"),
        (["ocv_csv=nowhere.csv"], "does not exist"),
    ],
)
def test_profile_refusals(overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        load_profile("slave", overrides)
