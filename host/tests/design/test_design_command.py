"""The design command, its files, and the HIL suite on what it writes."""

import shlex

import pytest

from evencell.design import files
from evencell.design.procedure import design
from evencell.errors import InputError
from evencell.profiles.load import load_profile
from support import evencell, evencell_json, long

FAR_FROM_THE_PAPER = {
    "zcs": "--current 500m --gap 50m --frequency 50k --cells 4 --chemistry nmc --quality 6",
    "llc": "--current 2 --frequency 200k --cells 12 --leakage 100n --inductance-tolerance 5"
    " --capacitance-tolerance 5 --winding-resistance 10m --cell-resistance 5m",
    "flyback": "--peak-current 5 --frequency 40k --cells 6 --chemistry lfp --inductance-tolerance 10",
    "hierarchical": "--cells 12 --capacity 50 --load 50 --spread 6 --coverage 95 --coverage-of string"
    " --link-frequency 250k --port-frequency 70k",
    "dual-cell": "--power 15 --aux-voltage 24 --frequency 50k --peak-current 30 --offset 5 --resistance 12m",
}


def test_the_profile_has_the_design_and_the_command_that_makes_it_again(tmp_path):
    out, again = tmp_path / "mine.toml", tmp_path / "again" / "mine.toml"
    result = evencell_json("design", "dual-cell", "--power", "25W", "--out", out)
    steps = {step["key"]: step for step in result["steps"]}
    profile = load_profile(str(out))
    assert result["met"] and result["written"] == [str(out)] and steps["leakage"]["unit"] == "H"
    assert (profile.name, profile.settings["power_mw"]) == ("mine", 25_000)
    assert profile.transformer.leakage_nh == pytest.approx(1e9 * steps["leakage"]["value"])

    command = out.read_text("utf-8").partition("Made by:")[2].partition("#\n")[0]
    again.parent.mkdir()
    shown = evencell(*shlex.split(command.replace("\\\n", "").replace("#", ""))[1:], "-o", again).stdout
    assert again.read_bytes() == out.read_bytes() and "Turns ratio n" in shown


def test_an_unmet_design_exits_with_1_and_writes_nothing(tmp_path):
    done = evencell("design", "llc", "--leakage", "2uH", "--out", tmp_path / "a.toml", status=1)
    assert "FAILS" in done.stdout and "--leakage" in done.stderr and "would meet it" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_system_is_written_whole_and_over_no_file_unasked(tmp_path):
    sheet, out = design("hierarchical", {"cells": "12"}), tmp_path / 'my "pack".toml'
    (mine := tmp_path / 'my "pack"-slave.toml').write_text("mine")
    with pytest.raises(InputError, match="--force"):
        files.write(sheet, out)
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
    assert sorted(files.write(sheet, out, overwrite=True)) == sorted(tmp_path.iterdir())
    master, slave = (load_profile(f"{out}/{member}") for member in ("master", "slave2"))
    assert (master.can.packs, slave.cells.count, slave.can.pack) == (2, 6, 2)
    assert master.plan.link_rating_ma == slave.links.limit_ma == 1000 * sheet.steps["link_rating"].value


@pytest.mark.parametrize("name", ["a.txt", "missing/a.toml", "folder.toml", "x" * 300 + ".toml"])
def test_refuses_an_unfit_path(tmp_path, name):
    (tmp_path / "folder.toml").mkdir()
    with pytest.raises(InputError):
        files.write(design("dual-cell"), tmp_path / name, overwrite=True)


@long
@pytest.mark.parametrize("far", [False, True], ids=["paper", "far"])
@pytest.mark.parametrize("converter", FAR_FROM_THE_PAPER)
def test_the_profile_passes_hil(tmp_path, converter, far):
    out = tmp_path / "made.toml"
    evencell("design", converter, *FAR_FROM_THE_PAPER[converter].split() * far, "--out", out)
    for board in [f"{out}/master", f"{out}/slave2"] if converter == "hierarchical" else [out]:
        outcome = evencell_json("hil", "--board", board, "--port", f"virtual:{board}")
        assert outcome["failed"] == 0 and outcome["passed"] >= 30
