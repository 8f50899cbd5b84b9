"""Opens a week of 12 cells at 10 Hz in the dashboard, in Chromium, beside a recording of one hour."""

import argparse
import contextlib
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import needs
from browser import chromium, dashboard
from recording_week import SPIKE_MV, TARGET_S, write_week
from targets import verdict

if TYPE_CHECKING:
    from playwright.sync_api import Browser

RUNS = 3
_DRAWN = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def children_cpu_s() -> dict[int, float]:
    """Of the server, the browser and its driver."""
    import psutil

    used_s = {}
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            used_s[child.pid] = sum(child.cpu_times()[:2])
    return used_s


def open_once(browser: "Browser", path: Path) -> tuple[float, ...]:
    """The columns of the table, and the highest cell."""
    page = browser.new_page(viewport={"width": 1280, "height": 900})  # with nothing in its cache
    page.evaluate(_DRAWN)
    before_s, began_s = children_cpu_s(), time.perf_counter()
    with dashboard("monitor", "--play", path) as (url, _):
        served_s = time.perf_counter()
        with page.expect_response("**/history?*") as whole:
            page.goto(url, wait_until="commit")
        page.wait_for_function("() => document.querySelector('#signal-chart canvas') !== null")
        page.evaluate(_DRAWN)
        drawn_s = time.perf_counter()
        cpu_s = sum(used_s - before_s.get(pid, 0) for pid, used_s in children_cpu_s().items())
        highest_v = max(whole.value.json()["chart"]["pack"]["high"])
        clicked_s = time.perf_counter()
        with page.expect_response("**/history?*width_s=3600*") as hour:
            page.get_by_role("button", name="1 h").click()
        hour.value.body()
        page.evaluate(_DRAWN)
        zoomed_s = time.perf_counter()
        page.close()
    return served_s - began_s, drawn_s - served_s, drawn_s - began_s, cpu_s, zoomed_s - clicked_s, highest_v


def benchmark(week: Path, hour: Path) -> bool:
    if not week.exists():
        write_week(week)
    write_week(hour, 1)
    print(f"Seconds, median of {RUNS}; load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    print("      command    page    both its CPU    zoom")
    with chromium() as browser:
        for label, path in (("hour", hour), ("week", week)):
            runs = [open_once(browser, path) for _ in range(RUNS)]
            *times_s, highest_v = map(statistics.median, zip(*runs, strict=True))
            print(label, "".join(f"{time_s:8.2f}" for time_s in times_s), f"  highest {highest_v} V")
    met = times_s[2] < TARGET_S and highest_v == SPIKE_MV / 1000
    return verdict(met, f"{TARGET_S} s from the command to the charts, with the one-frame spike")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="FILE", help="write the week here, or reuse it")
    options = parser.parse_args()
    needs.packages("playwright", "psutil")
    needs.program("chromium")
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not benchmark(options.keep or Path(folder, "week.db"), Path(folder, "hour.db")))
