"""A progress bar for flashing, on standard error and only on a terminal."""

from rich.console import Console
from rich.progress import Progress

from evencell.device.flash import Flashed, flash
from evencell.device.ports import Port
from evencell.profiles.build import Recipe


def flash_with_progress(port: Port, recipe: Recipe) -> Flashed:
    console = Console(stderr=True)
    # mpremote's stray prints are silenced by swapping sys.stdout, which rich must then leave alone.
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Flashing", total=None)
        return flash(port, recipe, lambda sent, total: bar.update(task, completed=sent, total=total))
