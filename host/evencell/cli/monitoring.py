"""What monitor and demo share: running a monitor, and serving its dashboard."""

import contextlib
import os
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from evencell.cli.options import option, parse_address, switch
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.device.ports import Port
    from evencell.monitor.core import Feed, Sink
    from evencell.monitor.web.access import Access
    from evencell.monitor.web.api import Boards

_WEB_PORT = 8642

Web = Annotated[bool, switch("--web", f"Serve a dashboard on 127.0.0.1:{_WEB_PORT}.")]
WebListen = Annotated[
    str | None,
    option(
        "--web-listen", "[HOST:]PORT", "Serve it on this address. Beyond loopback, set EVENCELL_WEB_TOKEN."
    ),
]


def run_monitor(feeds: "list[Feed]", sinks: "list[Sink]") -> int:
    """Returns the exit status. Ctrl-C is its ordinary end."""
    from evencell.monitor.core import Monitor

    running = Monitor(feeds, sinks)
    running.run()
    return 1 if any(sample.faults for sample in running.latest.values()) else 0


def web_access(web: bool, listen: str | None) -> "Access | None":
    """None if no dashboard is wanted."""
    from evencell.monitor.web.access import TOKEN_VARIABLE, Access

    if not web and listen is None:
        return None
    address = ("127.0.0.1", _WEB_PORT) if listen is None else parse_address(listen, "--web-listen")
    return Access(*address, os.environ.get(TOKEN_VARIABLE, ""), may_move=listen is None)


def serve_dashboard(exits: contextlib.ExitStack, access: "Access", boards: "Boards") -> None:
    from evencell.monitor.web.api import Api
    from evencell.monitor.web.server import Server

    try:
        server = Server(access, Api(boards))
    except InputError:
        if not access.may_move:
            raise
        server = Server(replace(access, port=0), Api(boards))
    exits.callback(server.close)
    # Never the token itself, which would end up in a service's log.
    asks = " It asks for the token." if access.token else ""
    print(f"The dashboard is at {server.url} until Ctrl-C.{asks}", file=sys.stderr, flush=True)


def watch_in_browser(access: "Access", port: "Port", note: str, duration_s: float | None) -> int:
    """For a board that is open already. Returns the exit status."""
    from evencell.monitor.lines import LinesSink
    from evencell.monitor.live import LiveFeed
    from evencell.monitor.web.history import MemoryHistory
    from evencell.monitor.web.live import LiveBoards

    boards = LiveBoards(MemoryHistory(), note)
    with contextlib.ExitStack() as exits:
        serve_dashboard(exits, access, boards)
        return run_monitor([LiveFeed(lambda: port, port.name, duration_s)], [LinesSink(None), boards])
