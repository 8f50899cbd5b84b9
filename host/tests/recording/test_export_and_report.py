"""export, report and lead-up."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
from pyarrow import parquet
from typer.testing import CliRunner

import evencell
from evencell.cli import app
from evencell.device.telemetry import Fault
from evencell.device.updates import Event
from evencell.monitor.core import Monitor
from evencell.monitor.live import LiveFeed
from evencell.monitor.recorder import Recorder
from made_up import BOOT_UTC_S, HOSTILE, batch, record, sample, source
from support import evencell_json, long, served, simulated_port

SHOWN = re.sub("[\n\x1b\ud800]", "?", HOSTILE)
LOW = (Fault("undervoltage", 2, HOSTILE),)


def run(*arguments):
    return json.loads(
        CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False).stdout
    )


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def findings(path, *options):
    (board,) = run("report", path, *options)["boards"]
    return board


@pytest.fixture
def hostile(tmp_path):
    odd = source("12e4", name=HOSTILE, converter=HOSTILE, cell_count=2, extras=("@x", "seq"))
    return record(
        tmp_path / "run.db",
        batch([sample(1), sample(2, valid=False, temperature_c=None)]),
        batch([sample(n, (3.7, 2.5), extras={"@x": -5, "seq": 9}, faults=LOW) for n in (3, 4)], odd),
        Event(BOOT_UTC_S + 0.3, "fault", HOSTILE, "12e4", "+port", {"name": HOSTILE, "cell": 2}),
    )


def test_csv_and_parquet_hold_the_frames_and_names_stay_text(hostile):
    run("export", hostile)
    first, blind, odd, _ = rows(hostile.with_suffix(".csv"))
    expected = {"utc": "2027-01-15T08:00:00.100Z", "board": "pack", "cell2_v": "3.6", "cell2_flow": "takes"}
    assert first.items() >= (expected | {"spread_v": "0.1", "bus_mv": "1", "'@x": ""}).items()
    assert (blind["cell1_v"], blind["valid"]) == ("", "0")
    expected = {
        "board": "pack",
        "name": "'" + SHOWN,
        "serial": "'12e4",
        "'@x": "-5",
        "seq": "3",
        "extra_seq": "9",
        "cell3_v": "",
    }
    assert odd.items() >= (expected | {"faults": "undervoltage:2"}).items()

    table = parquet.read_table(
        run("export", hostile, "-o", hostile.with_suffix(".parquet"))["written"][0]
    ).to_pydict()
    assert table["cell3_v"] == [3.65, None, None, None] and table["name"][2] == SHOWN
    assert table["utc"][0].timestamp() == BOOT_UTC_S + 0.1 and table["@x"] == [None, None, -5, -5]

    (event,) = rows(run("export", hostile, "--events")["written"][0])
    assert (event["message"], event["port"]) == ("'" + SHOWN, "'+port")
    assert run("export", hostile, "--recorded-board", "12e4", "--skip", "0.25")["rows"] == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["-o", "x.xlsx"], "no known format"),
        (["--skip", "99"], "no frames in that span"),
        (["--recorded-board", "x"], "no board 'x'"),
    ],
)
def test_bad_requests_write_nothing(hostile, options, words):
    with pytest.raises(evencell.InputError, match=words):
        run("export", hostile, *options)
    assert list(hostile.parent.iterdir()) == [hostile]


def test_a_recording_is_never_overwritten_by_its_export(tmp_path):
    path = record(tmp_path / "run.csv", batch([sample(1)]))
    with pytest.raises(evencell.InputError, match="the recording itself"):
        run("export", path)
    assert len(evencell.load(path)) == 1


def test_the_page_escapes_names(hostile):
    page = hostile.with_name(run("report", hostile)["written"][0].rpartition("/")[2]).read_text()
    assert "&lt;img src=x" in page and not re.search("<(img|script|link)|url\\(|https?:", page)


@long
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_in_a_browser_shows_names_as_text_and_fits_a_phone(hostile):
    playwright = pytest.importorskip("playwright.sync_api")
    out, requests = run("report", hostile)["written"][0], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": 360, "height": 700}
        )
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"file://{out}")
        assert page.locator("h2").all_text_contents() == ["pack", SHOWN]
        assert page.locator("img").count() == 0 and len(requests) == 1
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_small_cell_is_told_from_a_low_one_once_the_pack_is_cycled(tmp_path):
    """Cell 1 sits low. Cell 3 has 80 % of the others' capacity, and so moves 1.25 times as far."""
    drops_v = np.linspace(-0.3, 0.3, 600)
    cycled = [
        sample(n, (3.66 - drop, 3.7 - drop, 3.7 - 1.25 * drop, 3.7 - drop)) for n, drop in enumerate(drops_v)
    ]
    found = findings(record(tmp_path / "cycled.db", batch(cycled)))
    assert found["weakest_cell"] == 3 and found["cells"][2]["swing"] == pytest.approx(
        1.25 / 1.0625, abs=0.002
    )
    found = findings(tmp_path / "cycled.db", "--skip", 30, "--duration", 2)
    assert found["weakest_cell"] == 1 and "not cycled" in found["evidence"][-1]


