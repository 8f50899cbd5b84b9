"""Gathers what became of each case, from this process or from pytest-xdist's workers."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pytest

from evencell.text import printable

OUTCOMES = ("failed", "passed", "skipped")


@dataclass
class Result:
    name: str
    outcome: str = "passed"
    summary: str = ""  # the one line of the message that says why
    message: str = ""
    port: str = ""
    duration_s: float = 0
    notes: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)  # title and SVG


class Results:
    """A pytest plug-in."""

    def __init__(self) -> None:
        self.boards: dict[str, dict[str, Any]] = {}  # by worker
        self.no_board: tuple[int, str] | None = None  # an exit status and its sentence
        self.uncollected: list[str] = []
        self.finished = False
        self.interrupted = False  # by the user
        self.started = datetime.now().astimezone()
        self._cases: dict[tuple[str, str], Result] = {}

    @property
    def cases(self) -> list[Result]:
        return list(self._cases.values())

    def counts(self) -> dict[str, int]:
        return {name: sum(case.outcome == name for case in self.cases) for name in OUTCOMES}

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self.uncollected.append(f"{report.nodeid}: {_summary(report)}")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        extras, worker = getattr(report, "evencell", {}), getattr(report, "worker_id", "")
        if "board" in extras:
            self.boards[worker] = extras["board"]
        self.no_board = self.no_board or extras.get("no_board")
        if report.when == "setup" and report.passed:
            return  # a case that is interrupted has no outcome
        case = self._cases.setdefault((report.nodeid, worker), Result(report.nodeid))
        case.port = self.boards.get(worker, {}).get("port", "")
        case.duration_s += report.duration
        case.notes += extras.get("notes", [])
        case.figures += extras.get("figures", [])
        if not report.passed and case.outcome != "failed":
            case.outcome, case.summary = report.outcome, _summary(report)
            case.message = case.summary if report.skipped else report.longreprtext

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        self.interrupted = excinfo.type is KeyboardInterrupt  # pytest ends its own runs with subclasses

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        for case in self.cases:
            if case.notes:
                terminalreporter.section(printable(case.name), sep="-")
                for line in case.notes:
                    terminalreporter.line(printable(line))

    def pytest_sessionfinish(self, session: pytest.Session, exitstatus: int) -> None:
        from evencell.hil.report import write_report

        self.finished = exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED) and not self.no_board
        if path := session.config.option.evencell_html:
            write_report(path, session.config.option.evencell_board, self)


def _summary(report: pytest.CollectReport | pytest.TestReport) -> str:
    if isinstance(report.longrepr, tuple):
        return report.longrepr[2]
    if crash := getattr(report.longrepr, "reprcrash", None):
        return str(crash.message).partition("\n")[0].removeprefix("Failed: ").removeprefix("AssertionError: ")
    lines = report.longreprtext.splitlines() or [""]
    return next((line[1:].strip() for line in reversed(lines) if line.startswith("E ")), lines[0])
