"""Installs or rolls back on a board that runs MicroPython, restarts it, and sees which version answers."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from balancer.update.trial import FAILURE, ON_TRIAL
from evencell.device.board import Board
from evencell.device.board_files import BoardFiles
from evencell.device.installed import same_stage, survey
from evencell.device.installer import Installer, Progress, Staged
from evencell.device.interpreter import check_chip, check_heap, find_library, native_arch
from evencell.device.link import Link, NoAnswer
from evencell.device.ports import Disconnected, Port
from evencell.device.visit import OtherConverter, open_files, running_firmware, stopped
from evencell.errors import BoardError
from evencell.profiles.build import Build, Recipe, build
from evencell.profiles.chips import chip_of

_START_S = 10.0
_TRIAL_S = 30.0  # a hang, the watchdog's 8 s, and two more boots
_ASK_S = 0.25  # between two questions to a version on trial


class RolledBack(BoardError):
    """The new version failed its health check."""


@dataclass(frozen=True)
class Flashed:
    board: Board
    build: str
    files: int
    sent: list[str]
    sent_bytes: int
    moved_main_to: str | None  # where another program's main.py went
    how: str


def flash(
    port: Port,
    recipe: Recipe,
    progress: Progress = lambda sent, total: None,
    *,
    confirmed: bool = False,
    in_place: bool = False,
) -> Flashed:
    """Unless `confirmed`, a board that is set up for another power stage keeps its firmware."""
    profile = recipe.profile
    config = profile.firmware_config()

    def check_stage(installed: dict[str, Any]) -> None:
        if not confirmed and not same_stage(installed, config):
            raise OtherConverter(port.name, installed["converter"], profile.converter)

    if running := running_firmware(port):
        check_stage(running.details)
    with stopped(port, running) as transport:
        check_chip(transport, chip_of(profile))
        if profile.is_stm32 and not profile.saves_heap and not recipe.profile_only:
            check_heap(transport, profile.name)
        arch = native_arch(transport)
        files = open_files(transport, check_stage)
        installed = survey(files)
        if installed.current:  # undoing an update that was cut short may have changed it
            check_stage(installed.current.config)
        files.exec(f"park({config['gate_gpios']!r})")
        library = find_library(files) if recipe.profile_only else None
        image = _build_while_feeding(files, recipe, arch)
        staged = Installer(files, installed).install(image, library, in_place, progress)
    return _see_it_start(port, staged)


def roll_back(port: Port) -> Flashed:
    with stopped(port, running_firmware(port)) as transport:
        native_arch(transport)
        files = open_files(transport)
        staged = Installer(files, survey(files)).roll_back()
    return _see_it_start(port, staged)


def _build_while_feeding(files: BoardFiles, recipe: Recipe, arch: str | None) -> Build:
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(build, recipe, arch)
        while wait([building], timeout=0.5).not_done:
            files.exec("feed()")
        return building.result()


def _see_it_start(port: Port, staged: Staged) -> Flashed:
    config, on_trial = staged.release.config, staged.how in ("beside", "rollback")
    try:
        board = _first_answer(port, _TRIAL_S if on_trial else _START_S)
    except NoAnswer:
        if on_trial and (reason := _why_it_failed(port, None)):
            raise RolledBack(
                f"Build {config['build']} failed its health check: {reason}; the gates of {port.name} stay off"
                " until you flash one that works."
            ) from None
        raise
    answers = board.details["build"]
    if (answers, board.description.bench) != (config["build"], config["bench"]):
        if on_trial and (reason := _why_it_failed(port, board)):
            _first_answer(port, _START_S)
            raise RolledBack(
                f"Build {config['build']} failed its health check: {reason}; {port.name} went back to build"
                f" {answers} by itself, so correct the firmware and flash again."
            )
        raise BoardError(
            f"The board restarted into build {answers!r} and not {config['build']};"
            " remove any boot.py or balancer/*.py that takes the firmware's place."
        )
    sent, count = staged.sent, len(config["files"]) + 2
    return Flashed(board, answers, count, list(sent), sum(sent.values()), staged.moved_main_to, staged.how)


def _first_answer(port: Port, timeout_s: float) -> Board:
    """From a version that is not on trial."""
    link, deadline_s = Link(port), port.now_s() + timeout_s
    while (left_s := deadline_s - port.now_s()) > 0:
        try:
            while not link.frames and port.now_s() < deadline_s:
                link.receive(deadline_s - port.now_s())
            if not str(link.command("describe", 1).get("build")).startswith(ON_TRIAL):
                return Board(port)
            resume_s = port.now_s() + _ASK_S
            while port.now_s() < resume_s:
                link.receive(resume_s - port.now_s())
            link.frames.clear()
        except NoAnswer:
            link.frames.clear()
        except Disconnected:
            port.reconnect(left_s)
    raise link.no_answer()


def _why_it_failed(port: Port, running: Board | None) -> str | None:
    with stopped(port, running) as transport:
        reason = open_files(transport).read(FAILURE)
    return reason.decode(errors="replace")[:300] if reason else None
