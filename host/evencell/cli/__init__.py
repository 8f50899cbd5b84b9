"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import errno
import gc
import io
import os
import sys
from typing import Annotated, NoReturn

import typer

from balancer import VERSION
from evencell.cli import (
    capture,
    compare,
    control,
    design,
    hil,
    inspect,
    install,
    recordings,
    replay,
    selftest,
    simulation,
    view,
    virtual,
)
from evencell.errors import EvencellError, InputError

app = typer.Typer(
    help="Flash, monitor and test active battery-cell balancers. New here? Try `evencell demo`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _group in (
    (simulation, virtual, design),
    (install, view, recordings, control),
    (hil, capture, replay, selftest, inspect, compare),
):
    for _module in _group:
        app.add_typer(_module.commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"evencell {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    from evencell.device.signals import signals_as_interrupts

    context.with_resource(signals_as_interrupts())  # and typer turns an interrupt into exit status 130


def main() -> None:
    gc.freeze()  # the modules live to the end, and searching them for garbage delays the exit
    # The models' matrices are tiny, and BLAS threads only get in their way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a board's name need not fit the terminal's encoding
    try:
        app(prog_name="evencell")
    except EvencellError as error:
        _fail(error)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        # Standard output and pytest's own reports can meet a full disk too.
        _fail(InputError(f"Cannot write the output ({error.strerror}); free some space."))


def _fail(error: EvencellError) -> NoReturn:
    from evencell.text import printable

    print(f"evencell: {printable(str(error))}", file=sys.stderr)
    sys.exit(error.exit_status)
