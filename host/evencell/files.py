"""Read a user's file, whichever editor or shell wrote it, and replace one safely."""

import codecs
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from evencell.errors import InputError

# UTF-32 LE comes first because its mark begins with that of UTF-16 LE.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
)
# Control characters other than white space, escape and the DOS end-of-file mark.
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path, limit_bytes: int) -> str:
    """The file's text with LF line ends, or an InputError that says what to do."""
    data = read_bytes(path, limit_bytes)
    encoding, data = detect_encoding(data)
    # Checked first: "save it as UTF-8" would be the wrong cure for a picture or a workbook.
    refuse_binary(data.decode(encoding, errors="replace"), path)
    try:
        return _with_lf(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = _with_lf(data[: error.start].decode(encoding)).count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02X} is not valid {encoding}; "
            "save the file as UTF-8."
        ) from None


def refuse_binary(text: str, path: Path) -> None:
    if _BINARY.search(text):
        raise InputError(f"{path} holds binary data; give a plain text file, saved as UTF-8.")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The content of a regular file of bounded size."""
    with opened(path, limit_bytes) as file:
        return file.read(limit_bytes)


@contextmanager
def opened(path: Path, limit_bytes: int) -> Iterator[IO[bytes]]:
    """A regular file of bounded size, open for reading."""
    if "\0" in str(path):
        raise InputError(f"{path} has a NUL character in its name; check the path.")
    try:
        # Looked at before opening, because opening a FIFO or a serial device can block for ever.
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path} is a folder; give the path of a file.")
        if not stat.S_ISREG(mode):
            raise InputError(f"{path} is a pipe or a device; save its content to a file and give that.")
        if path.stat().st_size > limit_bytes:
            raise InputError(f"{path} is larger than {limit_bytes:,} bytes; check that it is the right file.")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror}); check the path and its permissions."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write under. The file replaces `path` only once it is whole."""
    target = Path(os.path.realpath(path))  # write through a link, not over it
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path} is a folder or a device; choose another name.")
    partial = target.with_name(f".evencell-{os.urandom(4).hex()}.part")
    try:
        yield partial
        if os.path.exists(target):
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot write {path} ({reason}); check the folder, its permissions and its free space."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def detect_encoding(data: bytes) -> tuple[str, bytes]:
    """The encoding, and the data without its byte-order mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, data[len(mark) :]
    # Unmarked UTF-16 shows by the zero half of each ASCII character, always on the same side.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > max(len(data) // 8, 4 * min(even, odd)):
        return ("UTF-16-LE" if odd > even else "UTF-16-BE"), data
    return "UTF-8", data


def _with_lf(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
