"""Loggers' layouts all give the same cells, and what is wrong with a log is found."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evencell.errors import InputError
from evencell.replay.checks import check
from evencell.replay.log import LogOptions
from evencell.replay.read import read_log
from made_up import batch, record, sample
from support import SAMPLES, needs_samples

# A rest, then a charge at 2 A.
CELL_V = [[3.6, 3.65, 3.7], [3.6, 3.65, 3.7], [3.64, 3.69, 3.74], [3.641, 3.691, 3.742]]
CHARGE_A = [0, 0, 2, 2]


def joined(values, scale=1, between=","):
    return between.join(f"{value * scale:g}" for value in values)


LAYOUTS = {
    "plain": ("time_s,cell1_v,cell2_v,cell3_v,current_a", lambda t, v, a: f"{t},{joined(v)},{-a}"),
    "millivolts": (
        "millis,Cell 1,Cell 2,Cell 3,Pack Current (mA)",
        lambda t, v, a: f"{1000 * t + 500},{joined(v, 1000)},{1000 * a}",
    ),
    "fuel gauge": (
        "Sample,DateTime,Voltage,Current,CellVolt1,CellVolt2,CellVolt3,CellVolt4,CellCurr1,CellCurr2",
        lambda t, v, a: (
            f"{t},2024-03-01T10:00:0{t}Z,{1000 * sum(v):g},{1000 * a},{joined(v, 1000)},0,{a},{a}"
        ),
    ),
    "german": (
        "Datum;Uhrzeit;Zelle 1 [V];Zelle 2 [V];Zelle 3 [V];Strom [A]",
        lambda t, v, a: f"13.03.2024;10:00:0{t};" + f"{joined(v, 1, ';')};{a}".replace(".", ","),
    ),
    "interleaved": (
        "timestamp,VoltagemV_0,InternalTemp_0,VoltagemV_1,InternalTemp_1,VoltagemV_2,InternalTemp_2,amps",
        lambda t, v, a: f"{1_700_000_000 + t},{joined(v, 1000, ',31,')},31,{a}",
    ),
    "with resistances and extremes": (
        "Time (min),min_cell_voltage,max_cell_voltage,cell_resistance_1,cell_resistance_2,"
        "cell_voltage_1,cell_voltage_2,cell_voltage_3,current",
        lambda t, v, a: f"{t / 60},{min(v)},{max(v)},3.1,3.2,{joined(v)},{a}",
    ),
    "units in the readings": (
        "t,Range,U1,U2,U3,Current",
        lambda t, v, a: f"{t},5A,{v[0]} V,{v[1]}V,{1000 * v[2]:g}mV," + (f"{a} A" if a else "0 mA"),
    ),
    "spreadsheet": ("Date,V1,V2,V3,I", lambda t, v, a: f"{45365.5 + t / 86400:.10f},{joined(v)},{a}"),
    "out of order": ("t,I,U10,U9,U8", lambda t, v, a: f"{t},{a},{joined(v[::-1])}"),
    "taps": ("t,V1,V2,V3,Ibat", lambda t, v, a: f"{t},{joined(np.cumsum(v))},{a}"),
    "two currents": (
        "Time,DischargeCurrent,ChargingCurrent,Cell A,Cell B,Cell C",
        lambda t, v, a: f"0:00:0{t},0,{a},{joined(v)}",
    ),
    "a row for each cell": (
        "time,cell,voltage,current",
        lambda t, v, a: "\n".join(f"{t},{n},{volts},{a}" for n, volts in enumerate(v, 1)),
    ),
}


def read(folder, text, **options):
    (folder / "log.csv").write_text(text)
    return read_log(folder / "log.csv", LogOptions(**options))


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    header, row = LAYOUTS[name]
    log = read(tmp_path, "\n".join([header, *map(row, range(4), CELL_V, CHARGE_A), ""]))
    checked = check(log)
    assert log.cell_v == pytest.approx(np.array(CELL_V))
    assert log.current_a == pytest.approx(-np.array(CHARGE_A))
    assert checked.time_s == pytest.approx([0, 1, 2, 3])
    assert not checked.findings


@pytest.mark.parametrize(
    ("heading", "value"), [("Temp", 30), ("temp_c", 30), ("Cell Temp (F)", 86), ("Temperature [K]", 303.15)]
)
def test_temperature_units(tmp_path, heading, value):
    log = read(tmp_path, f"t,V1,V2,MOS temp,{heading}\n0,3.6,3.7,80,{value}\n1,3.6,3.7,80,{value}\n")
    assert log.temperature_c == pytest.approx([30, 30])


@pytest.mark.parametrize(
    ("heading", "before", "after"),
    [
        ("Time (mm:ss)", "09:59", "10:01"),
        ("Time", "500 ms", "2.5s"),
        ("micros", "500", "2000500"),
        ("Time", "20240301095959", "20240301100001"),
        ("Time", "20240301T095959.5Z", "20240301T100001.5Z"),
        ("Time", "2024-03-01_09-59-59", "2024-03-01_10-00-01"),
        ("Time", "Thu Feb 29 23:59:59 2024", "Fri Mar  1 00:00:01 2024"),
    ],
)
def test_spellings_of_time(tmp_path, heading, before, after):
    log = read(tmp_path, f"{heading},V1,V2\n{before},3.6,3.7\n{after},3.6,3.7\n")
    assert check(log).time_s == pytest.approx([0, 2])


def test_a_column_named_discharge_keeps_its_sign_while_the_cells_recover(tmp_path):
    text = "t,V1,V2,Charge Current,Discharge Current\n0,3.5,3.5,0,2\n1,3.6,3.6,0,2\n"
    assert read(tmp_path, text).current_a.tolist() == [2, 2]


def test_a_temperature_of_unclear_unit_is_not_guessed(tmp_path):
    text = "t,V1,V2,Temp\n0,3.6,3.7,295\n1,3.6,3.7,295\n"
    log = read(tmp_path, text)
    assert log.temperature_c is None and "--temperature-unit" in log.notes[0]
    assert read(tmp_path, text, temperature_unit="0.1C").temperature_c == pytest.approx([29.5, 29.5])


@pytest.mark.parametrize(
    ("text", "flag", "settled"),
    [
        ("V1,V2\n3.6,3.7\n3.6,3.7\n", "--interval", {"interval": 2}),
        ("t,V1,V2\n0,36000,37000\n1,36000,37000\n", "--cell-unit", {"cell_unit": "100uV"}),
        ("t,V1,V2\n0,360,370\n1,360,370\n", "--cell-unit", {"cell_unit": "10mV"}),
        ("t,V1 (V),V2 (V)\n0,3600,3700\n1,3600,3700\n", "--cell-unit", {"cell_unit": "mV"}),
        ("t,V1,V2,U1,U2\n0,3.6,3.7,3,3\n1,3.6,3.7,3,3\n", "--cells", {"cells": "v1,#3"}),
        ("t,left,right\n0,3.6,3.7\n1,3.6,3.7\n", "--cells", {"cells": "left,right"}),
    ],
)
def test_what_is_ambiguous_names_its_flag(tmp_path, text, flag, settled):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, text)
    assert read(tmp_path, text, **settled).cell_v[0] == pytest.approx([3.6, 3.7])


def test_an_export_of_several_boards_is_not_taken_for_one_pack(tmp_path):
    text = "board,serial,time_s,cell1_v,cell2_v\nllc,a1,0,3.6,3.7\nllc,a1,1,3.6,3.7\n"
    assert len(read(tmp_path, text).cell_v) == 2
    with pytest.raises(InputError, match=r"2 boards.*--recorded-board"):
        read(tmp_path, text + "llc,b2,0,3.9,3.5\n")


def test_gaps_and_impossible_readings(tmp_path):
    rows = [f"{time_s},3600,3700,25" for time_s in [*range(10), *range(70, 80), *range(5, 10)]]
    rows[2], rows[3] = "2,65535,3700,25", "3,65535,3700,25"
    rows[5], rows[7], rows[12] = "5,3600,ERR,25", "7,3600,3700,-127", "72,0,7300,25"
    rows[15] = "75,3600,3700,2576,3600,3700,25"
    checked = check(read(tmp_path, "\n".join(["t,V1,V2,Temp", *rows, ""])))
    assert [(finding.kind, finding.line) for finding in checked.findings] == [
        *(("impossible", line) for line in (4, 7, 9)),
        ("gap", 12),
        *(("impossible", line) for line in (14, 14, 17)),
        ("backwards", 22),
    ]
    assert "65.535 V, for 2 rows" in checked.findings[0].message
    assert np.flatnonzero(~checked.usable).tolist() == [2, 3, 5, 15]
    assert set(checked.temperature_c) == {25}


def test_a_logger_that_slows_down_has_no_gap(tmp_path):
    times_s = [*range(20), *range(79, 1000, 60)]
    assert not check(read(tmp_path, "t,V1,V2\n" + "".join(f"{t},3.6,3.7\n" for t in times_s))).findings


def test_a_file_that_ends_inside_a_number(tmp_path):
    assert check(read(tmp_path, "t,V1,V2\n0,3600,3700\n1,3600,3700\n2,3600,370")).usable.tolist() == [1, 1, 0]


def test_an_evencell_recording(tmp_path):
    frames = [sample(tick, valid=tick != 3) for tick in [*range(10), *range(50, 60)]]
    log = read_log(record(tmp_path / "run.db", batch(frames)))
    assert log.cell_v[0].tolist() == [3.7, 3.6, 3.65, 3.65] and log.extras["bus_mv"][-1] == 59
    assert [(f.kind, f.time_s) for f in check(log).findings] == [("impossible", 0.3), ("gap", 5.0)]


@needs_samples
def test_the_public_eight_cell_log():
    log = read_log(SAMPLES / "cells" / "pack_8s_charge.csv")
    assert log.cell_names == [f"V{number}" for number in range(1, 9)] and len(log.time_s) == 3000
    assert log.current_a[-1] == -7.832 and log.temperature_c[-1] == 31.15
    assert [finding.line for finding in check(log).findings] == [1076, 2704, 2982]


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(["t", "Time", "V1", "V2", "cell", "voltage", "I", "Temp (0F)", ""]), max_size=5),
    st.lists(
        st.lists(
            st.sampled_from(["0", "1", "3.6", "3700", "-1", "1e308", "nan", "", "x", "10:00:01"]), max_size=5
        ),
        max_size=6,
    ),
)
def test_any_table_is_read_or_refused(tmp_path_factory, header, rows):
    text = "\n".join(
        ",".join(row) for row in [["t", "V1", *header], *(["1", "3.6", *r] for r in rows), *rows]
    )
    try:
        log = read(tmp_path_factory.mktemp("log"), text)
    except InputError:
        return
    checked = check(log)
    assert (np.diff(checked.time_s) >= 0).all() and np.isfinite(log.cell_v[checked.usable]).all()
