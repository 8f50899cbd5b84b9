"""Text files as editors and shells really write them."""

import errno
import os

import pytest

from evencell.errors import InputError
from evencell.files import read_text, replacing

TEXT = '# Lr = 5 µH, 25 °C, 电池一 🔋\nname = "bench"\ncells = 4\n'


def read(tmp_path, data, limit_bytes=1000):
    path = tmp_path / "board.toml"
    path.write_bytes(data)
    return read_text(path, limit_bytes)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(mark, encoding) for mark in ("", "\ufeff") for encoding in ("utf-8", "utf-16-le", "utf-16-be")]
    + [("\ufeff", "utf-32-le"), ("\ufeff", "utf-32-be")],
)
def test_unicode_encodings_give_the_same_text(tmp_path, mark, encoding, line_end):
    assert read(tmp_path, (mark + TEXT.replace("\n", line_end)).encode(encoding)) == TEXT


def test_empty_file(tmp_path):
    assert read(tmp_path, b"") == ""


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_legacy_code_page_names_line_byte_and_cure(tmp_path, line_end):
    with pytest.raises(InputError, match=r"line 3: byte 0xB5 .* save the file as UTF-8"):
        read(tmp_path, line_end.join(["a = 1", "b = 2", "# 5 µH"]).encode("cp1252"))


def test_cut_off_utf16(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* not valid UTF-16"):
        read(tmp_path, "a = 1\nb = 2".encode("utf-16")[:-1])


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(64), b"\1\0\2\0\3\0", b"PK\3\4"])
def test_binary_file(tmp_path, data):
    with pytest.raises(InputError, match="binary"):
        read(tmp_path, data)


def test_limit_is_inclusive(tmp_path):
    assert read(tmp_path, b"x" * 10, limit_bytes=10) == "x" * 10
    with pytest.raises(InputError, match="larger than 10 bytes"):
        read(tmp_path, b"x" * 11, limit_bytes=10)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "missing", 10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 10)
    with pytest.raises(InputError, match="check the path"):
        read_text(tmp_path / ("x" * 5000), 10)
    with pytest.raises(InputError, match="NUL"):
        read_text(tmp_path / "a\0b", 10)


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    path.chmod(0o600)
    with pytest.raises(InputError, match="No space"), replacing(path) as partial:
        partial.write_text("half")
        raise OSError(errno.ENOSPC, "")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with replacing(path) as partial:
        partial.write_text("new")
    assert path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs FIFOs")
def test_fifo_is_refused_without_waiting_for_a_writer(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe or a device"):
        read_text(tmp_path / "pipe", 10)
