"""The dashboard in headless Chromium."""

import contextlib
import re
import shutil
from urllib.parse import urlsplit

import pytest

from browser import chromium, dashboard
from evencell.device.telemetry import Fault
from evencell.device.updates import Event
from evencell.monitor.web.history import MemoryHistory
from evencell.monitor.web.live import LiveBoards
from evencell.recording.reader import Reader
from made_up import BOOT_UTC_S, HOSTILE, batch, monitoring, record, sample, source
from serving import Obedient, serving
from support import long

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect
expect.set_options(timeout=120_000)  # only turns a hang into a failure
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not on the PATH")


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """It fails a test whose page raised, or asked anything of another host."""
    opened, errors, hosts = browser.new_page(timezone_id="UTC"), [], set()
    opened.set_default_timeout(120_000)
    opened.on("pageerror", lambda error: errors.append(error))
    opened.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    yield opened
    opened.close()
    assert not errors and hosts == {"127.0.0.1"}


@contextlib.contextmanager
def shown(page, feed, token=""):
    boards = LiveBoards(MemoryHistory())
    with serving(boards, token) as url, monitoring([feed], [boards]) as monitor:
        page.goto(url)
        yield monitor


def test_bars_flow_charts_and_commands_of_two_boards(page):
    feed = Obedient(source("a", "COM1", name="left"), source("b", "COM2", name="right"), gates_on=True)
    with shown(page, feed):
        expect(page.locator(".cell b")).to_have_text(["3.700", "3.600", "3.650", "3.650"])
        expect(page.locator("#tiles b").first).to_have_text("100 mV")
        expect(page.locator("#flow")).to_have_text(
            re.compile(r"Giving\s*cell 1\s*switching.*Taking\s*cell 2", re.S)
        )
        high, low = (page.locator(".track i").nth(cell).bounding_box() for cell in (0, 1))
        assert high["height"] > 50 and high["y"] + high["height"] == pytest.approx(low["y"], abs=1)
        page.locator(".cell").nth(2).click()
        expect(page.locator("#legend .key")).to_have_text(
            ["1: 3.700", "2: 3.600", "4: 3.650", "all: 3.600 to 3.700"]
        )
        page.get_by_role("button", name="right").click()
        expect(page.locator("h1")).to_have_text("right")
        page.click("#stop")
        expect(page.locator("#answer")).to_contain_text("right took stop")
        page.click("#stop-all")
        expect(page.locator("#answer")).to_contain_text("All 2 boards took stop")
    assert feed.commands[0] == ("b", "stop") and sorted(feed.commands[1:]) == [("a", "stop"), ("b", "stop")]


@long
def test_a_link_to_a_board_that_is_missing_shows_no_other(page):
    feed = Obedient(source("a", name="left"))
    with shown(page, feed):
        page.goto(f"{page.url}?board=b")
        expect(page.locator("#about")).to_contain_text("The chosen board has not answered")
        expect(page.locator("#start")).to_be_hidden()
        expect(page.get_by_role("button", name="left")).to_be_visible()
        feed.sources += (source("b", name="right"),)
        expect(page.locator("h1")).to_have_text("right")


def test_a_boards_words_stay_text(page):
    texts = {"name": HOSTILE, "converter": HOSTILE, "extras": (HOSTILE,), "modes": (HOSTILE,)}
    fault = Fault(HOSTILE, 1, HOSTILE)
    boards = (source("<b>&#", HOSTILE, **texts), source("b", HOSTILE, **texts))
    with shown(page, Obedient(*boards, faults=(fault,), extras={HOSTILE: 1}, mode=(HOSTILE,) * 4)) as monitor:
        monitor.publish(Event(BOOT_UTC_S, "fault", HOSTILE, "<b>&#"))
        page.click("summary")
        for place in ("h1", "#boards", "#about", "#alerts", "#readings", "#log", "#signal", "#cell-table"):
            expect(page.locator(place)).to_contain_text("</script><img src=x onerror=alert(1)>")
        page.click("#clear")
        expect(page.locator("#answer")).to_contain_text("<img src=x onerror=alert(1)>")
        expect(page.locator("#answer")).to_contain_text("took clear")
        assert page.locator("img").count() == 0


@long
def test_a_silent_board_and_a_dead_server_look_stale_until_they_return(page):
    feed, boards = Obedient(), LiveBoards(MemoryHistory())
    with monitoring([feed], [boards]):
        with serving(boards) as url:
            page.goto(url)
            expect(page.locator("#state")).to_contain_text("idle")
            feed.changes = None
            expect(page.locator("#alerts")).to_contain_text("The board is silent. The readings are 0:0")
            expect(page.locator("#state")).to_contain_text("stale")
            expect(page.locator("#cells")).to_have_css("filter", "grayscale(1)")
            expect(page.locator("#start")).to_be_disabled()
            feed.changes = {"valid": False}
            expect(page.locator("#start")).to_be_enabled()
            expect(page.locator(".cell b")).to_have_text(["?"] * 4)
        expect(page.locator("#alerts")).to_contain_text("No answer from the monitor")
        expect(page).to_have_title(re.compile("^stale"))
        page.click("#stop")
        expect(page.locator("#answer")).to_contain_text("stop failed")
        with serving(boards, port=urlsplit(url).port):
            expect(page.locator("#state")).to_contain_text("idle")
            expect(page.locator("#alerts")).to_be_empty()
    assert not feed.commands


