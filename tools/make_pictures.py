"""Makes the pictures of the terminal view and the dashboard in docs/, from virtual boards."""

import contextlib
import io
import threading
import time
from functools import partial
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser
from rich.console import Console
from rich.terminal_theme import MONOKAI

from browser import chromium
from evencell.device.ports import Port, SimulatedPort, open_port
from evencell.monitor.core import Monitor
from evencell.monitor.live import LiveFeed
from evencell.monitor.panel import Panel
from evencell.monitor.web.access import Access
from evencell.monitor.web.api import Api
from evencell.monitor.web.history import MemoryHistory
from evencell.monitor.web.live import LiveBoards
from evencell.monitor.web.server import Server
from evencell.profiles.system import load_board

DOCS = Path(__file__).resolve().parents[1] / "docs"
BOARDS = ("zcs", "flyback", "flyback-7")
RUN_S = 45  # of the first board's time
COLUMNS, ROWS = 80, 24
_PAGE = """<body style="margin: 0"><pre style="width: {columns}ch; margin: 0; padding: 14px; color: {{foreground}};
background: {{background}}; font: 16px/19px 'DejaVu Sans Mono', monospace">{{code}}</pre>"""


class UnattendedPanel(Panel):
    """Offers its keys, but takes over no terminal."""

    def open(self, monitor: Monitor) -> None:
        self.monitor, self._read_keys = monitor, list

    def tick(self) -> None:
        pass

    def close(self) -> None:
        pass


def small_cells(board: str) -> Port:
    capacity_mah = load_board(board, []).simulation.demo_capacity_mah
    port = open_port(f"virtual:{board}", overrides=[f"simulation.capacity_mah={capacity_mah}"])
    assert isinstance(port, SimulatedPort)
    port.set_speed(2 if board == BOARDS[0] else 0.5)
    return port


def save(picture: bytes, name: str) -> None:
    """With a palette, which makes it a third of the size."""
    image = Image.open(io.BytesIO(picture)).convert("RGB")
    image.quantize(255, Image.Quantize.MAXCOVERAGE).save(DOCS / name, optimize=True)
    print(f"docs/{name}: {(DOCS / name).stat().st_size // 1000} kB")


def picture_terminal(browser: Browser, panel: Panel) -> None:
    console = Console(file=io.StringIO(), record=True, width=COLUMNS, force_terminal=True)
    for line in panel.lines(COLUMNS, ROWS - 1):
        console.print(line, no_wrap=True, overflow="crop")
    page = browser.new_page()
    page.set_content(
        console.export_html(theme=MONOKAI, code_format=_PAGE.format(columns=COLUMNS), inline_styles=True)
    )
    save(page.locator("pre").screenshot(), "terminal.png")


def picture_dashboard(browser: Browser, url: str) -> None:
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.goto(url)
    page.wait_for_selector("#signal-chart canvas")
    page.wait_for_selector("#link.on")
    save(page.screenshot(full_page=True), "dashboard.png")
    page.close()


def main() -> None:
    panel, boards = UnattendedPanel(Console()), LiveBoards(MemoryHistory())
    monitor = Monitor([LiveFeed(partial(small_cells, board)) for board in BOARDS], [panel, boards])
    running = threading.Thread(target=monitor.run)
    with chromium() as browser, contextlib.closing(Server(Access("127.0.0.1", 0), Api(boards))) as server:
        running.start()
        try:
            while running.is_alive() and not _has_run(boards):
                time.sleep(0.2)
            picture_dashboard(browser, server.url)
        finally:
            monitor.stop()
            running.join()
        picture_terminal(browser, panel)


def _has_run(boards: LiveBoards) -> bool:
    state = boards.state("", None)
    return len(state["boards"]) == len(BOARDS) and state["board"]["time_s"] >= RUN_S


if __name__ == "__main__":
    main()
