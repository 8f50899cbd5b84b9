"""monitor."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from evencell.cli.options import AsJson, Image, Overrides, PortName, check_positive

if TYPE_CHECKING:
    from evencell.monitor.watch import View

commands = typer.Typer()


def choose_view(as_json: bool, subtitle: str = "", interval_s: float = 1.0) -> "View":
    from evencell.monitor.lines import JsonLines, PlainLines

    if as_json:
        return JsonLines(sys.stdout)
    if not sys.stdout.isatty():
        return PlainLines(sys.stdout, interval_s)
    from rich.console import Console

    from evencell.monitor.terminal import TerminalView

    return TerminalView(Console(), subtitle)


@commands.command()
def monitor(
    port: PortName = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help="End after this many seconds.")] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Run a simulated board this fast.")] = 1.0,
    overrides: Overrides = None,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Show the cells live. Prints plain lines when piped."""
    from evencell.device.ports import Port, SimulatedPort, open_port
    from evencell.monitor.watch import watch

    check_positive(duration, "--duration")
    check_positive(speed, "--speed")

    def opener() -> Port:
        opened = open_port(port, overrides=overrides or [], image=image)
        if isinstance(opened, SimulatedPort):
            opened.set_speed(speed)
        return opened

    last = watch(opener, choose_view(as_json), duration)
    raise typer.Exit(1 if last and last.faults else 0)
