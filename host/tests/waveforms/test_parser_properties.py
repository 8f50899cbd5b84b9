"""Each parser reads back what was written, and gives a damaged file a result or a refusal, never a crash."""

import io
import json
import struct
import zipfile
from contextlib import contextmanager, suppress
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from vcd.writer import VCDWriter

from evencell.errors import InputError
from evencell.tables import columns, plain_rows, text
from evencell.waveforms.measure import measure
from evencell.waveforms.overlay import capture_svg
from evencell.waveforms.read import read_capture

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(max_examples=40)
analog = st.lists(st.floats(-1000, 1000, width=32), min_size=3, max_size=30)
logic = st.lists(st.integers(0, 1), min_size=3, max_size=30)


def table(values, separator=",", decimal=".", end="\n", encoding="utf-8", title=""):
    lines = [f"{n * 1e-6:.6e}\0{value!r}".replace(".", decimal) for n, value in enumerate(values)]
    return end.join([title, "time_s\0V(out)", *lines, ""]).replace("\0", separator).encode(encoding)


def rigol(values):
    lines = "".join(f"{n},{value!r},\r\n" for n, value in enumerate(values))
    return f"X,CH1,Start,Increment,\r\nSequence,Volt,0.0,1.0e-06\r\n{lines}".encode()


def vcd(values):
    out = io.StringIO()
    with VCDWriter(out, timescale="100 ns", date="") as writer:
        real, wire = writer.register_var("top", "x", "real"), writer.register_var("top", "y", "wire", size=1)
        for n, value in enumerate(values):
            writer.change(real, 10 * n, value)
            writer.change(wire, 10 * n, n % 2)
    return out.getvalue().encode()


def raw(values, binary=True, ltspice=False):
    header = (
        f"Title: t\nDate: d\nPlotname: Transient Analysis\nFlags: real\n{'Command: LTspice' * ltspice}\n"
        f"No. Variables: 2\nNo. Points: {len(values)}\nVariables:\n\t0\ttime\ttime\n\t1\tv(a)\tvoltage\n"
    )
    if not binary:
        return (
            header + "Values:\n" + "".join(f"{n}\t{n}e-6\n\t{v!r}\n" for n, v in enumerate(values))
        ).encode()
    points = (struct.pack("<df" if ltspice else "<dd", n * 1e-6, value) for n, value in enumerate(values))
    return (header + "Binary:\n").encode("utf-16-le" if ltspice else "ascii") + b"".join(points)


def session(values, levels=None, chunk_bytes=3):
    """With the logic on the tenth probe, in parts that end within a sample."""
    packed = np.array([level << 9 | 5 for level in levels or [0] * len(values)], "<u2").tobytes()
    members = {
        "version": "2",
        "metadata": "[device 1]\nsamplerate=1 MHz\nunitsize=2\nprobe10=D9\nanalog17=A0\n",
        "analog-1-17-1": np.array(values, "<f4").tobytes(),
    }
    for number, start in enumerate(range(0, len(packed), chunk_bytes), 1):
        members[f"logic-1-{number}"] = packed[start : start + chunk_bytes]
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data)  # with a fixed date, so that a seed fixes the bytes
    return out.getvalue()


def reference(values):
    header = (
        f"# evencell reference 1\n# origin: a test\n# parameters: repeat_ns={1000 * len(values)}\n"
        "# cell_current_a: 1 -1\n# peak_current_a: 2\n# gate_changes: 0=1 1500=2\ntime_ns,current_a\n"
    )
    return (header + "".join(f"{1000 * n},{value!r}\n" for n, value in enumerate(values))).encode()


WRITERS = {
    "reference": reference,
    "table": table,
    "rigol": rigol,
    "vcd": vcd,
    "ascii raw": lambda values: raw(values, binary=False),
    "binary raw": raw,
    "ltspice raw": lambda values: raw(values, ltspice=True),
    "session": session,
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("parsers") / "capture"

    def reader(data):
        path.write_bytes(data)
        return read_capture(path)

    return reader


PARSERS = ("compiled", "arrow", "rows")


@contextmanager
def starting_with(parser):
    with (
        patch.object(columns, "_QUICK_FROM_BYTES", 1e9 if parser == "rows" else 0),
        patch.object(
            plain_rows,
            "compiled_parser",
            plain_rows.compiled_parser if parser == "compiled" else lambda: None,
        ),
    ):
        yield


def assert_holds(capture, values, analog=True):
    channel = next(channel for channel in capture.channels if channel.is_logic != analog)
    assert capture.samples == len(values)
    assert channel.at(np.arange(len(values)) * 1e-6 + 1e-18) == pytest.approx(values, rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("kind", WRITERS)
@settings(seeded, max_examples=15)
@given(values=analog)
def test_values_come_back(read, kind, values):
    assert_holds(read(WRITERS[kind](values)), values)


@seeded
@given(logic, st.integers(1, 9))
def test_session_logic_comes_back(read, levels, chunk_bytes):
    assert_holds(read(session([0.5] * len(levels), levels, chunk_bytes)), levels, analog=False)


@seeded
@given(
    analog,
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\r\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from(["", "Prüfstand"]),
    st.integers(16, 200),
    st.sampled_from(PARSERS),
)
def test_any_dialect_block_size_and_parser(read, values, marks, end, encoding, title, block_bytes, parser):
    with (
        patch.object(text, "BLOCK_BYTES", block_bytes),
        starting_with(parser),
    ):
        assert_holds(read(table(values, *marks, end, encoding, title)), values)


@settings(seeded, max_examples=100)
@given(st.text('0123456789+-.eE, "#xnaif_\t', max_size=7))
def test_all_parsers_agree_on_any_cell(read, cell):
    outcomes = []
    for parser in PARSERS:
        with starting_with(parser):
            try:
                capture = read(f"time,v\n0,1.5\n1,2.5\n2,{cell}\n3,1.5\n4,2.5\n".encode())
                outcomes.append((list(capture.channels[0].values), capture.notes))
            except InputError as error:
                outcomes.append(str(error))
    assert outcomes[0] == outcomes[1] == outcomes[2]


@pytest.mark.parametrize("parser", PARSERS)
def test_a_stray_quotation_mark_swallows_no_rows(read, parser):
    rows = "".join(f"{n},1.5,{note}\n" for n, note in enumerate(["ok"] * 3 + ['"a'] + ["ok"] * 5))
    with starting_with(parser):
        assert read(f"time,v,note\n{rows}".encode()).samples == 9


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("row", ["9 +nan ok", "9 nan(1) ok", "9 1.5 o\tk"])
def test_no_parser_passes_a_bad_row(read, parser, row):
    rows = "".join(f"{n} 1.5 ok\n" for n in range(-400, 9))
    with starting_with(parser), pytest.raises(InputError, match="line 411"):
        read(f"time v note\n{rows}{row}\n".encode())


@pytest.mark.parametrize("kind", WRITERS)
@seeded
@given(data=st.data())
def test_damage_never_crashes(read, kind, data):
    content = bytearray(WRITERS[kind]([n % 5 / 2 for n in range(12)]))
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        junk = st.binary(max_size=3) | st.sampled_from([b"\n", b",", b"9e99", b"nan", b"-", b"#", b"$", b" "])
        content[start : start + data.draw(st.sampled_from([0, 1, 8, 10_000]))] = data.draw(junk)
    with suppress(InputError):
        capture = read(bytes(content))
        assert all((np.diff(channel.time_s) >= 0).all() for channel in capture.channels)
        json.dumps(measure(capture), allow_nan=False)
        assert "nan," not in capture_svg(capture).rpartition("points=")[2]
