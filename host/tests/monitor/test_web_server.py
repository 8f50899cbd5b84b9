"""The dashboard's server: who may ask, its limits, and its answers."""

import contextlib
import http.client
import json
import socket
import time
from concurrent.futures import Future
from urllib.parse import urlsplit

import numpy as np
import pytest
from typer.testing import CliRunner

from evencell.cli import app
from evencell.cli.monitoring import serve_dashboard
from evencell.device.updates import Event
from evencell.errors import BoardError, InputError
from evencell.monitor.core import Monitor
from evencell.monitor.lines import sample_record
from evencell.monitor.recorder import Recorder
from evencell.monitor.web import live, server
from evencell.monitor.web.access import Access
from evencell.monitor.web.history import MemoryHistory, RecordedHistory
from evencell.monitor.web.live import LiveBoards
from evencell.monitor.web.played import PlayedBoards
from evencell.recording.reader import Reader
from made_up import ABOUT, BOOT_UTC_S, batch, monitoring, record, sample, source, until
from serving import Obedient, serving

TOKEN = "0123456789abcdef"


def ask(url, path, body=None, **headers):
    """The status and the answer. A command comes from the page's own origin, unless Origin is given."""
    headers = {"Origin": url.rstrip("/") if body is not None else None} | headers
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    headers = {name.replace("_", "-"): value for name, value in headers.items() if value is not None}
    connection.request("GET" if body is None else "POST", path, body, headers)
    with connection.getresponse() as response:
        return response.status, (json.load(response) if "json" in response.headers["Content-Type"] else None)


def order(name="start", **changes):
    return json.dumps({"board": "e661", "command": name, "clock_s": time.time()} | changes)


def connect(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60)


@pytest.fixture(scope="module")
def site():
    feed, boards = Obedient(), LiveBoards(MemoryHistory())
    with serving(boards) as url, monitoring([feed], [boards]):
        until(lambda: boards.state("", None)["board"])
        yield url, feed.commands


@pytest.mark.parametrize(
    "host", ["0.0.0.0", "::", "", "0", "192.0.2.1", "bench.example", "127.0.0.1.example"]
)
def test_an_address_beyond_loopback_needs_a_token(host):
    with pytest.raises(InputError, match="EVENCELL_WEB_TOKEN"):
        Access(host, 0)  # which opens no socket
    assert Access(host, 0, TOKEN).host == host


@pytest.mark.parametrize("token", ["", "short", "has a space in the middle"])
def test_the_command_refuses_before_any_socket_or_file(token, monkeypatch, tmp_path):
    monkeypatch.setattr(server.Server, "__init__", lambda *_: pytest.fail("it made a server"))
    arguments = ["monitor", "-p", "virtual:zcs", "--record", tmp_path / "a.db", "--web-listen", "0.0.0.0:0"]
    done = CliRunner().invoke(app, list(map(str, arguments)), env={"EVENCELL_WEB_TOKEN": token})
    assert isinstance(done.exception, InputError) and "EVENCELL_WEB_TOKEN" in str(done.exception)
    assert not list(tmp_path.iterdir())


def test_a_port_that_is_taken_is_an_error_unless_it_is_the_default(site, capsys):
    taken, boards = urlsplit(site[0]).port, LiveBoards(MemoryHistory())
    with contextlib.ExitStack() as exits:
        with pytest.raises(InputError, match="choose another --web-listen"):
            serve_dashboard(exits, Access("127.0.0.1", taken), boards)
        serve_dashboard(exits, Access("127.0.0.1", taken, may_move=True), boards)
        url = next(word for word in capsys.readouterr().err.split() if word.startswith("http:"))
        assert ask(url, "/api/1/state")[1]["boards"] == []  # the other server has one


