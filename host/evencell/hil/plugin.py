"""The pytest plug-in: the `rig` fixture, `.case.toml` files as tests, and the HTML report.

pytest loads it wherever evencell is installed, so it imports next to nothing until a test asks for a board.
PYTEST_DONT_REWRITE
"""

import contextlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from evencell.errors import EvencellError
from evencell.hil.results import Results
from evencell.hil.setup import Setup

if TYPE_CHECKING:
    from evencell.hil.rig import Rig

CASE_SUFFIX = ".case.toml"
RIG = pytest.StashKey["Rig"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("evencell", "evencell hardware-in-the-loop tests")
    Setup.add_options(group)
    group.addoption("--evencell-html", metavar="FILE", type=Path, help="Write a report with overlays.")
    group.addoption("--evencell-update", action="store_true", help="Replace the references that differ.")


def pytest_configure(config: pytest.Config) -> None:
    if not config.option.evencell_board or hasattr(config, "workerinput"):
        return
    from evencell.device.signals import signals_as_interrupts
    from evencell.hil.report import check_output_path

    try:
        Setup.from_options(config).port_of(0, max(len(getattr(config.option, "tx", None) or ()), 1))
        check_output_path(config.option.evencell_html)
    except EvencellError as error:
        raise pytest.UsageError(str(error)) from None
    if not any(isinstance(plugin, Results) for plugin in config.pluginmanager.get_plugins()):
        config.pluginmanager.register(Results())
    stack = contextlib.ExitStack()
    stack.enter_context(signals_as_interrupts())
    config.add_cleanup(stack.close)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config: pytest.Config) -> int | None:
    """One for each board."""
    return len(config.option.evencell_port or [None]) if config.option.evencell_board else None


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if not file_path.name.lower().endswith(CASE_SUFFIX) or not parent.config.option.evencell_board:
        return None
    from evencell.hil.cases.collect import CaseFile

    return CaseFile.from_parent(parent, path=file_path)


@pytest.fixture(scope="session")
def session_rig(request: pytest.FixtureRequest) -> Iterator["Rig"]:
    """The board, locked and checked once. Unlike `rig`, it is not reset between tests."""
    config = request.config
    if RIG in config.stash:  # `evencell hil` has opened it
        yield config.stash[RIG]
        return
    worker = getattr(config, "workerinput", {"workerid": "gw0", "workercount": 1})
    with contextlib.ExitStack() as stack:
        try:
            setup = Setup.from_options(config)
            port = setup.port_of(int(worker["workerid"][2:]), worker["workercount"])
            config.stash[RIG] = stack.enter_context(setup.rig(port))
        except EvencellError as error:
            raise NoBoard(error) from None
        yield config.stash[RIG]


@pytest.fixture
def rig(session_rig: "Rig", request: pytest.FixtureRequest) -> Iterator["Rig"]:
    """The board, stopped and without a fault. It is stopped again after the test."""
    session_rig.reset()
    yield session_rig
    if request.session.exitstatus == pytest.ExitCode.INTERRUPTED:
        return  # perhaps in the middle of a step of a simulation; the session's end stops a real board
    session_rig.board.command("stop")
    if session_rig.has_circuit and session_rig.circuit.stage.shoot_through:
        session_rig.circuit.stage.shoot_through = False  # or every later case would be blamed too
        pytest.fail("The gates shorted the power stage.", pytrace=False)


class NoBoard(pytest.fail.Exception):  # type: ignore[name-defined,misc]
    def __init__(self, error: EvencellError) -> None:
        super().__init__(str(error), pytrace=False)
        self.exit_status = error.exit_status


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Plain data on the report, which pytest-xdist carries from a worker to the controller."""
    rig, extras = item.config.stash.get(RIG, None), dict[str, Any]()
    if rig and call.when == "setup":
        item.user_properties.append(("port", rig.board.port.name))
    report = yield
    if call.excinfo and isinstance(call.excinfo.value, NoBoard):
        extras["no_board"] = [call.excinfo.value.exit_status, str(call.excinfo.value)]
        if item.config.option.evencell_board:
            item.session.shouldfail = "there is no board to test"
    if rig:
        extras |= {"board": rig.identity(), "notes": rig.notes}
        if item.config.option.evencell_html:
            extras["figures"] = [(figure.title, figure.svg()) for figure in rig.figures]
        rig.figures, rig.notes = [], []
    if extras:
        report.evencell = extras  # type: ignore[attr-defined]
    return report
