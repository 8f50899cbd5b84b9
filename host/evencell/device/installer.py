"""Puts a build beside the running version and hands it to the trial boot, in an order that survives a power cut."""

import itertools
import json
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from balancer.update.trial import CONFIG, FAILURE, MAIN, NEW_CONFIG, NEW_MAIN, OLD_CONFIG, OLD_MAIN
from evencell.device.board_files import BoardFiles, Copy, script
from evencell.device.installed import LEDGER, Installed, Release, is_same, ledger, parked_main, same_stage
from evencell.device.room import check_fits, has_room
from evencell.errors import BoardError, InputError
from evencell.profiles.build import Build, joint_digest, sha256

Progress = Callable[[int, int], None]  # bytes sent, and bytes to send

_FOREIGN_MAIN = "main-before-evencell"


@dataclass(frozen=True)
class Staged:
    release: Release
    how: str  # "unchanged", "first", "beside", "in place" or "rollback"
    sent: dict[str, int]  # the bytes of each file that crossed the link
    moved_main_to: str | None = None


class Installer:
    def __init__(self, files: BoardFiles, installed: Installed) -> None:
        self._files, self._installed = files, installed

    def install(self, image: Build, library: str | None, in_place: bool, progress: Progress) -> Staged:
        """`library` is where the board has its own balancer/, if the build has none."""
        installed, current = self._installed, self._installed.current
        config, main = json.loads(image.files[CONFIG]), image.files[MAIN]
        code = {name: image.files[name] for name in config["files"]}
        at_hand = self._matching(current.home, code) if current else {}
        own_home = (
            current.home if current and current.paths and not self._is_shadowed(current.home, code) else None
        )
        home = own_home if len(at_hand) == len(code) else None
        home = library if library is not None else self._free_home() if home is None else home
        if current and is_same(current, config | {"home": home}, main, installed.main_sha256):
            return Staged(current, "unchanged", {})

        how = "first" if not installed.starts else "in place"
        new_folder = None if home in (own_home, library) else posixpath.join(home, "balancer")
        if installed.starts and not in_place and has_room(self._files, image, new_folder):
            how = "beside"
        else:
            home = own_home if own_home is not None and library is None else home
            ours = [size for path, size in self._sizes(home).items() if path in installed.owned]
            check_fits(self._files, image, ours if library is None else [])
        if home and b'"home"' not in main:
            raise InputError(
                "This firmware's main.py cannot start it from a second folder; take the shipped one."
            )
        release = Release(config | {"home": home} if home else config)
        there = at_hand if home == own_home else self._matching(home, code)
        writes = {name: at_hand.get(name, data) for name, data in code.items() if name not in there}
        writes[CONFIG] = json.dumps(release.config, sort_keys=True).encode()
        main_stays = how == "beside" and not self._changes_stage(release)
        writes[MAIN] = (
            Copy(MAIN, sha256(main)) if main_stays and installed.main_sha256 == sha256(main) else main
        )
        sent = {name: len(data) for name, data in writes.items() if isinstance(data, bytes)}
        moved_main_to = self._keep_foreign_main(main)
        self._write(release, writes, how == "beside", lambda so_far: progress(so_far, sum(sent.values())))
        return Staged(release, how, sent, moved_main_to)

    def _write(
        self, release: Release, writes: dict[str, bytes | Copy], beside: bool, progress: Callable[[int], None]
    ) -> None:
        files, current = self._files, self._installed.current
        config, main = writes.pop(CONFIG), writes.pop(MAIN)
        code = {posixpath.join(release.home, name): data for name, data in writes.items()}
        if not beside or self._changes_stage(release):
            files.replace(MAIN, parked_main(self._gates(release)))
        keep = {*release.paths, *(current.paths if current else [])}
        self._make_way(keep)
        files.write(code | {NEW_CONFIG: config, NEW_MAIN: main}, progress)
        if beside:
            self._switch(release)
        else:
            files.remove(keep - set(release.paths))
            files.rename(NEW_CONFIG, CONFIG)
            files.rename(NEW_MAIN, MAIN)
            files.remove([LEDGER])

    def roll_back(self) -> Staged:
        """The two versions change places, so a second rollback goes forward again."""
        files, previous = self._files, self._installed.previous
        if previous is None:
            raise BoardError(
                f"The board on {files.port_name} holds no earlier version; flash the one you want."
            )
        if self._changes_stage(previous):
            raise BoardError(
                f"The earlier version on {files.port_name} is for another power stage, which its gate signals"
                " can short; flash the one you want."
            )
        digests = files.digests(previous.paths)
        if None in digests or previous.config.get("files_sha256") != joint_digest(digests):
            raise BoardError(f"The earlier version on {files.port_name} is damaged; flash the one you want.")
        moved_main_to = self._keep_foreign_main(b"")
        files.write(self._copies({NEW_CONFIG: OLD_CONFIG, NEW_MAIN: OLD_MAIN}))
        self._switch(previous)
        return Staged(previous, "rollback", {}, moved_main_to)

    def _switch(self, release: Release) -> None:
        files, current = self._files, self._installed.current
        files.remove([OLD_CONFIG, FAILURE])
        stays = current is not None and not self._changes_stage(release)
        if stays and self._installed.starts:
            files.write(self._copies({OLD_MAIN: MAIN, OLD_CONFIG: CONFIG}))
        else:
            files.write({OLD_MAIN: parked_main(self._gates(release))})
            files.write(self._copies({OLD_CONFIG: CONFIG} if stays else {}))
        files.replace(MAIN, script("trial"))

    def _changes_stage(self, release: Release) -> bool:
        """The board may be on the new power stage by now, where the old version must never start."""
        current = self._installed.current
        return current is not None and not same_stage(current.config, release.config)

    def _gates(self, release: Release) -> list[int | str]:
        releases = filter(None, (self._installed.current, release))
        return list(dict.fromkeys(gpio for each in releases for gpio in each.config["gate_gpios"]))

    def _copies(self, sources: Mapping[str, str]) -> dict[str, Copy]:
        digests = self._files.digests(sources.values())
        return {name: Copy(sources[name], str(digest)) for name, digest in zip(sources, digests, strict=True)}

    def _matching(self, home: str, code: dict[str, bytes]) -> dict[str, Copy]:
        found = self._copies({name: posixpath.join(home, name) for name in code})
        return {name: copy for name, copy in found.items() if copy.sha256 == sha256(code[name])}

    def _sizes(self, home: str) -> dict[str, int]:
        return self._files.sizes(posixpath.join(home, "balancer"))

    def _is_shadowed(self, home: str, code: dict[str, bytes]) -> bool:
        """A .py file is imported in preference to the .mpy beside it."""
        present = self._sizes(home)
        return any(posixpath.join(home, name[:-3] + "py") in present for name in code)

    def _free_home(self) -> str:
        current, owned = self._installed.current, self._installed.owned
        homes = itertools.chain([""], (f"evencell-{number}" for number in itertools.count(1)))
        return next(h for h in homes if not (current and h == current.home) and set(self._sizes(h)) <= owned)

    def _keep_foreign_main(self, ours: bytes) -> str | None:
        digest = self._installed.main_sha256
        if self._installed.main_is_ours or digest is None or digest == sha256(ours):
            return None
        name = f"{_FOREIGN_MAIN}-{digest[:6]}.py"
        self._files.replace(name, Copy(MAIN, digest))
        return name

    def _make_way(self, keep: set[str]) -> None:
        """Drops the version before the current one."""
        owned = self._installed.owned
        self._files.remove([OLD_CONFIG, OLD_MAIN, NEW_CONFIG, NEW_MAIN])
        self._files.remove(sorted(owned - keep))
        if self._installed.current and keep == set(self._installed.current.paths):
            self._files.remove([LEDGER])  # its configuration lists them all
        else:
            self._files.replace(LEDGER, ledger(keep))