def test_with_a_token_nothing_but_the_page_comes_without_it():
    with serving(LiveBoards(MemoryHistory()), TOKEN) as url:
        assert ask(url, "/")[0] == 200
        for given in (None, "Bearer ", f"Bearer {TOKEN}0", TOKEN, "Bearer é"):
            assert ask(url, "/api/1/state", Authorization=given)[0] == 401
            assert ask(url, "/api/1/history", Authorization=given)[0] == 401
            assert ask(url, "/api/1/command", order(), Authorization=given)[0] == 401
        right = {"Authorization": f"Bearer {TOKEN}"}
        assert ask(url, "/api/1/state", Host="bench.example", **right)[0] == 200
        assert ask(url, "/api/1/command", order(), Origin="http://other.example", **right)[0] == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "localhost.example", "Origin": "http://localhost.example"},
        {"Host": "a@127.0.0.1", "Origin": "http://a@127.0.0.1"},
    ],
)
def test_another_site_gets_no_data_and_sends_no_command(site, headers):
    url, commands = site
    commands.clear()
    assert ask(url, "/api/1/state", **headers)[0] == 403
    assert ask(url, "/api/1/command", order(), **headers)[0] == 403
    assert ask(url, "/api/1/command", order(), Origin=None)[0] == 403
    assert not commands
    assert ask(url, "/api/1/command", order(), Host="localhost:9", Origin="http://localhost:9")[0] == 200
    assert commands == [("e661", "start")]


def test_only_a_stop_is_taken_from_a_page_that_is_out_of_date(site):
    url, commands = site
    commands.clear()
    for name, status in (("start", 409), ("clear", 409), ("stop", 200)):
        assert ask(url, "/api/1/command", order(name, clock_s=time.time() - 60))[0] == status
    assert commands == [("e661", "stop")]


def test_a_start_that_is_held_up_is_withdrawn_and_a_stop_is_not(monkeypatch):
    monkeypatch.setattr(live, "_ANSWER_S", 0.01)
    feed, boards, futures = Obedient(), LiveBoards(MemoryHistory()), {"start": Future(), "stop": Future()}
    feed.command = lambda key, name: futures[name]
    with monitoring([feed], [boards]):
        until(lambda: boards.state("", None)["board"])
        for name in futures:
            with pytest.raises(BoardError, match=name):
                boards.command("e661", name)
    assert futures["start"].cancelled() and not futures["stop"].cancelled()


def test_bad_requests_get_a_sentence(site):
    url, commands = site
    commands.clear()
    for body in (
        "",
        "[]",
        "[" * 1000,
        '{"board": 1}',
        order("force"),
        order([]),
        order(clock_s="x"),
        b"\xff",
    ):
        assert ask(url, "/api/1/command", body)[0] == 400
    for query in ("points=2001", "points=-1", "width_s=nan", "end_s=x", "cells=1+2+3+4+5+6+7+8+9"):
        status, answer = ask(url, f"/api/1/history?board=e661&{query}")
        assert status == 400 and answer["error"].endswith(".")
    assert ask(url, "/api/1/command", order(board="other"))[0] == 409
    assert ask(url, "/api/1/command", "", Content_Length="1025")[0] == 413
    assert ask(url, "/", Cookie="a" * server.MOST_HEAD_BYTES)[0] == 431
    assert {ask(url, path)[0] for path in ("/../server.py", "/server.py", "/api/1/command")} == {404}
    assert not commands


def test_a_connection_that_never_finishes_is_cut(site, monkeypatch):
    monkeypatch.setattr(server, "LONGEST_CONNECTION_S", 0.2)
    with connect(site[0]) as stuck:
        stuck.sendall(b"GET / HTTP/1.1\r\nHo")
        assert stuck.recv(1) == b""


def test_stuck_browsers_hold_up_neither_the_recording_nor_a_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "LONGEST_CONNECTION_S", 1000)
    recorder, feed = Recorder(tmp_path / "a.db"), Obedient()
    with Reader(tmp_path / "a.db") as recording:
        boards = LiveBoards(RecordedHistory(recording))
        with serving(boards) as url, monitoring([feed], [boards, recorder]):
            until(lambda: recording.span("e661") and boards.state("", None)["board"])
            stuck = [connect(url) for _ in range(server.MOST_CONNECTIONS + 1)]
            assert stuck[0].recv(1) == b""  # the oldest made room
            before_s = recording.span("e661")[1]
            until(lambda: recording.span("e661")[1] > before_s + 1)
            assert ask(url, "/api/1/command", order("stop"))[0] == 200
            for connection in stuck:
                connection.close()
        assert recording.series().seq.tolist() == list(range(feed.ticks))


def test_the_state_is_that_of_the_board_asked_for_and_as_in_the_monitors_json():
    (boards := LiveBoards(MemoryHistory())).open(Monitor([], []))
    boards.take(batch([stopped := sample(0, stopped=True)]))
    assert boards.state("e661", None)["board"].items() >= sample_record(ABOUT, stopped).items()
    assert boards.state("other", None)["board"] is None


