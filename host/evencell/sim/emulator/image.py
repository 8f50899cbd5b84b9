"""Find, check and fetch the MicroPython image that the emulator boots."""

import os
import struct
from contextlib import suppress
from hashlib import sha256 as hash_sha256
from http.client import HTTPException
from pathlib import Path
from secrets import token_hex
from time import monotonic
from urllib.request import urlopen

import platformdirs

from evencell.errors import InputError
from evencell.profiles.text import read_bytes

IMAGE_NAME = "RPI_PICO-20250415-v1.25.0.uf2"
IMAGE_URL = f"https://micropython.org/resources/firmware/{IMAGE_NAME}"
IMAGE_SHA256 = "e0c40eacf1afc550a6add74888c48bb981b28788a6d75a62a0e2444e997b9864"
IMAGE_VARIABLE = "EVENCELL_MICROPYTHON_UF2"

_FLASH_START = 0x1000_0000
_FLASH_BYTES = 2 * 1024 * 1024  # on a Pico
_LIMIT_BYTES = 2 * _FLASH_BYTES  # a 512-byte block carries 256 bytes
_SILENCE_S = 30.0
_DOWNLOAD_S = 300.0

# Two magic words, flags, address, payload size, block number, block count, family, payload, magic word.
_BLOCK = struct.Struct("<8I476xI")
_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)
_HAS_FAMILY = 0x2000
_RP2040 = 0xE48BFF56
_MAX_PAYLOAD_BYTES = 476

_OWN_COPY = f"give a copy with --micropython-uf2 or {IMAGE_VARIABLE}"


class ImageMissing(InputError):
    """No image was named, and none is cached."""


def find_image(explicit: Path | None = None) -> Path:
    """The checked image from the flag, else the environment, else the cache. Never downloads."""
    if explicit is not None:
        return _checked_uf2(explicit)
    if named := os.environ.get(IMAGE_VARIABLE):
        try:
            return _checked_uf2(Path(os.path.expanduser(named)))
        except InputError as error:
            # The variable may have been set long ago, so say where the path came from.
            raise InputError(f"{IMAGE_VARIABLE}: {error}") from None
    path = _cache_path()
    if not os.path.exists(path):
        raise ImageMissing(
            f"The emulator needs the MicroPython image {IMAGE_NAME}; "
            f"run `evencell fetch-image`, or {_OWN_COPY}."
        )
    if not _has_hash(path, IMAGE_SHA256):
        raise InputError(f"The cached image {path} is damaged; run `evencell fetch-image` to replace it.")
    return path


def download_image(url: str = IMAGE_URL, sha256: str = IMAGE_SHA256) -> Path:
    """Fill the cache, unless a good copy is there already."""
    path = _cache_path()
    if _has_hash(path, sha256):
        return path
    data = _fetch(url)
    if hash_sha256(data).hexdigest() != sha256.lower():
        raise InputError(f"The download from {url} has the wrong SHA-256; try again, or {_OWN_COPY}.")
    partial = path.with_name(f".{token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        os.replace(partial, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror}); check permissions and free space, or {_OWN_COPY}."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
    return path


def _cache_path() -> Path:
    return platformdirs.user_cache_path("evencell") / IMAGE_NAME


def _has_hash(path: Path, sha256: str) -> bool:
    try:
        return hash_sha256(read_bytes(path, _LIMIT_BYTES)).hexdigest() == sha256.lower()
    except InputError:
        return False


def _fetch(url: str) -> bytes:
    data = bytearray()
    # The socket's time-out alone would let a trickle go on for ever.
    deadline_s = monotonic() + _DOWNLOAD_S
    try:
        with urlopen(url, timeout=_SILENCE_S) as response:
            while chunk := response.read1(65536):
                data += chunk
                if len(data) > _LIMIT_BYTES:
                    raise InputError(f"The download from {url} is too large to be a Pico image; {_OWN_COPY}.")
                if monotonic() > deadline_s:
                    raise TimeoutError("timed out")
    except (OSError, HTTPException, ValueError) as error:
        reason = ascii(str(getattr(error, "reason", error)))[1:-1]  # may be the server's own words
        raise InputError(f"Cannot download {url} ({reason}); check the network, or {_OWN_COPY}.") from None
    return bytes(data)


def _checked_uf2(path: Path) -> Path:
    if problem := _uf2_problem(read_bytes(path, _LIMIT_BYTES)):
        raise InputError(f"{path} {problem}; use a MicroPython image for the Pico, such as {IMAGE_NAME}.")
    return path


def _uf2_problem(data: bytes) -> str | None:
    if not data.startswith(b"UF2\n"):
        return "is not a UF2 file"
    if len(data) % _BLOCK.size:
        return "is cut short"
    blocks = list(_BLOCK.iter_unpack(data))
    for index, (first, second, flags, address, size, _, _, family, last) in enumerate(blocks):
        if (first, second, last) != _MAGIC or not 0 < size <= _MAX_PAYLOAD_BYTES:
            return f"is damaged at block {index}"
        if not flags & _HAS_FAMILY or family != _RP2040:
            return "is not built for the RP2040"
        if not _FLASH_START <= address <= _FLASH_START + _FLASH_BYTES - size:
            return f"writes to 0x{address:08X}, outside the Pico's flash"
    if sorted(block[5:7] for block in blocks) != [(index, len(blocks)) for index in range(len(blocks))]:
        return "has missing or repeated blocks"
    return None
