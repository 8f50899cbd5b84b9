"""Stops a board for a visit at the raw REPL, such that it starts again even if the host never comes back."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

from balancer import protocol
from balancer.update.trial import CONFIG, GUARD_MS
from evencell.device.board import Board
from evencell.device.board_files import BoardFiles
from evencell.device.ports import Disconnected, Port
from evencell.device.transport import Transport, raw_repl
from evencell.errors import BoardError, InputError

_LISTEN_S = 0.35  # three of the slowest ticks


class OtherConverter(InputError):
    """The profile is not for the power stage that the board is set up for."""

    def __init__(self, port_name: str, installed: str, wanted: str) -> None:
        self.danger = (
            f"{port_name} is set up for the {installed} converter, and {wanted} gate signals can short that"
            " power stage"
            if installed != wanted
            else f"{port_name} is set up for other gate pins than this profile's, which can short its power stage"
        )
        super().__init__(
            f"{self.danger}; if the board is wired for this profile now, use `evencell flash --yes`."
        )


def running_firmware(port: Port) -> Board | None:
    """Listens for telemetry first, which settles the matter sooner than a command's time-out."""
    port.write(b"\r")
    heard, deadline_s = b"", port.now_s() + _LISTEN_S
    while port.now_s() < deadline_s and not heard.endswith(b">>> "):
        heard = heard[-4096:] + port.read(deadline_s - port.now_s())
        if any(protocol.decode(line) for line in heard.split(b"\n")[:-1]):
            with contextlib.suppress(BoardError):
                return Board(port, timeout_s=1)
            break
    return None


@contextlib.contextmanager
def stopped(port: Port, running: Board | None) -> Iterator[Transport]:
    """The raw REPL. However the visit ends, the board starts what it then has.

    But one that was found at the prompt is not started on what may be another power stage.
    """
    if running:
        with contextlib.suppress(BoardError):  # Ctrl-C stops it all the same
            running.link.command("update", timeout_s=1)
    try:
        with raw_repl(port) as transport:
            try:
                yield transport
            except BaseException as error:
                with contextlib.suppress(BoardError):
                    port.write(b"\x03")  # out of a half-sent command
                    port.read(0.1)
                    if running or not isinstance(error, OtherConverter):
                        transport.restart()
                    else:
                        transport.exit_raw_repl()
                raise
            transport.restart()
    except Disconnected as error:
        raise Disconnected(f"The link to {port.name} broke; check the cable and flash again.") from error


def open_files(transport: Transport, check: Callable[[dict[str, Any]], object] = len) -> BoardFiles:
    """Where evencell is installed, this parks its gates and starts the watchdog.

    `check` sees the installed profile first, since the watchdog would start a board that it refuses.
    """
    files = BoardFiles(transport)
    with contextlib.suppress(ValueError, KeyError, TypeError):
        config = json.loads(files.read(CONFIG) or b"")
        check(config)
        files.exec(f"guard({GUARD_MS}); park({config['gate_gpios']!r})")
    return files
