"""sigrok sessions (.sr): a zip file of an INI header, packed logic samples and float32 analog ones."""

import configparser
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from evencell.errors import InputError
from evencell.quantities import LOGIC
from evencell.tables.columns import check_value_count
from evencell.tables.unpack import BLOCK_BYTES, DAMAGE, MOST_FILE_BYTES, check_unpacked_size, damaged
from evencell.waveforms.capture import Capture, Channel
from evencell.waveforms.formats.shared import NO_TIME_BASE, parse_rate_hz, without_gaps
from evencell.waveforms.options import ReadOptions

_VERSIONS = ("1", "2")
_MOST_UNIT_BYTES = 32


def read_session(file: IO[bytes], path: Path, options: ReadOptions) -> Capture:
    try:
        with zipfile.ZipFile(file) as archive:
            # Logic samples are kept only where they change, so they may fill what a plain file may.
            check_unpacked_size(sum(member.file_size for member in archive.infolist()), path, MOST_FILE_BYTES)
            return _read(archive, path, options)
    except (*DAMAGE, configparser.Error) as error:
        raise damaged(path, error) from None


def _read(archive: zipfile.ZipFile, path: Path, options: ReadOptions) -> Capture:
    if _text(archive, "version").strip() not in _VERSIONS:
        raise InputError(f"{path} is a newer kind of sigrok session; export it as VCD or CSV.")
    metadata = configparser.ConfigParser(interpolation=None, strict=False)
    metadata.read_string(_text(archive, "metadata"))
    devices = [name for name in metadata.sections() if name.startswith("device ")]
    if len(devices) != 1:
        raise InputError(f"{path} describes {len(devices)} devices; save one device's session.")
    device, notes = metadata[devices[0]], []
    rate_hz = parse_rate_hz(device.get("samplerate", "")) or options.sample_rate_hz
    if rate_hz is None:
        notes.append(NO_TIME_BASE + ".")

    def named(kind: str) -> dict[int, str]:
        found = ((re.fullmatch(kind + "([1-9][0-9]{0,3})", key), name) for key, name in device.items())
        return dict(sorted((int(match[1]), name.replace("\\s", " ")) for match, name in found if match))

    channels: list[Channel] = []
    samples = 0
    if probes := named("probe"):
        unit_bytes = int(device.get("unitsize", "0"))
        if not max(probes) <= 8 * unit_bytes <= 8 * _MOST_UNIT_BYTES:
            raise ValueError("its unitsize does not fit its probes")
        blocks = _blocks(archive, _chunks(archive, device.get("capturefile", "logic-1")), unit_bytes)
        channels, samples = _logic(blocks, unit_bytes, probes, rate_hz or 1, path)
    analog = {name: _chunks(archive, f"analog-1-{number}") for number, name in named("analog").items()}
    check_value_count(sum(chunk.file_size // 2 for chunks in analog.values() for chunk in chunks), path)
    for name, chunks in analog.items():
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(b"".join(_blocks(archive, chunks, 4)), "<f4").astype(float)
        samples = max(samples, len(values))
        if found := without_gaps(Channel(name, "V", np.arange(len(values)) / (rate_hz or 1), values), notes):
            channels.append(found)
    if analog:
        notes.append("A sigrok session stores no units, so analog channels were taken as volts.")
    if not channels:
        raise InputError(f"{path} holds no samples; capture and save it again.")
    resolution_s = 1 / rate_hz if rate_hz else None
    return Capture(
        str(path), "sigrok session", tuple(channels), samples, resolution_s, bool(rate_hz), tuple(notes)
    )


def _text(archive: zipfile.ZipFile, name: str) -> str:
    with archive.open(name) as member:
        return member.read(BLOCK_BYTES).decode(errors="replace")


def _chunks(archive: zipfile.ZipFile, stem: str) -> list[zipfile.ZipInfo]:
    """The member of this name, or else those numbered from STEM-1 on."""
    members = {member.filename: member for member in archive.infolist()}
    if stem in members:
        return [members[stem]]
    count = sum(name.startswith(stem + "-") for name in members)
    names = [f"{stem}-{number}" for number in range(1, count + 1)]
    if missing := [name for name in names if name not in members]:
        raise ValueError(f"its part {missing[0]} is missing")
    return [members[name] for name in names]


def _blocks(archive: zipfile.ZipFile, chunks: list[zipfile.ZipInfo], unit_bytes: int) -> Iterator[bytes]:
    """Of whole samples."""
    rest = b""
    for chunk in chunks:
        with archive.open(chunk) as member:
            while data := member.read(BLOCK_BYTES):
                data = rest + data
                end = len(data) - len(data) % unit_bytes
                rest = data[end:]
                if end:
                    yield data[:end]
    if rest:
        raise ValueError("it ends within a sample")


def _logic(
    blocks: Iterator[bytes], unit_bytes: int, probes: dict[int, str], rate_hz: float, path: Path
) -> tuple[list[Channel], int]:
    edges: dict[int, list[np.ndarray]] = {number: [] for number in probes}
    first, last, samples, count = b"", b"", 0, 0
    for block in blocks:
        first = first or block[:unit_bytes]
        rows = np.frombuffer((last or first) + block, np.uint8).reshape(-1, unit_bytes)
        flips = rows[1:] ^ rows[:-1]
        changed = np.flatnonzero(flips.any(axis=1))
        flips = flips[changed]
        for number, found in edges.items():
            byte, bit = divmod(number - 1, 8)
            found.append(samples + changed[flips[:, byte] >> bit & 1 == 1])
            count += 2 * len(found[-1])
        check_value_count(count, path)
        last, samples = block[-unit_bytes:], samples + len(rows) - 1
    channels = []
    for number, name in probes.items() if samples else ():
        indices = np.concatenate([[0], *edges.pop(number)])
        levels = (np.arange(len(indices)) + (int.from_bytes(first, "little") >> number - 1 & 1)) % 2.0
        if indices[-1] < samples - 1:
            indices, levels = np.append(indices, samples - 1), np.append(levels, levels[-1])
        channels.append(Channel(name, LOGIC, indices / rate_hz, levels, held=True))
    return channels, samples
