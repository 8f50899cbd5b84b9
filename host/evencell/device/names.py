"""Names for boards, kept by serial number in the user's configuration folder."""

import contextlib
import json
import os
import re
from pathlib import Path

import platformdirs

from evencell.errors import InputError
from evencell.files import read_text, replacing

NAMES_VARIABLE = "EVENCELL_NAMES"
_VERSION = 1
_LIMIT_BYTES = 256 * 1024


def _path() -> Path:
    return Path(os.environ.get(NAMES_VARIABLE) or platformdirs.user_config_path("evencell") / "names.json")


def load_names() -> dict[str, str]:
    path = _path()
    if not os.path.exists(path):
        return {}
    try:
        document = json.loads(read_text(path, _LIMIT_BYTES))
        if document["version"] > _VERSION:
            raise InputError(
                f"{path} is in format {document['version']}, newer than this evencell; upgrade it."
            )
        if document["version"] == _VERSION and all(isinstance(n, str) for n in document["names"].values()):
            return {serial.lower(): name for serial, name in document["names"].items()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path} is not a list of board names in format {_VERSION}; correct or delete it.")


def name_of(serial: str) -> str:
    """Empty if it has none, or if the list cannot be read: that must not stop a monitor."""
    try:
        return load_names().get(serial.lower(), "")
    except InputError:
        return ""


def check_name(name: str) -> None:
    """It must not be mistaken for a port."""
    if not re.fullmatch(r"[^\W\d][\w-]{0,31}", name) or re.fullmatch(r"(?i)com\d+", name):
        raise InputError(
            f"{name[:40]!r} cannot be a board's name; use up to 32 letters, digits, - and _, starting with a letter."
        )


def set_name(serial: str, name: str | None) -> None:
    """A name that another board had moves to this one."""
    if not serial:
        raise InputError("That port has no serial number to keep a name by; use a board's own port.")
    names = {other: its for other, its in load_names().items() if other != serial and its != name}
    path = _path()
    with contextlib.suppress(OSError):  # the write then fails, and says why
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        document = {"version": _VERSION, "names": names | ({serial: name} if name else {})}
        partial.write_text(json.dumps(document, indent=1))