def test_no_claim_is_made_without_evidence(tmp_path):
    level = [sample(n, (3.3, 3.301, 3.299, 3.3)) for n in range(50)]
    injected = [sample(n, (3.3, 2.0, 3.3, 3.3), injected=True) for n in range(50, 55)]
    found = findings(record(tmp_path / "level.db", batch(level + injected, source(chemistry="lfp"))))
    assert (found["weakest_cell"], found["moved_pct"], found["frames_left_out"]) == (None, None, 5)
    idle = record(tmp_path / "idle.db", batch([sample(1), sample(2, (3.7, 3.61, 3.65, 3.65))]))
    assert findings(idle)["moved_pct"] == 0
    assert findings(record(tmp_path / "blind.db", batch([sample(1, valid=False)])))["cells"] == []


def test_a_boards_own_currents_and_charge_are_used_and_gaps_count_for_nothing(tmp_path):
    about = source(cell_count=2, extras=("soc1_bp", "soc2_bp", "link1_ma"))
    ticks = [*range(361), *range(1000, 1360)]
    frames = [
        sample(
            n, (3.7, 3.6), gates_on=True, extras={"soc1_bp": 6000 - n, "soc2_bp": 4000 + n, "link1_ma": 2000}
        )
        for n in ticks
    ]
    path = record(tmp_path / "run.db", batch(frames, about))
    found = findings(path, "--capacity-mah", 1000)
    assert found["integrals"] == {"link1_mah": [40, 0]} and found["moved_mah"] == pytest.approx(135.9)


@long
def test_the_report_agrees_with_the_charge_that_the_simulated_circuit_moved(tmp_path):
    with simulated_port("capacity_mah=1") as port:
        stage = port.simulation.circuit.stage
        Monitor([LiveFeed(lambda: port, duration_s=60)], [Recorder(tmp_path / "run.db")]).run()
    found = findings(tmp_path / "run.db", "--capacity-mah", 1)
    assert [cell["gained_mah"] for cell in found["cells"]] == pytest.approx(
        [-c / 3.6 for c in stage.charge_c], abs=0.005
    )
    assert found["weakest_cell"] == 2 and 20 < found["converged_after_s"] < 50


@long
def test_lead_up_from_the_command_line(tmp_path):
    with served("--speed", "5") as url:
        assert evencell_json("lead-up", "-p", url)["samples"] == []
        evencell_json("set", "overvoltage_mv=12400", "-p", url)
        kept = evencell_json("lead-up", "-p", url, "-o", tmp_path / "before.csv")
    table = rows(tmp_path / "before.csv")
    assert kept["faults"][0]["cell"] == 1 and len(table) == len(kept["samples"]) > 10
    assert [(row["from_fault_s"], row["faults"]) for row in table[-3:-1]] == [
        ("-0.1", ""),
        ("0.0", "overvoltage:1"),
    ]


def test_the_weakest_cell_is_printed_with_its_evidence(tmp_path):
    path = record(tmp_path / "run.db", batch([sample(n, (3.7, 3.7, 3.5, 3.7)) for n in range(1, 9)]))
    printed = CliRunner().invoke(app, ["report", str(path)]).stdout
    assert "Cell 3 is the weakest" in printed and "may be a low state of charge" in printed


def test_boards_of_one_profile_are_told_apart(tmp_path):
    path = record(tmp_path / "run.db", *(batch([sample(1)], source(serial)) for serial in ("a1", "b2")))
    printed = CliRunner().invoke(app, ["report", str(path)]).stdout
    assert re.findall(r"^(.*): The spread", printed, re.MULTILINE) == ["pack a1", "pack b2"]
    assert re.findall(r"<h2>(.*)</h2>", path.with_suffix(".html").read_text()) == ["pack a1", "pack b2"]
