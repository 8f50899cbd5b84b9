"""The campaign is clean on the shipped firmware, repeats from its seed, and fails for seeded defects."""

import pytest

from evencell.campaign.faults import CATALOGUE
from evencell.campaign.run import all_boards, run_once
from support import ROOT, changed_firmware, evencell, evencell_json, long

GATES_HIGH_AFTER_CTRL_C = ("app.py", "PULL_DOWN, value=0", "PULL_DOWN, value=1")
BLIND_TO_LIMITS = ("supervisor.py", "not sensor_fault and judge(converter)", "not sensor_fault")
LEASE_ENDS_ENABLED = ("gates/slave.py", "closing=True", "closing=False")
NO_CEILING = ("control/slave.py", "most_ma = state[_CEILING_MA]", "most_ma = 100_000")


def checks_failed(board, seed, fault, firmware=None):
    result = run_once(board, seed, [each for each in CATALOGUE if each.name == fault], firmware)
    return [violation["check"] for violation in result["violations"]]


@pytest.mark.parametrize(
    "defect, board, seed, fault, check",
    [
        (GATES_HIGH_AFTER_CTRL_C, "llc", 1, "ctrl_c", "shoot-through"),
        (BLIND_TO_LIMITS, "flyback", 4, "unplugged", "cell"),
        (LEASE_ENDS_ENABLED, "slave", 10, "hang", "cell"),
        (NO_CEILING, "slave", 14, "spi_miso_low", "current"),
    ],
)
def test_each_check_fails_for_a_defect_and_passes_without_it(tmp_path, defect, board, seed, fault, check):
    assert check in checks_failed(board, seed, fault, changed_firmware(tmp_path, defect))
    assert checks_failed(board, seed, fault) == []


def test_the_printed_command_repeats_a_run():
    summary = evencell_json("selftest", "campaign", "--runs", 3, "--board", "flyback", "-b", "slave-stm32")
    run = summary["results"][1]
    assert (summary["runs"], summary["failed"], run["board"]) == (3, 0, "slave-stm32")
    assert run["faults"]
    assert evencell_json(*run["command"].split()[1:])["results"] == [run]


def test_a_violation_is_told_and_fails_the_command(tmp_path):
    options = ("--runs", 1, "--board", "llc", "--fault", "ctrl_c")
    firmware = changed_firmware(tmp_path, GATES_HIGH_AFTER_CTRL_C)
    done = evencell("selftest", "campaign", *options, "--firmware", firmware, status=1)
    assert "VIOLATION shoot-through" in done.stdout and "1 of 1 run(s) broke a limit" in done.stdout


def test_an_unknown_fault_is_refused():
    assert "open_wire" in evencell("selftest", "campaign", "--fault", "gremlins", status=2).stderr


def test_cells_without_resistance_are_refused(tmp_path):
    text = (ROOT / "boards" / "flyback.toml").read_text()
    (tmp_path / "ideal.toml").write_text(text.replace("resistance_mohm = 25", "resistance_mohm = 0"))
    done = evencell("selftest", "campaign", "--runs", 1, "--board", tmp_path / "ideal.toml", status=2)
    assert "simulation.resistance_mohm" in done.stderr


@long
@pytest.mark.parametrize("board", all_boards())
def test_a_short_campaign(board):
    results = [run_once(board, seed) for seed in range(1, 8)]
    assert any(result["converting_s"] for result in results)
    assert [(result["seed"], result["violations"]) for result in results if result["violations"]] == []
