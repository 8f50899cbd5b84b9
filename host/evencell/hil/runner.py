"""Runs the shipped suite, or a user's own, on one board or spread over several."""

import contextlib
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TextIO

import pytest

from evencell.errors import BoardError, InputError
from evencell.hil import plugin
from evencell.hil.report import check_output_path
from evencell.hil.results import Results
from evencell.hil.rig import Rig
from evencell.hil.setup import Setup
from evencell.profiles.load import load_profile
from evencell.shipped_files import HIL_TESTS
from evencell.text import printable


class Unfinished(BoardError):
    """A worker died, or a test ended the run."""


@dataclass(frozen=True)
class Plan:
    suites: Sequence[Path] = ()  # none: the shipped one
    select: str | None = None
    first: str | None = None  # cases with this in their name go first
    stop_at_failure: bool = False
    each_board: bool = False  # runs every case, in place of its share
    update: bool = False
    junit: Path | None = None
    html: Path | None = None


class _Opened:
    """A pytest plug-in that hands over a board which is open already, and puts the cases in order."""

    def __init__(self, rig: Rig, first: str | None) -> None:
        self._rig, self._first = rig, first

    def pytest_configure(self, config: pytest.Config) -> None:
        config.stash[plugin.RIG] = self._rig

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        if first := self._first:
            items.sort(key=lambda item: first not in item.nodeid)


class _ShortNames:
    """A pytest plug-in that leaves the way to site-packages out of the shipped cases' names."""

    def pytest_configure(self, config: pytest.Config) -> None:
        config.cwd_relative_nodeid = lambda nodeid: nodeid  # type: ignore[method-assign]


def run_suite(setup: Setup, plan: Plan, log: TextIO) -> dict[str, Any]:
    profile, results = load_profile(setup.board, setup.overrides), Results()
    arguments = [*setup.as_options(), *_suite_arguments(plan, profile.converter), *_plan_arguments(plan)]
    port = setup.port_of(0, max(len(setup.ports), 1))
    plugins: list[object] = [results] if plan.suites else [results, _ShortNames()]
    with contextlib.ExitStack() as stack:
        if len(setup.ports) > 1:
            # A worker that died has left its board to the heartbeat, and no other takes its place.
            arguments += ["-p", "xdist", f"-n={len(setup.ports)}", "--max-worker-restart=0"]
            arguments += ["--dist=each"] * plan.each_board
            where = ", ".join(setup.ports)
        else:
            rig = stack.enter_context(setup.rig(port))
            plugins.append(_Opened(rig, plan.first))
            where = rig.board.port.name + (" (BENCH)" if rig.bench else "")
        print(printable(f"HIL suite for {profile.converter} on {where}"), file=log, flush=True)
        with contextlib.redirect_stdout(log):
            status = pytest.main(arguments, plugins=plugins)
    _check_ending(status, results, plan)
    boards = list(results.boards.values())
    return {
        "board": profile.name,
        "port": ", ".join(setup.ports) or ", ".join(board["port"] for board in boards),
        "bench": any(board["bench"] for board in boards),
        "boards": boards,
        **results.counts(),
        "cases": [{k: v for k, v in asdict(case).items() if k != "figures"} for case in results.cases],
    }


def _suite_arguments(plan: Plan, converter: str) -> list[str]:
    arguments = ["-c", str(HIL_TESTS / "pytest.ini"), "--disable-plugin-autoload", "-p", plugin.__name__]
    if not plan.suites:
        return [*arguments, str(HIL_TESTS / "common"), str(HIL_TESTS / converter)]
    for suite in plan.suites:
        _check_suite(suite)
    paths = [suite.resolve() for suite in plan.suites]
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in paths])
    return [*arguments, f"--rootdir={root}", f"--confcutdir={root}", *map(str, paths)]


def _check_suite(suite: Path) -> None:
    """pytest would pass over a case with the wrong ending without a word."""
    if not os.path.exists(suite):
        raise InputError(f"There is no {suite}; --suite takes a folder of cases, or one case.")
    for path in suite.rglob("*.toml") if suite.is_dir() else [suite]:
        if path.suffix == ".toml" and not path.name.lower().endswith(plugin.CASE_SUFFIX) and path.is_file():
            with contextlib.suppress(OSError), path.open("rb") as file:
                if re.search(rb"(?m)^reference *=", file.read(4096)):
                    raise InputError(f"{path} looks like a case; rename it {path.stem}{plugin.CASE_SUFFIX}.")


def _plan_arguments(plan: Plan) -> list[str]:
    check_output_path(plan.junit)
    check_output_path(plan.html)
    options = {"-k": plan.select, "--junit-xml": plan.junit, "--evencell-html": plan.html}
    flags = {"-x": plan.stop_at_failure, "--evencell-update": plan.update}
    return [f"{name}={value}" for name, value in options.items() if value] + [f for f in flags if flags[f]]


def _check_ending(status: int, results: Results, plan: Plan) -> None:
    if results.interrupted:
        raise KeyboardInterrupt
    if results.no_board:
        exit_status, sentence = results.no_board
        raise (InputError if exit_status == InputError.exit_status else BoardError)(sentence)
    if results.uncollected:
        raise InputError(f"Cannot load {results.uncollected[0].rstrip('.')}; correct that file.")
    if status in (pytest.ExitCode.NO_TESTS_COLLECTED, pytest.ExitCode.USAGE_ERROR):
        if plan.select:
            raise InputError(f"No case matches {plan.select!r}; change or leave out -k.")
        raise InputError(
            f"The suite has no case that loads; it needs files named *{plugin.CASE_SUFFIX} or test_*.py."
        )
    if not results.finished and not (plan.stop_at_failure and results.counts()["failed"]):
        raise Unfinished("The suite did not run to its end; the board is stopped.")
