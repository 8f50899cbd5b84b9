"""Cases that take no code: recording, running, updating and refusing them."""

import pytest

from evencell.errors import InputError
from evencell.hil.cases.case import load_case
from support import changed_firmware, evencell, evencell_json, long

FLYBACK = ("hil", "-b", "flyback", "-p", "virtual:flyback")
HEAD = 'version = 1\nkind = "gates"\nreference = "a.vcd"\n'


def test_an_update_is_explicit_and_shows_the_difference(tmp_path):
    evencell(*FLYBACK, "--record", tmp_path / "uneven", "--cells", "3.9,3.9,3.7,3.7")
    reference = tmp_path / "uneven.vcd"
    recorded, shorter = reference.read_bytes(), (*FLYBACK, "--suite", tmp_path, "--set=t1_ns=3400")

    (case,) = evencell_json(*shorter, status=1)["cases"]
    assert "G1" in case["summary"] and reference.read_bytes() == recorded
    printed = evencell(*shorter, "--update").stdout
    assert case["summary"] in printed and "Updated uneven.vcd." in printed
    assert reference.read_bytes() != recorded


@long
def test_each_kind_passes_again_under_noise_and_skips_on_another_board(tmp_path):
    (tmp_path / "log.csv").write_text(
        "t,V1,V2,V3,V4\n0,3.7,3.7,3.7,3.7\n1,3.7,3.7,3.8,3.8\n2,3.7,3.7,3.8,4.3\n"
    )
    for name, options in {"a": (), "b": ("--current",), "c": ("--log", tmp_path / "log.csv")}.items():
        evencell(*FLYBACK, "--record", tmp_path / name, *options)
    assert "exists" in evencell(*FLYBACK, "--record", tmp_path / "a", status=2).stderr
    assert evencell_json(*FLYBACK, "--suite", tmp_path, "--noise", 7)["passed"] == 3
    other = evencell("hil", "-b", "llc", "-p", "virtual:llc", "--suite", tmp_path, status=1)
    assert "3 skipped" in other.stdout and "nothing was checked" in other.stderr
    options = ("--suite", tmp_path / "c.case.toml", "--set=overvoltage_mv=4200", "--set=start_spread_mv=150")
    assert "-1.000 s: balancing" in evencell_json(*FLYBACK, *options, status=1)["cases"][0]["message"]


@long
def test_a_users_scope_capture_is_a_reference_and_is_never_overwritten(tmp_path):
    # 5 V drive, 100 kHz, P1 for 3.8 us and then P2 for 1.496 us, at 100 MS/s, from the middle of a period.
    rows = [(n * 10, (n * 10 + 7000) % 10_000) for n in range(6000)]
    text = "Time (ns),CH1 (V),CH2 (V)\n" + "".join(
        f"{t},{5 * (p < 3800)},{5 * (3800 <= p < 5296)}\n" for t, p in rows
    )
    (tmp_path / "scope.csv").write_text(text)
    (tmp_path / "scope.case.toml").write_text(
        HEAD.replace("a.vcd", "scope.csv")
        + '[stimulus]\ncell_v = [3.9, 3.9, 3.7, 3.7]\n[compare]\nmapping = { G1 = "CH1", G2 = "CH2" }\n'
    )
    assert evencell_json(*FLYBACK, "--suite", tmp_path)["passed"] == 1
    (case,) = evencell_json(*FLYBACK, "--suite", tmp_path, "--set=t1_ns=3400", "--update", status=1)["cases"]
    assert "never overwrites" in case["message"] and (tmp_path / "scope.csv").read_text() == text


@long
def test_gates_that_break_the_profiles_dead_time_are_not_recorded(tmp_path):
    edit = ("gates/zcs_table.py", 'gates["dead_time_ns"] *', '(gates["dead_time_ns"] - 80) *')
    options = ("--firmware", changed_firmware(tmp_path, edit), "--record", tmp_path / "cases" / "bad")
    assert "200 ns" in evencell("hil", "-b", "zcs", "-p", "virtual:zcs", *options, status=1).stderr
    assert not list((tmp_path / "cases").iterdir())


@long
@pytest.mark.parametrize(
    ("name", "words"),
    [("a.case.toml", "colour is no key"), ("a.toml", "rename it a.case.toml"), ("a.txt", "no case")],
)
def test_a_suite_that_cannot_run_is_bad_input(tmp_path, name, words):
    (tmp_path / name).write_text(HEAD + "colour = 1\n")
    assert words in evencell(*FLYBACK, "--suite", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty|version is missing"),
        ("version = 2", "newer than this evencell"),
        ("version = ", "not valid TOML"),
        ("x = " + "[" * 5000, "not valid TOML"),
        ("#" * 70_000, "65,536 bytes"),
        (HEAD + "[compare]\ntolerence = 1", "compare.tolerence is no key"),
        (HEAD + "[compare]\ntolerance_pct = 500", "from 0 to 100"),
        (HEAD + "[capture]\nresolution_ns = 12", "multiple of 8"),
        (HEAD + "[stimulus]\ncell_v = [nan]", "stimulus.cell_v is nan"),
        (HEAD + 'log = "a.csv"', "a gates case has no log"),
        (HEAD.replace("gates", "replay"), "needs its log"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_case_is_refused_by_name(tmp_path, text, words):
    (tmp_path / "a.case.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_case(tmp_path / "a.case.toml")
