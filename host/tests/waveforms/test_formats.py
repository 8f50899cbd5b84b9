"""Each maker's layouts, written out here after their real exports, and the public captures."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from evencell.errors import InputError
from evencell.shipped_files import HIL_TESTS
from evencell.tables import columns
from evencell.waveforms.export import write_capture
from evencell.waveforms.measure import measure
from evencell.waveforms.options import ReadOptions
from evencell.waveforms.read import read_capture
from support import SAMPLES, needs_samples

ROWS = range(60)
TIMES_S = [-1e-5 + 2e-6 * n for n in ROWS]
VOLTS = [n % 7 / 4 - 0.5 for n in ROWS]


def rows(pattern, **more):
    return "".join(
        pattern.format(n=n, t=t, v=v, us=t * 1e6, mv=v * 1e3, **{k: x.get(n, ",") for k, x in more.items()})
        + "\n"
        for n, t, v in zip(ROWS, TIMES_S, VOLTS, strict=True)
    )


@pytest.fixture
def read(tmp_path):
    def reader(text, encoding="utf-8", **options):
        (tmp_path / "capture").write_bytes(text.encode(encoding))
        return read_capture(tmp_path / "capture", ReadOptions(**options))

    return reader


BESIDE = {0: "Record Length,6.0e+01", 1: "Sample Interval,2e-06", 6: "Source,CH2", 7: "Vertical Units,A"}
INFINIIUM = (
    ",Channel 1,Channel 2,Channel 3\nPoints:,60,60,60\nXInc:,2e-6,2e-6,2e-6\nXOrg:,-1e-5,-1e-5,-1e-5\n"
    "XUnits:,Second,Second,Second\nYUnits:,Volt,Volt,Amp\nMin Bandwidth:,0,0,0\n"
)
LAYOUTS = {
    "Rigol DS1000Z with logic": (
        "X,CH1,D7-D0,D15-D8,Start,Increment,\nSequence,Volt,,,-1.0e-05,2.0e-06\n"
        + rows("{n},{v:e},0x00,0x1F,"),
        "CH1 V, D7-D0 logic_byte, D15-D8 logic_byte",
    ),
    "an unnamed time": ("in s,C1 in V\n" + rows("{t:E},{v:E}"), "C1 V"),
    "Rigol DS1000B": (",CH2\nSecond,Volt\n" + rows("{t:e},{v:e}, "), "CH2 V"),
    "Rigol DS1000D": ("X,CH 1 (V)\n" + rows("{t:.8f},{v}"), "CH 1 V"),
    "Rigol MSO5000": ("Time(s),CH1V,CH2A\n" + rows("{t:E},{v:E},0.5"), "CH1 V, CH2 A"),
    "Rigol DHO": ("CH1V,t0 =-1.0e-05s, tInc = 2.0e-06,\n" + rows("{v:E},,"), "CH1 V"),
    "Siglent": (
        "Record Length,Analog:60\nVertical Units,CH1:V CH2:A\nHorizontal Units,us\nSource,CH1,CH2\n"
        "Second,Value,Value\n" + rows("{t:e},{v},0.5"),
        "CH1 V, CH2 A",
    ),
    "Siglent, names in the last row": ("Vertical Units,CH3:V\nSecond,CH3\n" + rows("{t:e},{v}"), "CH3 V"),
    "Siglent, settings beside": (
        "Record Length,60,,Source,CH1,CH2\nSample Interval,2e-6,,Second,Volt,Volt\n"
        + rows("{s},,{t:e},{v},0.5", s={0: "Vertical Units,V"}),
        "CH1 V, CH2 V",
    ),
    "Siglent, names only in the scales": (
        "# Source: bench 2\nRecord Length,Analog:60\nSample Rate,500000.0\nVertical Scale,CH1: 0.05,CH3: 1.00\n"
        "Horizontal Scale, 0.00001\nSecond,Volt,Volt\n" + rows("{t:.11f},{v:.5f},0.5,"),
        "CH1 V, CH3 V",
    ),
    "Siglent, a current probe under Volt": (
        "Vertical Units,CH1:V,CH2:A\nSource,CH1,CH2\nSecond,Volt,Volt\n" + rows("{t:e},{v},0.5"),
        "CH1 V, CH2 A",
    ),
    "Rigol UltraScope": (
        '"Channel Data","CH 1","CH 2"\n"Pos (V) = ",0.2,-6\n"Time (s)","Voltage (V)","Voltage (V)"\n'
        + rows("{t:E},{v},0.5"),
        "CH 1 V, CH 2 V",
    ),
    "Tektronix MSO, settings side by side over one time": (
        "Model,MSO58\nVertical Units,V,,Vertical Units,A\n\nTIME,CH1,CH2\n" + rows("{t:e},{v},0.5"),
        "CH1 V, CH2 A",
    ),
    "Tektronix TDS, two channels": (
        rows(
            "{a},,{t:.9f},{v},,{b},,{t:.9f},0.5,",
            a=BESIDE,
            b=BESIDE | {6: "Source,CH4", 7: "Vertical Units,V"},
        ),
        "CH2 A, CH4 V",
    ),
    "Tektronix MSO, side by side": (
        "Model,MSO64\nVertical Units,A,,Vertical Units,V\n\nTIME,CH1,,TIME,CH2\n"
        + rows("{t:e},{v},,{t:e},0.5"),
        "CH1 A, CH2 V",
    ),
    "Keysight with logic": (
        "x-axis,1,D0-D7\nsecond,Volt,\n" + rows("{t:+E},{v:+E},5"),
        "1 V, D0-D7 logic_byte",
    ),
    "Keysight Infiniium, values alone": (
        "Revision:0\nStart:0\nPoints:60\nXInc:2e-6\nXOrg:-1e-5\nXUnits:second\nYUnits:Volt\nData:\n"
        + rows("{v}"),
        "column 1 V",
    ),
    "Keysight Infiniium, pairs": (
        ",Channel 1\nPoints:,60\nXInc:,2e-6\nXOrg:,-1e-5\nXUnits:,Second\nYUnits:,Volt\nMin Bandwidth:,0\n"
        + rows("{t:e},{v}"),
        "Channel 1 V",
    ),
    "Keysight Infiniium, a time for each channel": (
        INFINIIUM
        + "Time Tags (Channel 1),Channel 1,Time Tags (Channel 2),Channel 2,Time Tags (Channel 3),Channel 3\n"
        + rows("{t:e},{v},{t:e},0.5,{t:e},0.5"),
        "Channel 1 V, Channel 2 V, Channel 3 A",
    ),
    "Keysight Infiniium, several channels' values": (
        INFINIIUM + rows("{v},0.5,0.5"),
        "Channel 1 V, Channel 2 V, Channel 3 A",
    ),
    "LTspice expressions": (
        "time\tV(a)-V(b)\t-I(V1)\tV(a,b)*Ix(u1:D)\tV(a)/I(R1)\n" + rows("{t:e}\t{v}\t0.5\t0.5\t0.5"),
        "V(a)-V(b) V, -I(V1) A, V(a,b)*Ix(u1:D) W, V(a)/I(R1) unstated",
    ),
    "Saleae analog, named by the user": ("Time [s],shunt\n" + rows("{t:.9f},{v:.3f}"), "shunt V"),
    "PicoScope": (
        "Time\tChannel A\n(us)\t(mV)\n\n" + rows("{us:.5f}\t{mv:.2f}").replace(".", ","),
        "Channel A V",
    ),
    "Saleae analog": ("Trigger [s],Time [s],Channel 0\n" + rows("0.0,{t:.9f},{v}"), "Trigger s, Channel 0 V"),
    "ngspice wrdata": (rows(" {t:e}  {v:e}  {t:e}  5e-1 "), "column 2 unstated, column 4 unstated"),
    "pandas": (",time_us,cell1_mv,state\n" + rows("{n},{us:.1f},{mv},idle"), "cell1_mv V"),
    "numpy": ("# t,i(l1)\n" + rows("{t:e},{v}"), "i(l1) A"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    text, channels = LAYOUTS[layout]
    capture = read(text)
    assert ", ".join(f"{c.name} {c.unit}" for c in capture.channels) == channels
    signal = next(channel for channel in capture.channels if channel.unit != "s")
    assert signal.time_s == pytest.approx(TIMES_S, abs=1e-12)
    assert signal.values == pytest.approx(VOLTS)
    assert (capture.samples, capture.resolution_s) == (60, pytest.approx(2e-6))


def test_saleae_1_gives_each_channel_its_own_times(read):
    capture = read(
        " Time [s],Vin-Analog, Time [s],PWM-Digital\n0.0, 4.7, 0.0, 1\n0.1, 4.8, 0.25, 0\n"
        + "".join(f"0.{n}, 4.9, , \n" for n in range(2, 9))
    )
    analog, digital = capture.channels
    assert (analog.unit, len(analog.values)) == ("V", 9)
    assert (digital.unit, list(digital.time_s), list(digital.values)) == ("logic", [0, 0.25], [1, 0])


def test_saleae_words_and_gaps(read):
    assert list(read("Time[s], Data[Hex]\n0.0, 10\n0.5, 1F\n").channels[0].values) == [16, 31]
    capture = read("Time [s],Channel 0,Channel 1\n0.0,0,X\n0.1,1,X\n0.2,0,1\n0.3,1,0\n0.4,X,X\n")
    assert [len(channel.values) for channel in capture.channels] == [4, 2]
    assert "Channel 1 is empty or unknown in 2 sample(s), left out." in capture.notes


@pytest.mark.parametrize(
    "body",
    [
        "logic,logic\n" + "0,1\n1,1\n" * 3,
        "0,1\n" + "0,1\n1,1\n" * 3,
        "Time,0,1\n" + "".join(f"{41 * n},{n % 2},1\n" for n in range(6)),  # its step is rounded down
    ],
)
def test_sigrok_csv(read, body):
    capture = read(
        f"; CSV generated by libsigrok 0.5.2\n; Channels (2/8): 0, 1\n; Samplerate: 24 MHz\n{body}"
    )
    assert [(c.name, c.unit) for c in capture.channels] == [("0", "logic"), ("1", "logic")]
    assert (capture.samples, capture.end_s) == (6, pytest.approx(5 / 24e6))


def test_stepped_ltspice_in_utf16(read):
    text = "time\tV(out)\n" + "".join(
        f"Step Information: R={k}K  (Run: {k}/2)\n0\t0\n1e-3\t{k}.5\n3e-3\t0.5\n" for k in (1, 2)
    )
    assert [c.name for c in read(text, "utf-16-le").channels] == ["V(out) [R=1K]", "V(out) [R=2K]"]
    second = read(text, run=2)
    assert (second.samples, list(second.channel("v(out)").values)) == (3, [0, 2.5, 0.5])


@pytest.mark.parametrize("axis", ["time", "vds"])
def test_ltspice_steps_are_runs_wherever_they_start(read, axis):
    text = f"{axis}\tIx(M1:D)\n" + "".join(
        f"Step Information: Vgs={k}  (Step: {k}/2)\n0.{k}\t0.5\n1.5\t{k}.5\n" for k in (1, 2)
    )
    assert list(read(text).channel("Ix(M1:D) [Vgs=2]").values) == [0.5, 2.5]


def test_a_tektronix_spectrum_has_no_times(read):
    settings = {0: "Record Length,60", 1: "Sample Interval,4.9", 2: "Horizontal Units,Hz", 3: "Source,MATH"}
    capture = read(rows("{s},,{n}.5,{v},", s=settings))
    assert not capture.timed and capture.channel("X").unit == "Hz"


def test_a_missing_time_base_is_named_and_settled(read):
    text = "a,b\n0,1.5\n1,2.5\n0,2.5\n"
    document = measure(read(text))
    assert document["start_s"] is None and "--sample-rate" in document["notes"][0]
    assert read(text, sample_rate_hz=1000).end_s == 0.002
    assert read("angle,b\n2,1.5\n4,2.5\n", time_column="angle", time_unit="ms").end_s == 0.004


def test_two_fields_of_a_clock(read):
    body = ",v\n01:59,1.5\n02:00,2.5\n"
    guessed = read("Time" + body)
    assert guessed.end_s == 60 and "--time-unit s" in guessed.notes[0]
    assert read("Time" + body, time_unit="s").end_s == read("Time (mm:ss)" + body).end_s == 1


def test_over_range_samples_are_reported(read):
    capture = read("Time,Channel A\n(ms),(V)\n0,1.5\n1,∞\n2,9.9E+37\n3,2.5\n")
    assert list(capture.channels[0].values) == [1.5, 2.5] and "over range in 2" in capture.notes[0]


GOOD = "time,v\n" + rows("{t:.6e},{v:.3e}")
VCD = "$timescale 1 ns $end $var wire 1 ! a $end $enddefinitions $end\n#0 1!\n#20 0!\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD[:-12] + "\n", "line 61: the row is cut short"),
        (GOOD[:-2], "line 61: the file is cut short"),
        (GOOD + "1,oops\n", "line 62: 'oops' in column 2 is not a number"),
        (GOOD + "1,2,3\n", "past the table's columns"),
        (GOOD + "#DIV/0!,1\n", "line 62: '#DIV/0!'"),
        (GOOD.replace("-1.000000e-05", "about 0"), "line 2: 'about 0'"),
        ("Record Length,2500\nSample Interval,4e-7\n", "settings but no table"),
        (GOOD + "0,1\n", "goes back in time"),
        ("time,v\n0,1,3,3\n0,2,3,4\n", "2 headings over 4 columns"),
        ("Time (ticks),v\n0,1\n5,2\n", "--time-unit"),
        (VCD[:42], "cut short"),
        (VCD + "#3", "cut short at '#3'"),
        (VCD + "1?\n", "damaged"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_bad_rows_can_be_skipped_and_values_are_limited(read, monkeypatch):
    capture = read(GOOD + "1,oops\n2,1\n", skip_bad_rows=True)
    assert capture.samples == 61 and "Left out 1 bad row(s), the first on line 62." in capture.notes
    monkeypatch.setattr(columns, "MOST_VALUES", 3)
    for text in (GOOD, VCD):
        with pytest.raises(InputError, match="more than 3 values"):
            read(text)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("kind", ["ascii", "binary"])
def test_ngspice_raw_files(tmp_path, kind):
    netlist = f"sine\nV1 a 0 SIN(0 2 10k)\nR1 a 0 4\n.options filetype={kind}\n.op\n.tran 0.5u 1m\n.end\n"
    (tmp_path / "a.cir").write_text(netlist)
    subprocess.run(["ngspice", "-b", "-r", "a.raw", "a.cir"], cwd=tmp_path, check=True, capture_output=True)
    document = measure(read_capture(tmp_path / "a.raw"))
    volts, amperes = document["channels"]
    assert (volts["unit"], amperes["unit"], document["end_s"]) == ("V", "A", pytest.approx(1e-3))
    figures = volts["frequency_hz"], volts["rms"], amperes["peak"], amperes["phase_deg"]
    assert figures == pytest.approx((1e4, 2**0.5, 0.5, 180), rel=1e-3)
    assert document["notes"] == ["Left out another analysis: Operating Point."]
    (tmp_path / "a.raw").write_bytes((tmp_path / "a.raw").read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        read_capture(tmp_path / "a.raw")


def test_a_stored_reference_survives_export(tmp_path):
    stored = read_capture(HIL_TESTS / "references" / "llc" / "mixed_4.csv")
    write_capture(stored, tmp_path / "copy.csv")
    for before, after in zip(stored.channels, read_capture(tmp_path / "copy.csv").channels, strict=True):
        assert (before.name, before.unit) == (after.name, after.unit)
        assert np.array_equal(before.values, after.at(before.time_s))


EXPECTED = json.loads((SAMPLES / "expected.json").read_text()) if SAMPLES.is_dir() else {}


@needs_samples
@pytest.mark.parametrize("name", EXPECTED or ["none"])
def test_public_captures(name):
    expected, got = EXPECTED[name], measure(read_capture(SAMPLES / "captures" / name))
    assert got["samples"] == expected["samples"]
    assert [got["start_s"], got["end_s"]] == pytest.approx(
        [expected["t_first_s"], expected["t_last_s"]], abs=1e-13
    )
    assert got["sample_rate_hz"] == expected.get("sample_rate_hz", got["sample_rate_hz"])
    assert got["origin"] == expected.get("t_origin")
    for channel, wanted in zip(got["channels"], expected["channels"], strict=True):
        assert {key: channel[key] for key in wanted} == wanted