@long
@pytest.mark.parametrize("count", [4, 24, 200])
def test_every_cell_fits_a_phone_and_stop_stays_in_sight(page, count):
    page.set_viewport_size({"width": 360, "height": 640})
    cell_v = [3.6 + cell / 1000 for cell in range(count)]
    with shown(page, Obedient(source(name="w" * 80, cell_count=count), cell_v=cell_v)):
        expect(page.locator(".cell:visible")).to_have_count(count)
        expect(page.locator("#legend")).to_contain_text(f"{count}: {cell_v[-1]:.3f}")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("#cells").bounding_box()["height"] < 640
        page.locator("#log").scroll_into_view_if_needed()
        expect(page.locator("#stop")).to_be_in_viewport()


@long
def test_the_page_asks_for_the_token_or_takes_it_from_the_address(page):
    with shown(page, Obedient(), token="0123456789abcdef"):
        page.fill("#token", "0123456789abcdef")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("pack")
        page.evaluate("sessionStorage.clear()")
        page.reload()
        expect(page.locator("#login")).to_be_visible()
        page.goto(f"{page.url}#token=0123456789abcdef")
        expect(page.locator("h1")).to_have_text("pack")
        assert "token" not in page.url


@long
def test_a_page_of_another_origin_cannot_command(page):
    feed, boards = Obedient(), LiveBoards(MemoryHistory())
    with serving(boards) as url, monitoring([feed], [boards]):
        page.route("http://127.0.0.1:*/other", lambda route: route.fulfill(body="", content_type="text/html"))
        with serving(LiveBoards(MemoryHistory())) as other:
            send = """url => fetch(url + 'api/1/command',
                {method: 'POST', mode: 'no-cors', body: '{"board": "e661", "command": "stop"}'}).catch(() => {})"""
            page.goto(f"{other}other")
            page.evaluate(send, url)
        assert not feed.commands
        page.goto(url)
        expect(page.locator("h1")).to_have_text("pack")
        page.evaluate(send, url)
        assert feed.commands == [("e661", "stop")]


@long
def test_a_recording_plays_zooms_and_goes_to_its_fault(page, tmp_path):
    fault = Fault("overvoltage", 2, "cell 2 is high")
    faulted = {"cell_v": (3.7, 4.3, 3.65, 3.65), "state": "fault", "faults": (fault,)}
    frames = [sample(tick, **(faulted if tick >= 5000 else {})) for tick in range(6001)]
    path = record(tmp_path / "a.db", batch(frames), Event(BOOT_UTC_S + 500, "fault", "it was high", "e661"))
    with dashboard("monitor", "--play", path, "--skip", 60) as (url, _):
        page.goto(url)
        expect(page.locator("#range")).to_have_text("0:10:00 from 2027-01-15 08:00:00")
        expect(page.locator("#place")).to_have_text(re.compile(r"08:01:(?!00)"))
        expect(page.locator("#commands")).to_be_hidden()
        box = page.locator("#cell-chart .u-over").bounding_box()
        page.mouse.move(box["x"] + box["width"] * 0.505, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 0.76, box["y"] + 50, steps=3)
        page.mouse.up()
        page.mouse.move(0, 0)
        expect(page.locator("#range")).to_have_text(re.compile(r"0:02:3\d from 2027-01-15 08:05:0\d"))
        page.locator("#cell-chart .u-over").dblclick()
        page.mouse.move(0, 0)
        expect(page.locator("#range")).to_contain_text("0:10:00")
        page.get_by_role("button", name="it was high").click()
        page.mouse.move(0, 0)
        expect(page.locator("#alerts")).to_contain_text("overvoltage (cell 2): cell 2 is high")
        expect(page.locator("#place")).to_contain_text("08:08:20")
        expect(page.locator("#range")).to_have_text("0:01:00 from 2027-01-15 08:07:40")
        page.select_option("#speed", "600")
        page.click("#play")
        expect(page.locator("#place")).to_contain_text("08:10:00")


@long
def test_the_buttons_stop_and_start_the_real_firmware_while_it_is_recorded(page, tmp_path):
    with dashboard("monitor", "--port", "virtual:zcs", "--record", tmp_path / "a.db") as (url, process):
        page.goto(url)
        expect(page.locator("#state")).to_contain_text("balancing")
        page.click("#stop")
        expect(page.locator("#state")).to_contain_text("stopped")
        expect(page.locator("#link")).to_have_text("gates off")
        page.click("#start")
        expect(page.locator("#state")).to_contain_text("balancing")
        page.check("#all-events")
        expect(page.locator("#log")).to_contain_text("The board took stop.")
    assert process.returncode == 0
    with Reader(tmp_path / "a.db") as recording:
        assert [event.details["command"] for event in recording.events(kinds=["command"])] == [
            "stop",
            "start",
        ]


@long
def test_the_demo_balances_in_the_page(page):
    with dashboard("demo", "--speed", 100) as (url, _):
        page.goto(url)
        expect(page.locator("#about")).to_contain_text("virtual board, 3 mAh cells")
        expect(page.locator("#state")).to_contain_text("idle")
        assert int(page.locator("#tiles b").first.inner_text().removesuffix(" mV")) < 30  # from 500
