"""Run ngspice on a converter's netlist and rewrite its stored waveforms."""

import argparse
import importlib
import pkgutil
import shutil
import sys
from pathlib import Path

import references
from evencell.errors import EvencellError, InputError
from evencell.waveforms.reference import save_reference
from ngspice import REFERENCES


def regenerate(converter: str, cases: list[str], folder: Path) -> None:
    module = importlib.import_module(f"references.{converter.replace('-', '_')}")
    if unknown := [name for name in cases if name not in module.CASES]:
        raise InputError(f"There is no case {unknown[0]!r}; choose from {', '.join(module.CASES)}.")
    if not shutil.which("ngspice"):
        raise InputError("ngspice is not on the PATH; install it to regenerate the references.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in cases or module.CASES:
        reference = module.simulate(module.CASES[name])
        save_reference(reference, folder / f"{name}.csv")
        currents = " ".join(f"{current_a:+.4f}" for current_a in reference.cell_current_a)
        print(f"{name}: cells {currents} A, peak {reference.peak_current_a:.3f} A")


def main() -> int:
    converters = [module.name.replace("_", "-") for module in pkgutil.iter_modules(references.__path__)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("converter", choices=converters)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--out", type=Path, help="another folder for the waveforms")
    arguments = parser.parse_args()
    try:
        regenerate(arguments.converter, arguments.cases, arguments.out or REFERENCES / arguments.converter)
    except EvencellError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main())
