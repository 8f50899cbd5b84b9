"""The fixtures of the HIL suite."""

from collections.abc import Iterator
from typing import Any

import pytest

from evencell.device.board import Board
from evencell.hil.rig import Rig
from evencell.profiles.common import Profile


class HilPlugin:
    def __init__(self, board: Board, profile: Profile) -> None:
        self.cases: dict[str, dict[str, Any]] = {}
        self._rig = Rig(board, profile)

    @pytest.fixture
    def rig(self) -> Iterator[Rig]:
        self._rig.reset()
        yield self._rig
        self._rig.board.command("stop")
        if self._rig.has_circuit:
            assert not self._rig.circuit.stage.shoot_through, "the gates shorted the power stage"

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" or not report.passed:
            reason = report.longrepr[2] if isinstance(report.longrepr, tuple) else report.longreprtext
            if self.cases.get(report.nodeid, {}).get("outcome") != "failed":
                self.cases[report.nodeid] = {
                    "name": report.nodeid,
                    "outcome": report.outcome,
                    "message": reason,
                }
