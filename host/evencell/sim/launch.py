"""Makes a simulated board from a recipe."""

import importlib.util
from pathlib import Path

from evencell.errors import InputError
from evencell.profiles.build import Recipe, build
from evencell.sim.board import SimulatedBoard
from evencell.sim.circuit import Circuit, make_circuit


def launch(
    kind: str, recipe: Recipe, *, blank: bool = False, bare: bool = False, image: Path | None = None
) -> SimulatedBoard:
    """A `blank` board has only MicroPython on it. A `bare` one, like a bench board, has nothing wired to it."""
    circuit = Circuit() if bare or recipe.bench else make_circuit(recipe.profile)
    if kind == "virtual":
        from evencell.sim.virtual.board import VirtualBoard
        from evencell.sim.virtual.interpreter import ARCH

        return VirtualBoard(circuit, {} if blank else build(recipe, ARCH).files)

    if importlib.util.find_spec("rp2040py") is None:
        raise InputError("The emulator needs rp2040py; install evencell with its [emulator] extra.")
    from evencell.sim.emulator.board import EmulatedBoard
    from evencell.sim.emulator.image import find_image

    image = find_image(image)
    return EmulatedBoard(circuit, {} if blank else build(recipe).files, image)
