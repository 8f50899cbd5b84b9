"""How a benchmark says that it cannot run here."""

import shutil
import sys
from importlib.util import find_spec
from typing import NoReturn

from evencell.errors import InputError


def skip(reason: str) -> NoReturn:
    print(reason, file=sys.stderr)
    sys.exit(InputError.exit_status)


def packages(*names: str) -> None:
    if missing := [name for name in names if find_spec(name) is None]:
        skip(f"This needs {' and '.join(missing)}; run `pip install {' '.join(missing)}`.")


def program(name: str) -> None:
    if not shutil.which(name):
        skip(f"This needs `{name}` on the PATH; install it.")


def linux() -> None:
    if sys.platform != "linux":
        skip("This reads /proc; run it on Linux.")


def compiled_parser() -> None:
    from evencell.tables import plain_rows

    if plain_rows.compiled_parser() is None:
        skip("This needs the compiled CSV parser; install a C compiler, and then evencell again.")


def emulator() -> None:
    from evencell.sim.emulator.image import find_image

    if find_spec("rp2040py") is None:
        skip("This needs the emulator; install evencell with its [emulator] extra.")
    try:
        find_image()
    except InputError as error:
        skip(str(error))
