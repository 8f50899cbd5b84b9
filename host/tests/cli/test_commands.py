"""The command line, as a user runs it."""

import json
import subprocess
import sys

import pytest

from evencell.device.export import write_folder
from evencell.profiles.build import Build, Recipe, build
from evencell.profiles.load import load_profile
from support import evencell, evencell_json, served


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_under_standard_output_gets_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "evencell", "boards"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert "free some space" in done.stderr and len(done.stderr.splitlines()) == 1
    assert done.returncode == 2


def test_demo_converges():
    result = evencell_json("demo")
    assert result["state"] == "idle" and result["elapsed_s"] > 10 and result["peak_current_a"] <= 3
    assert max(result["initial_cell_v"]) - min(result["initial_cell_v"]) > 0.4
    assert max(result["final_cell_v"]) - min(result["final_cell_v"]) < 0.025
    assert sum(result["final_cell_v"]) == pytest.approx(sum(result["initial_cell_v"]), abs=0.1)


def test_boards_and_build(tmp_path):
    assert "zcs" in [entry["name"] for entry in evencell_json("boards")]
    write_folder(
        Build("", {"evencell.json": b'{"files": ["balancer/old.mpy"]}', "balancer/old.mpy": b""}), tmp_path
    )
    evencell("build", "--board", "zcs", "--out", tmp_path, "--set", "dwell_cycles=50")
    written = {p.relative_to(tmp_path).as_posix(): p.read_bytes() for p in tmp_path.rglob("*") if p.is_file()}
    assert written == build(Recipe(load_profile("zcs", ["dwell_cycles=50"]))).files
    assert json.loads(written["evencell.json"])["gates"]["dwell_cycles"] == 50


def test_monitor_prints_json_or_plain_lines_when_piped():
    arguments = ("monitor", "--port", "virtual:zcs", "--duration", "2", "--speed", "50")
    frames = [json.loads(line) for line in evencell(*arguments, "--json").stdout.splitlines()]
    assert {"board", "seq", "time_s", "state", "cell_v", "faults"} <= set(frames[0])
    assert [frame["seq"] for frame in frames] == list(range(frames[0]["seq"], frames[0]["seq"] + len(frames)))
    text = evencell(*arguments).stdout
    assert "state=balancing" in text and "\x1b" not in text


def test_capture_draws_and_writes(tmp_path):
    files = [tmp_path / f"gates.{suffix}" for suffix in ("vcd", "csv", "png")]
    options = ["--window=0,150us", *(f"--out={path}" for path in files)]
    text = evencell("capture", "-p", "virtual:zcs", *options).stdout
    assert "resolution of 16 ns" in text and "S67" in text and "100 µs" in text and "200 µs" not in text
    assert files[2].read_bytes().startswith(b"\x89PNG") and "$enddefinitions" in files[0].read_text()
    rows = [line.split(",") for line in files[1].read_text().splitlines()[1:]]
    cycles = [(b[1], b[4]) for a, b in zip(rows, rows[1:], strict=False) if (a[5], b[5]) == ("0", "1")]  # noqa: RUF007
    assert len(cycles) > 20 and set(cycles) == {("1", "0"), ("0", "1")}


def test_a_working_day_with_one_board():
    with served("--blank", "--speed", "5") as url:
        assert "MicroPython prompt" in evencell("status", "-p", url, status=1).stderr
        assert evencell_json("flash", "-b", "zcs", "-p", url)["state"] == "balancing"
        assert evencell_json("stop", "-p", url)["state"] == "idle"
        assert evencell_json("set", "overvoltage_mv=12400", "-p", url)["settings"]["overvoltage_mv"] == 12400
        assert "cell 1 is above" in evencell("status", "-p", url, status=1).stdout
        assert "latched" in evencell("start", "-p", url, status=1).stderr
        assert evencell_json("clear", "-p", url, status=1)["faults"][0]["cell"] == 1
        assert "must be below" in evencell("set", "stop_spread_mv=500", "-p", url, status=2).stderr
        evencell("set", "--reset", "-p", url)
        evencell("clear", "-p", url)
        fitted = evencell_json("calibrate", "--cells", "12.5745,12.0695,12.423,12.221", "-p", url)
        assert fitted["channels"] == ["cell 1", "cells 1-2", "cells 1-3", "cells 1-4", "bus"]
        assert fitted["gain"] == pytest.approx([1.01] * 4 + [1], abs=0.0005)
        assert "differs" in evencell("hil", "-b", "zcs", "--set", "t1_ns=15000", "-p", url, status=2).stderr
        assert "not marked as a bench" in evencell("hil", "-b", "zcs", "--bench", "-p", url, status=2).stderr
        assert evencell_json("start", "-p", url)["state"] == "balancing"
        assert evencell_json("status", "-p", url)["history"][0]["name"] == "overvoltage"


def test_stock_mpremote_gets_a_repl_and_the_firmware_comes_back(tmp_path):
    def mpremote(*arguments):
        command = [sys.executable, "-m", "mpremote", "connect", url, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout

    with served() as url:
        assert mpremote("exec", "import sys; print(sys.implementation.name, 6 * 7)").split() == [
            "micropython",
            "42",
        ]
        mpremote("cp", ":evencell.json", str(tmp_path / "copy.json"))
        assert json.loads((tmp_path / "copy.json").read_text())["name"] == "zcs"
        mpremote("reset")
        assert evencell_json("status", "-p", url)["faults"] == []


@pytest.mark.parametrize("command", [["status"], ["stop"], ["monitor", "--duration=0.3"], ["capture"]])
def test_bench_mode_shows_in_every_status(command):
    status = 0 if command[0] in ("stop", "capture") else 1
    assert "bench" in evencell(*command, "-p", "virtual:zcs,bench", status=status).stdout.lower().replace(
        ",bench", ""
    )


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("demo --board nothing", "no board named 'nothing'; `evencell boards`"),
        ("demo --speed nan", "above 0"),
        ("simulate -b zcs --cells 12,12", "needs 4"),
        ("flash -b zcs --set dead_time_ns=0 -p /nowhere", "too little"),
        ("set start_spread=5 -p /nowhere", "did you mean start_spread_mv"),
        ("capture -p virtual:zcs --out trace.jpg", "vcd"),
        ("capture -p virtual:zcs --module 3", "from 1 to 2"),
        ("monitor -p /nowhere --set overvoltage_mv=13000", "only simulated boards"),
        ("simulate -b zcs --load-scale 2", "only goes with --load"),
        ("virtual -b zcs --listen 7000x", "HOST:PORT"),
        ("virtual -b zcs --listen 0.0.0.0:0", "--allow-remote"),
        ("hil -b zcs -p virtual:zcs -k nothing_at_all", "No case matches"),
        ("status -p emulator:zcs --micropython-uf2 /nowhere.uf2", "nowhere.uf2"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, complaint):
    (line,) = evencell(*arguments.split(), status=2).stderr.splitlines()
    assert complaint in line
