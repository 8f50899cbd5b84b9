"""Which versions a board holds, and which of its files are evencell's to replace."""

import json
import posixpath
from dataclasses import dataclass
from typing import Any

from balancer.update.trial import CONFIG, MAIN, OLD_CONFIG, OLD_MAIN
from evencell.device.board_files import BoardFiles, script
from evencell.errors import BoardError
from evencell.profiles.build import LAYOUT_VERSION, sha256

# Every module that evencell has written, listed before it is written. Nothing else is ever deleted.
LEDGER = "evencell-files.json"

_PARKED = b'"""evencell: no version is ready, so the gates stay off. Flash this board again."""\n'


@dataclass(frozen=True)
class Release:
    config: dict[str, Any]

    @property
    def home(self) -> str:
        """The folder that holds its balancer/."""
        return str(self.config.get("home", ""))

    @property
    def paths(self) -> list[str]:
        return [posixpath.join(self.home, name) for name in self.config["files"]]


@dataclass(frozen=True)
class Installed:
    current: Release | None
    starts: bool  # main.py starts the current release
    previous: Release | None
    main_sha256: str | None
    main_is_ours: bool
    owned: set[str]


def same_stage(config: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two profiles drive one power stage: the same converter, with each gate on the same pin."""
    return all(config[key] == other[key] for key in ("converter", "gate_gpios"))


def parked_main(gpios: list[int | str]) -> bytes:
    loop = f"for gpio in {gpios!r}:\n    Pin(gpio, Pin.OUT, Pin.PULL_DOWN, value=0)\n"
    return _PARKED + f"from machine import Pin\n{loop}".encode()


def survey(files: BoardFiles) -> Installed:
    main = files.read(MAIN)
    if main and main.startswith(script("trial").partition(b":")[0]):
        # An update was cut short. The board's own copy knows how to undo it.
        files.exec(f"scope = {{'__name__': ''}}; exec(read({MAIN!r}, 99999), scope); scope['restore']()")
        main = files.read(MAIN)
    current, previous = _release(files, CONFIG), _release(files, OLD_CONFIG)
    owned = set(_modules(_record(files, LEDGER)))
    for release in filter(None, (current, previous)):
        owned.update(release.paths)
    (digest,) = files.digests([MAIN])
    flashed_sha256 = current and current.config.get("main_sha256")
    return Installed(
        current=current,
        starts=current is not None and _starts_firmware(main),
        previous=previous if previous and _starts_firmware(files.read(OLD_MAIN)) else None,
        main_sha256=digest,
        main_is_ours=main is None or digest == flashed_sha256 or main.startswith(_PARKED),
        owned=owned,
    )


def ledger(paths: set[str]) -> bytes:
    return json.dumps({"layout": LAYOUT_VERSION, "files": sorted(paths)}).encode()


def _starts_firmware(main: bytes | None) -> bool:
    return main is not None and b"balancer.app" in main


def _record(files: BoardFiles, name: str) -> dict[str, Any]:
    """Empty if it is missing or damaged."""
    try:
        record = dict(json.loads(files.read(name) or b"{}"))
    except (ValueError, TypeError, RecursionError):
        return {}
    layout = record.get("layout")
    if isinstance(layout, int) and layout > LAYOUT_VERSION:
        raise BoardError(f"A newer evencell flashed the board on {files.port_name}; upgrade this one.")
    return record


def _modules(record: dict[str, Any]) -> list[str]:
    names = record.get("files")
    if not isinstance(names, list):
        return []
    return [name for name in names if isinstance(name, str) and "balancer/" in name and name.endswith(".mpy")]


def _release(files: BoardFiles, name: str) -> Release | None:
    config = _record(files, name)
    kinds = {"build": str, "converter": str, "gate_gpios": list, "files": list}
    if not all(isinstance(config.get(key), kind) for key, kind in kinds.items()):
        return None
    return Release(config | {"files": _modules(config)})


def is_same(release: Release, config: dict[str, Any], main: bytes, main_sha256: str | None) -> bool:
    return {"home": ""} | release.config == {"home": ""} | config and sha256(main) == main_sha256
