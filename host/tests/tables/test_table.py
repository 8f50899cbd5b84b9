"""The same table, however it is packed, encoded and spelt; and files that must be refused."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest

from evencell.errors import InputError
from evencell.tables import table, unpack
from evencell.tables.table import read_table
from evencell.tables.text import TextOptions
from evencell.tables.units import Unit, split_heading

PLAIN = "Time (ms),U (µV)\n0.5,1.25\n1.5,-2.5\n2.5,1e3\n"


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "log", TextOptions(**options))

    return reader


SPELLINGS = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{packer.__name__: packer.compress(PLAIN.encode()) for packer in (gzip, bz2, lzma)},
    "gzip in zip": zipped(a=gzip.compress(PLAIN.encode())),
    **{f"line end {end!r}": PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n,\n", ",\n")},
    **{f"separator {separator!r}": PLAIN.replace(",", separator) for separator in ("\t", ";", "|", " , ")},
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "mixed line ends": PLAIN.replace("-2.5\n", "-2.5\r").strip(),
    "stated separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Bench run, 3 May\n\n" + PLAIN,
    "date, comment and capitals": "2024-05-03,\n# by hand\n" + PLAIN.upper(),
    "row of units and quoted cells": 'Time,U\nms,uV\n"0,5","1,25"\n"1,5","−2,5"\n"2,5","1.000,0"',
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_table(read, spelling):
    found = read(SPELLINGS[spelling])
    assert found.times(0).seconds == pytest.approx([0.0005, 0.0015, 0.0025])
    assert list(found.numbers(1)) == [1.25, -2.5, 1000]
    assert found.headings[1].unit == Unit("V", 1e-6)


@pytest.mark.parametrize(
    ("stamps", "step_s"),
    [
        (("2026-01-30T14:06:09.197352115+00:00", "2026-01-30T14:06:09.197352116Z"), 1e-9),
        (("2024-03-31 01:59:59+01:00", "2024-03-31 03:00:00+02:00"), 1),
        (("07/02/2014 11:59:59 PM", "07/03/2014 12:00:01 AM"), 2),
        (("07.02.2014 23:59:59", "08.02.2014 00:00:01"), 2),
        (("13/02/2014 10:00", "15/02/2014 10:00"), 172_800),
        (("20-Mar-2017 01:43:00", "20-Mar-2017 01:43:00.5"), 0.5),
        (("23:59:58", "0:00:03"), 5),
        (("1d 02:00:00", "26:00:07"), 7),
        (("59:58.5", "60:00.0"), 1.5),
        (("1700000000000", "1700000000250"), 0.25),
    ],
)
def test_time_spellings(read, stamps, step_s):
    seconds = read("time,v\n" + "".join(f"{stamp},3.3\n" for stamp in stamps)).times(0).seconds
    assert list(seconds) == [0, pytest.approx(step_s)]


def test_what_is_ambiguous_names_its_flag(read):
    dates = "time,v\n01/02/2024 10:00:00,1\n01/04/2024 10:00:00,2\n"
    with pytest.raises(InputError, match="--date-order"):
        read(dates).times(0)
    assert read(dates, date_order="mdy").times(0).seconds[1] == 2 * 86400
    commas = "time\tmv\n1\t3,300\n2\t3,310\n"
    with pytest.raises(InputError, match="--decimal"):
        read(commas)
    assert [read(commas, decimal=mark).numbers(1)[0] for mark in ("comma", "point")] == [3.3, 3300]
    with pytest.raises(InputError, match="--member"):
        read(zipped(a="x", b=PLAIN))
    assert len(read(zipped(a="x", b=PLAIN), member="b").rows) == 3


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        *[(name, None) for name in ("Channel A", "gate_a", "phase_w", "v_min", "gate_ah", "S1")],
        ("V(a)", Unit("V")),
        ("I(mA)", Unit("A", 1e-3)),
        ("cell1_mv", Unit("V", 1e-3)),
        ("current_a", Unit("A")),
        ("TIME [MS]", Unit("s", 1e-3)),
        ("f/MHz", Unit("Hz", 1e6)),
    ],
)
def test_units_in_headings(heading, unit):
    assert split_heading(heading)[1] == unit


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b" \n\n", "is empty"),
        (gzip.compress(b""), "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
        (b"time,v\n", "no rows of numbers"),
        *[(pack(PLAIN.encode())[:-9], "cut short") for pack in (gzip.compress, bz2.compress, lzma.compress)],
        (zipped(a=PLAIN)[:-30], "cut short"),
        (zipped(**{"[Content_Types].xml": "x"}), "workbook"),
        (gzip.compress(gzip.compress(gzip.compress(PLAIN.encode()))), "packed more than 2 times"),
        (b"1," * 200_000, "too long"),
        (b"1,2\n" * 70_000 + b"1" * 5_000_000, "line 70001 is too long"),
        (b"1," * 2000 + b"\n", "more than 1024 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(a=data)])
def test_the_unpacked_size_is_limited(read, monkeypatch, pack):
    monkeypatch.setattr(unpack, "MOST_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="more than the limit of 1 MiB"):
        read(pack(b"1,2\n" * 270_000))


def test_the_file_size_and_the_cells_are_limited(read, monkeypatch):
    monkeypatch.setattr(table, "MOST_CELLS", 5)
    with pytest.raises(InputError, match="more than 5 cells"):
        read(PLAIN)
    monkeypatch.setattr(unpack, "MOST_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than 10 bytes"):
        read(PLAIN)