def test_a_board_is_stale_after_an_outage_or_mere_silence(monkeypatch):
    (boards := LiveBoards(MemoryHistory())).open(Monitor([], []))
    monkeypatch.setattr(live, "SILENCE_S", 1000)
    boards.take(batch([sample(0)]))
    boards.take(Event(0, "unplugged", "It is unplugged.", "e661"))
    boards.take(Event(0, "busy", "It is in use.", "", "COM7"))
    assert boards.state("", None)["board"]["stale"] == "It is unplugged."
    assert boards.state("", None)["troubles"] == ["COM7: It is in use."]
    boards.take(batch([sample(1)]))
    assert boards.state("", None)["board"]["stale"] is None
    monkeypatch.setattr(live, "SILENCE_S", -1)
    assert boards.state("", None)["board"]["stale"] == "The board is silent."


@pytest.mark.parametrize("kept_in", ["memory", "file"])
def test_a_chart_keeps_a_spike_and_a_gap_and_the_log_its_fault(kept_in, tmp_path):
    ticks = [*range(3000), *range(6000, 9000)]
    frames = [sample(tick, (3.7, 4.4 if tick == 1234 else 3.6, 3.65, 3.65)) for tick in ticks]
    updates = [batch(frames[start : start + 100]) for start in range(0, len(frames), 100)]
    updates += [Event(BOOT_UTC_S + n, "gap" if n else "fault", f"number {n}", "e661") for n in range(300)]
    with Reader(record(tmp_path / "a.db", *updates)) as recording:
        boards = LiveBoards(MemoryHistory() if kept_in == "memory" else RecordedHistory(recording))
        for update in updates:
            boards.take(update)
        with serving(boards) as url:
            whole = ask(url, "/api/1/history?board=e661&points=9&cells=1")[1]
            near = ask(url, f"/api/1/history?board=e661&cells=2&width_s=2&end_s={BOOT_UTC_S + 124}")[1][
                "chart"
            ]
    assert whole["chart"]["pack"]["high"] == [3.7, 4.4, 3.7, None, None, None, 3.7, 3.7, 3.7]
    assert whole["chart"]["signals"].keys() == {"cell1_v", "spread_v"}
    assert [event["message"] for event in whole["faults"]] == ["number 0"]
    assert (len(whole["events"]), whole["events"][0]["message"]) == (200, "number 299")
    spike_s = near["utc_s"][np.argmax(near["signals"]["cell2_v"]["high"])]
    assert spike_s - BOOT_UTC_S == pytest.approx(123.4, abs=0.1)


def test_memory_drops_the_oldest_frames_and_takes_a_new_flash():
    history = MemoryHistory(most_bytes=5000)
    for start in range(0, 10_000, 500):
        history.take(batch(map(sample, range(start, start + 500))))
    history.take(batch([sample(10_000, (3.1,) * 6)], source(cell_count=6)))
    first_s, last_s = history.span("e661")
    assert BOOT_UTC_S + 500 < first_s < last_s - 100 and last_s == BOOT_UTC_S + 1000
    lows = history.envelope("e661", first_s, last_s, 2).low
    assert lows["cell1_v"].tolist() == [3.7, 3.1] and np.isnan(lows["cell6_v"][0])


def test_playback_gives_the_frame_at_any_time_and_takes_no_command(tmp_path):
    frames = [sample(tick) for tick in (*range(600), *range(5000, 5010))]
    path = record(tmp_path / "a.db", batch(frames[:600]), batch(frames[600:]))
    with Reader(path) as recording, serving(PlayedBoards(recording, RecordedHistory(recording))) as url:
        for at_s, seq in ((-5, 0), (51.15, 511), (51.2, 512), (1e9, 5009), (300, 599)):
            state = ask(url, f"/api/1/state?at_s={BOOT_UTC_S + at_s}")[1]
            assert (state["board"]["seq"], bool(state["board"]["stale"])) == (seq, at_s == 300)
        assert state["recording"]["resumes_s"] == BOOT_UTC_S + 500
        assert ask(url, "/api/1/command", order("stop")) == (
            409,
            {"error": "A recording takes no commands."},
        )


def test_a_skip_past_the_end_is_refused(tmp_path):
    path = record(tmp_path / "a.db", batch(map(sample, range(101))))
    done = CliRunner().invoke(app, ["monitor", "--play", str(path), "--skip", "11"])
    assert isinstance(done.exception, InputError) and "lasts only 10.0 s" in str(done.exception)
