"""A text file of any size and encoding, as blocks of whole UTF-8 lines."""

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from evencell.errors import InputError
from evencell.files import detect_encoding, refuse_binary
from evencell.tables.unpack import BLOCK_BYTES, peek

HEAD_BYTES = 1 << 17
MOST_LINE_BYTES = 1 << 20
_PART_BYTES = 1 << 18
_CR, _LF = b"\r\n"


@dataclass(frozen=True)
class TextOptions:
    """Each field is the flag of the same name. None leaves it to detection."""

    encoding: str | None = None
    separator: str | None = None  # one character, "tab" or "space"
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy" or "mdy"
    member: str | None = None  # of a zip file


class Text:
    def __init__(self, file: IO[bytes], path: Path, encoding: str | None = None) -> None:
        self.path = path
        self.notes: list[str] = []
        self.ends_in_newline = True  # known once the last block has been given out
        self._file = file
        self.size_bytes = file.seek(0, os.SEEK_END)
        start = peek(file, HEAD_BYTES)
        self._encoding, content = detect_encoding(start)
        self._mark_bytes = len(start) - len(content)
        if encoding and not self._mark_bytes:
            self._encoding = _known_encoding(encoding)
        refuse_binary(content.decode(self._encoding, "replace"), path)
        if self._encoding == "UTF-8" and not _is_utf8(content):
            self._encoding = "cp1252"
            self.notes.append("The text is not UTF-8 and was read as Windows-1252; --encoding names another.")
        head = re.sub("\r?\r\n|\r", "\n", content.decode(self._encoding, "replace")).rstrip("\x1a")
        self.head = head.split("\n")  # the first lines
        if len(start) == HEAD_BYTES:
            self.head.pop()
            if not self.head:
                raise self._too_long(1)
        elif not head.strip():
            raise InputError(f"{path} is empty; save or export it again.")

    def blocks(self, from_line: int = 1) -> Iterator[tuple[range, bytes]]:
        """The numbers of each block's lines, and the block. Every line ends in LF or CRLF."""
        line, rest = 1, b""
        for data in self._utf8():
            data = rest + data  # no copy when the last block ended with its line
            end = data.rfind(b"\n") + 1
            end += data[end:].rstrip(b"\r").rfind(b"\r") + 1  # a CR at the very end may be half of a CRLF
            block, rest = _with_lf(data[:end]), data[end:]
            if len(rest) > MOST_LINE_BYTES:
                raise self._too_long(line + block.count(b"\n"))
            if line < from_line:
                *skipped, block = block.split(b"\n", from_line - line)
                line += len(skipped)
            if block:
                first, line = line, line + _count_lines(block)
                yield range(first, line), block
        if (rest := rest.rstrip(b"\x1a")).strip() and line >= from_line:
            self.ends_in_newline = rest.endswith(b"\r")
            yield range(line, line + 1), rest.rstrip(b"\r") + b"\n"

    def lines(self, from_line: int = 1) -> Iterator[tuple[int, str]]:
        for numbers, block in self.blocks(from_line):
            yield from numbered_lines(numbers, block)

    def _utf8(self) -> Iterator[bytes]:
        self._file.seek(self._mark_bytes)
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        while data := self._read_to_a_line_end():
            yield data if self._encoding == "UTF-8" else decoder.decode(data).encode(errors="replace")
        yield decoder.decode(b"", final=True).encode(errors="replace")

    def _read_to_a_line_end(self) -> bytes:
        """If one is near. Looking ahead spares copying the block to join its end on."""
        start = self._file.tell()
        self._file.seek(start + BLOCK_BYTES)
        end_bytes = len(self._file.readline(256))
        self._file.seek(start)
        return self._file.read(BLOCK_BYTES + end_bytes)

    def _too_long(self, line: int) -> InputError:
        return InputError(f"{self.path}, line {line} is too long to be a row; export one sample a line.")


def numbered_lines(numbers: range, block: bytes) -> Iterator[tuple[int, str]]:
    return enumerate(block.replace(b"\r", b"").decode(errors="replace").split("\n")[:-1], numbers.start)


def quoted(text: str) -> str:
    """Users' text, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _with_lf(block: bytes) -> bytes:
    """A CR that ends a line by itself becomes LF. CRLF stays, as rewriting it costs as much as parsing."""
    if b"\r" in block and (
        block.endswith(b"\r") or any(((part[:-1] == _CR) & (part[1:] != _LF)).any() for part in _parts(block))
    ):
        return re.sub(b"\r?\r\n|\r", b"\n", block)
    return block


def _count_lines(block: bytes) -> int:
    return sum(int(np.count_nonzero(part[1:] == _LF)) for part in _parts(block)) + block.startswith(b"\n")


def _parts(block: bytes) -> list[NDArray[np.uint8]]:
    """They overlap by a byte. numpy searches them faster than bytes does, and they need no fresh memory."""
    codes = np.frombuffer(block, np.uint8)
    return [codes[start : start + _PART_BYTES + 1] for start in range(0, len(block), _PART_BYTES)]


def _is_utf8(data: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("UTF-8")().decode(data)
    except UnicodeDecodeError:
        return False
    return True


def _known_encoding(name: str) -> str:
    try:
        b"0000".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(f"--encoding {name} is not known; try utf-8, utf-16-le, cp1252 or gbk.") from None
    return name
