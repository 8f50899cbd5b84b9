"""Find, check and fetch the MicroPython image for the Pico, which the emulator boots too."""

import os
from hashlib import sha256 as hash_sha256
from http.client import HTTPException
from pathlib import Path
from time import monotonic
from urllib.request import urlopen

import platformdirs

from evencell.errors import InputError
from evencell.files import read_bytes, replacing
from evencell.profiles.uf2 import LIMIT_BYTES, uf2_problem

IMAGE_NAME = "RPI_PICO-20250415-v1.25.0.uf2"
IMAGE_URL = f"https://micropython.org/resources/firmware/{IMAGE_NAME}"
IMAGE_SHA256 = "e0c40eacf1afc550a6add74888c48bb981b28788a6d75a62a0e2444e997b9864"
IMAGE_VARIABLE = "EVENCELL_MICROPYTHON_UF2"

_SILENCE_S = 30.0
_DOWNLOAD_S = 300.0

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
            f"This needs the MicroPython image {IMAGE_NAME}; run `evencell fetch-image`, or {_OWN_COPY}."
        )
    if not _has_hash(path, IMAGE_SHA256):
        raise InputError(f"The cached image {path} is damaged; run `evencell fetch-image` to replace it.")
    return path


def find_or_download_image(explicit: Path | None = None) -> Path:
    try:
        return find_image(explicit)
    except ImageMissing:
        return download_image()


def download_image(url: str = IMAGE_URL, sha256: str = IMAGE_SHA256) -> Path:
    """Fill the cache, unless a good copy is there already."""
    path = _cache_path()
    if _has_hash(path, sha256):
        return path
    data = _fetch(url)
    if hash_sha256(data).hexdigest() != sha256.lower():
        raise InputError(f"The download from {url} has the wrong SHA-256; try again, or {_OWN_COPY}.")
    with replacing(path) as partial:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
    return path


def _cache_path() -> Path:
    return platformdirs.user_cache_path("evencell") / IMAGE_NAME


def _has_hash(path: Path, sha256: str) -> bool:
    try:
        return hash_sha256(read_bytes(path, LIMIT_BYTES)).hexdigest() == sha256.lower()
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
                if len(data) > LIMIT_BYTES:
                    raise InputError(f"The download from {url} is too large to be a Pico image; {_OWN_COPY}.")
                if monotonic() > deadline_s:
                    raise TimeoutError("timed out")
    except (OSError, HTTPException, ValueError) as error:
        reason = ascii(str(getattr(error, "reason", error)))[1:-1]  # may be the server's own words
        raise InputError(f"Cannot download {url} ({reason}); check the network, or {_OWN_COPY}.") from None
    return bytes(data)


def _checked_uf2(path: Path) -> Path:
    if problem := uf2_problem(read_bytes(path, LIMIT_BYTES)):
        raise InputError(f"{path} {problem}; use a MicroPython image for the Pico, such as {IMAGE_NAME}.")
    return path
