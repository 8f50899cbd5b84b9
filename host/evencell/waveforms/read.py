"""Read a recording of any known format. Its content decides which, and not its name."""

from pathlib import Path

import numpy as np

from evencell.errors import InputError
from evencell.quantities import LOGIC
from evencell.tables.text import Text
from evencell.tables.unpack import is_zip, open_unpacked, peek
from evencell.waveforms.capture import Capture, Channel
from evencell.waveforms.formats.delimited import read_delimited
from evencell.waveforms.formats.sigrok import read_session
from evencell.waveforms.formats.spice import is_raw, read_raw
from evencell.waveforms.formats.vcd import is_vcd, read_vcd
from evencell.waveforms.options import ReadOptions
from evencell.waveforms.reference import is_reference, parse_reference

_OWN_FORMATS = (".wfm", ".bin", ".isf", ".psdata", ".h5", ".trc", ".logicdata", ".mat")
_MOST_REFERENCE_LINES = 1_000_000


def read_capture(path: Path, options: ReadOptions | None = None) -> Capture:
    options = options or ReadOptions()
    with open_unpacked(path, options.member) as file:
        if is_zip(file):
            return read_session(file, path, options)
        if is_raw(peek(file, 4096)):
            return read_raw(file, path, options)
        if path.suffix.lower() in _OWN_FORMATS and b"\0" in peek(file, 1 << 16):
            raise InputError(f"{path} is in its maker's binary format; export it as CSV.")
        text = Text(file, path, options.encoding)
        if is_vcd(text.head):
            return read_vcd(text, options)
        if is_reference(text.head[0]):
            return _read_reference(text)
        return read_delimited(text, options)


def _read_reference(text: Text) -> Capture:
    first, *lines = (line for _, (_, line) in zip(range(_MOST_REFERENCE_LINES), text.lines(), strict=False))
    stored = parse_reference(first, [line for line in lines if line.strip()], text.path)
    times_ns, masks = zip(*stored.gate_changes, strict=True)
    time_s = np.array([*times_ns, stored.parameters["repeat_ns"]]) / 1e9
    gates = [
        Channel(
            f"gate{bit + 1}",
            LOGIC,
            time_s,
            np.array([m >> bit & 1 for m in (*masks, masks[-1])], float),
            True,
        )
        for bit in range(min(max(masks).bit_length(), 32))
    ]
    current = Channel("current_a", "A", stored.time_s, stored.current_a)
    return Capture(str(text.path), "evencell reference", (current, *gates), len(stored.time_s))
