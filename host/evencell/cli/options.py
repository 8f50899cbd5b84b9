"""Options and output that several commands share."""

import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.device.board import Board

_Command = TypeVar("_Command", bound=Callable[..., None])


def option(flags: str, metavar: str, text: str) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=text)


def switch(flags: str, text: str) -> Any:
    return typer.Option(*flags.split(), help=text)


def board_option(text: str = "A shipped profile's name, or a path.") -> Any:
    return option("--board -b", "B", text)


def port_option(text: str) -> Any:
    return option("--port -p", "P", text)


def out_option(text: str) -> Any:
    return option("--out -o", "FILE", text)


def plot_option(text: str) -> Any:
    return option("--out -o --plot", "FILE", text)


def with_options(options: dict[str, tuple[Any, Any]]) -> Callable[[_Command], _Command]:
    """Puts these, each an annotation and its default, in the place of a command's `**` parameter."""

    def decorate(command: _Command) -> _Command:
        parameters = list(inspect.signature(command).parameters.values())[:-1] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
            for name, (kind, default) in options.items()
        ]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


_PORTS = (
    "A board's name or serial number, a serial device, a pyserial URL, virtual:BOARD, emulator:BOARD or"
    " can:INTERFACE:CHANNEL. Default: the only attached board."
)

BoardName = Annotated[str, board_option()]
PortName = Annotated[str | None, port_option(_PORTS)]
PortNames = Annotated[list[str] | None, port_option(f"{_PORTS} Repeatable.")]
RecordedBoardName = Annotated[
    str | None, option("--recorded-board", "NAME", "One board of a recording, by serial number or name.")
]
Overrides = Annotated[list[str] | None, option("--set", "KEY=VALUE", "Override a profile key. Repeatable.")]
AsJson = Annotated[bool, switch("--json", "Print JSON.")]
Bench = Annotated[bool, switch("--bench", "For a board with no power stage; allows injection.")]
Firmware = Annotated[Path | None, option("--firmware", "DIR", "Use this copy of the firmware's source.")]
Image = Annotated[Path | None, option("--micropython-uf2", "FILE", "The image that an emulator port boots.")]
Module = Annotated[int, option("--module", "N", "Which group of pins.")]
Skip = Annotated[float, option("--skip", "S", "Begin this far into the recording.")]
Wait = Annotated[float, option("--wait", "S", "Queue this long for a locked port.")]


def report(as_json: bool, document: Any, *lines: str) -> None:
    from evencell.text import printable

    print(json.dumps(document) if as_json else "\n".join(printable(line) for line in lines), flush=True)


def table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]


def parse_volts(text: str, flag: str, count: int) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(0 <= value <= 60 for value in values):
        raise InputError(
            f"{flag} needs {count} voltage(s) from 0 to 60 V, with commas between and a decimal point."
        )
    return values


def parse_address(text: str, flag: str) -> tuple[str, int]:
    """A port alone is on loopback."""
    host, _, number = text.rpartition(":")
    if not number.isdecimal() or len(number) > 5 or int(number) > 65535:
        raise InputError(f"{flag} needs PORT or HOST:PORT, such as 127.0.0.1:9000, and not {text!r}.")
    return host.strip("[]") or "127.0.0.1", int(number)


def check_positive(value: float | None, flag: str) -> None:
    if value is not None and not (0.001 <= value <= 1e9):
        raise InputError(f"{flag} must be a number above 0 (from 0.001 to a billion).")


def refuse(values: dict[str, Any], why: str) -> None:
    """For flags that would otherwise be ignored. None stands for one that was not given."""
    if given := [flag for flag, value in values.items() if value is not None]:
        raise InputError(f"{given[0]} {why}; leave it out.")


@contextmanager
def connect(port_name: str | None, image: Path | None) -> Iterator["Board"]:
    from evencell.device.board import Board
    from evencell.device.ports import open_port

    with open_port(port_name, image=image) as port:
        yield Board(port)
