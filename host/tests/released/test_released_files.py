"""Files that users keep still open, whole and with their values.

evencell 0.1.0 wrote v1/, with `design` and a virtual board; the cell log and case-keys/ are made up. Never change a
file there or write it anew: a new version of a format gets a new folder.
"""

import gzip
import json
import shutil
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import evencell
from evencell.cli import app
from evencell.device.board import Board
from evencell.device.lead_up import fetch_lead_up
from evencell.device.names import load_names
from evencell.device.transport import raw_repl
from evencell.hil.cases.case import load_case
from evencell.profiles.load import load_profile
from evencell.profiles.system import load_board
from evencell.recording.writer import Writer
from evencell.waveforms.read import read_capture
from made_up import batch, sample
from support import evencell_json, long, simulated_port

V1 = Path(__file__).with_name("v1")
ZCS = str(V1 / "profiles" / "zcs.toml")
SERIAL = "826e164ade6b3204"
OVERVOLTAGE = (evencell.Fault("overvoltage", 2, "cell 2 is above its voltage limit"),)


def narrowed(now, then):
    """`now` without the keys that have been added since."""
    if isinstance(then, dict):
        return {key: narrowed(now[key], value) for key, value in then.items()}
    if isinstance(then, list):
        return [narrowed(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_holds_all_of(model, path):
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert narrowed(model.model_dump(), written) == written


@pytest.mark.parametrize(
    "name", ["zcs", "llc", "flyback", "dual-cell", "hierarchical-master", "hierarchical-slave"]
)
def test_a_profile_keeps_every_value(name):
    path = V1 / "profiles" / f"{name}.toml"
    assert_holds_all_of(load_profile(str(path)), path)


def test_a_system_file_finds_its_members():
    system = load_board(str(V1 / "profiles" / "hierarchical.toml"))
    assert (system.cells.count, system.simulation.capacity_mah) == (24, 200_000)
    assert [slave.cells.count for slave in system.slaves] == [8, 8, 8]


def test_new_firmware_takes_over_a_boards_settings_calibration_history_and_lead_up():
    with simulated_port("simulation.cell_v=[12.0, 12.0]", board=ZCS) as port:  # which trips no limit
        with raw_repl(port) as transport:
            for path in (V1 / "board").iterdir():
                transport.fs_writefile(path.name, path.read_bytes())
        port.simulation.power_cycle()
        board = Board(port)
        now = board.settled_sample()
        calibration, history = board.command("calibration")["calibration"], board.command("history")["faults"]
        kept = fetch_lead_up(board)
    assert board.description.settings.items() >= {"overvoltage_mv": 12900, "start_spread_mv": 77}.items()
    assert (calibration["gain_ppm"], calibration["point"]) == (
        [1003217, 999609, 1000000],
        [[12460, 12500], [25560, 25550]],
    )
    assert not now.faults and now.cell_v[0] == pytest.approx(12 * 12.5 / 12.46, abs=0.005)
    assert history == [[1, 2, 16, 1]]
    assert (kept.faults, kept.fault_time_s, len(kept.samples)) == (OVERVOLTAGE, 16.6, 168)
    assert kept.samples[0].cell_v == (12.46, 13.1) and kept.samples[-1].state == "fault"


def test_board_names(monkeypatch):
    monkeypatch.setenv("EVENCELL_NAMES", str(V1 / "names.json"))
    assert load_names() == {SERIAL: "left"}


@pytest.fixture
def recording(tmp_path):
    """Two runs of `monitor --record`, with a fault between. run.jsonl is what they printed."""
    (path := tmp_path / "run.db").write_bytes(gzip.decompress((V1 / "run.db.gz").read_bytes()))
    return path, [json.loads(line) for line in (V1 / "run.jsonl").read_text().splitlines()]


def test_a_recording_plays_as_the_monitor_printed_it(recording):
    path, printed = recording
    done = CliRunner().invoke(app, ["monitor", "--play", str(path), "--speed", "1000", "--json"])
    played = [json.loads(line) for line in done.stdout.splitlines()]
    close = [frame | {"utc_s": pytest.approx(frame["utc_s"], abs=0.002, rel=0)} for frame in printed]
    assert narrowed(played, printed) == close


def test_a_recording_takes_more_frames_and_keeps_its_arrays_summaries_and_events(recording):
    path, printed = recording
    writer = Writer(path)
    writer.add(batch([sample(1)]))
    writer.close()
    with evencell.Recording(path) as opened:
        old, new = opened.boards()
        run, chart = opened.series("left"), opened.envelope("left", buckets=1)
        events = opened.events("left", kinds=["gap", "fault"])
    assert (old.serial, old.frames, new.frames) == (SERIAL, len(printed), 1)
    assert run.cell_v.tolist() == [frame["cell_v"] for frame in printed]
    assert chart.high["pulse_ns"].tolist() == [max(frame["extras"]["pulse_ns"] for frame in printed)]
    assert chart.mean["cell2_v"] == pytest.approx(run.cell_v[:, 1].mean())
    details = {event.kind: event.details for event in events}
    assert details == {"gap": {"cause": "not_recording"}, "fault": printed[-1]["faults"][0]}


@pytest.mark.parametrize("path", sorted(V1.glob("case*/*.case.toml")), ids=lambda path: path.name)
def test_a_hil_case_keeps_every_value(path):
    assert_holds_all_of(load_case(path), path)


def test_the_reference_of_a_current_case():
    (current,) = read_capture(V1 / "cases" / "tank.csv").channels
    assert (current.unit, current.time_s[2], current.values[2]) == ("A", 1.5e-6, 0.02835)


def test_the_reference_of_a_gates_case():
    reference = read_capture(V1 / "cases" / "gives.vcd")
    assert [channel.name for channel in reference.channels] == ["S1", "S2", "S3", "S4", "S58", "S67"]
    pulse = reference.channel("S58")
    assert (pulse.time_s[1:3] * 1e9).round().tolist() == [48, 15680] and pulse.values[:3].tolist() == [
        0,
        1,
        0,
    ]


@long
def test_hil_cases_of_each_kind_still_pass(tmp_path):
    cases = shutil.copytree(V1 / "cases", tmp_path / "cases")
    outcome = evencell_json("hil", "--board", ZCS, "--port", f"virtual:{ZCS}", "--suite", cases)
    assert (outcome["passed"], outcome["failed"]) == (3, 0)
