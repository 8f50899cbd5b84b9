"""virtual."""

import contextlib
from typing import Annotated

import typer

from evencell.cli.options import (
    AsJson,
    Bench,
    BoardName,
    Overrides,
    check_positive,
    option,
    parse_address,
    report,
    switch,
)

commands = typer.Typer()


@commands.command()
def virtual(
    board: BoardName,
    listen: Annotated[str, option("--listen", "[HOST:]PORT", "Port 0 picks a free one.")] = "127.0.0.1:0",
    speed: Annotated[float, option("--speed", "X", "Times real time.")] = 1.0,
    blank: Annotated[bool, switch("--blank", "Start with MicroPython alone.")] = False,
    bench: Bench = False,
    allow_remote: Annotated[
        bool, switch("--allow-remote", "Listen beyond loopback. Whoever connects can run code as you.")
    ] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Serve a virtual board for other programs, such as mpremote."""
    from evencell.profiles.build import Recipe
    from evencell.profiles.system import load_board
    from evencell.sim.launch import launch
    from evencell.sim.server import open_listener, serve

    check_positive(speed, "--speed")
    host, number = parse_address(listen, "--listen")
    recipe = Recipe(load_board(board, overrides or []), bench)
    with (
        open_listener(host, number, allow_remote) as listener,
        contextlib.closing(launch("virtual", recipe, blank=blank)) as simulation,
        contextlib.suppress(KeyboardInterrupt),  # its ordinary end
    ):
        url = f"socket://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        hint = f"Try `evencell monitor --port {url}` or `mpremote connect {url} ls`. Ctrl-C ends it."
        name = recipe.profile.name
        report(as_json, {"board": name, "url": url}, f"Serving {name} at {url}", hint)
        serve(simulation, listener, speed)
