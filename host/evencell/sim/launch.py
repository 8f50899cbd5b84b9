"""Makes a simulated board from a recipe."""

import importlib.util
from dataclasses import replace
from pathlib import Path

from evencell.errors import InputError
from evencell.profiles.build import Recipe, build
from evencell.profiles.common import Profile
from evencell.profiles.system import SystemProfile
from evencell.sim.assembly import converter_model, make_circuit
from evencell.sim.board import SimulatedBoard
from evencell.sim.circuit import Circuit, PoweredCircuit
from evencell.sim.wire import Wire


def make_circuits(profile: Profile, with_peers: bool) -> tuple[Circuit, list[tuple[Profile, PoweredCircuit]]]:
    """The board's own, and those of the boards that it works with."""
    if isinstance(profile, SystemProfile):
        from evencell.sim.can.string import make_string

        return make_string(profile)
    circuit = make_circuit(profile)
    make_peers = getattr(converter_model(profile), "make_peers", None)
    return circuit, make_peers(profile, circuit) if make_peers and with_peers else []


def launch(
    kind: str, recipe: Recipe, *, blank: bool = False, bare: bool = False, image: Path | None = None
) -> SimulatedBoard:
    """A `blank` board has only MicroPython on it. A `bare` one, like a bench board, has nothing wired to it.

    Where the converter takes several boards, a virtual one comes with all the others, already flashed.
    """
    profile, unwired = recipe.profile, bare or recipe.bench
    if kind != "virtual" and profile.is_stm32:
        raise InputError(
            f"The emulator is an RP2040, and {profile.name} is for an {profile.chip.upper()};"
            " use a virtual: port."
        )
    if isinstance(profile, SystemProfile) and (unwired or kind != "virtual"):
        raise InputError(
            f"A whole system runs only on wired virtual boards; use one member, such as {profile.name}/master."
        )
    circuit, peers = (Circuit(), []) if unwired else make_circuits(profile, kind == "virtual")
    for its_profile, its_circuit in [(profile, circuit), *peers]:
        its_circuit.pins = its_profile.pins
    if unwired:  # a pad that one state machine drives and another watches is still a wire
        circuit.wires = {gpio: Wire() for gpio in getattr(profile, "wire_gpios", list)()}
    if kind == "virtual":
        from evencell.sim.virtual.board import VirtualBoard
        from evencell.sim.virtual.interpreter import ARCH
        from evencell.sim.virtual.system import System

        files = {} if blank else build(recipe, ARCH).files
        others = [(its, build(replace(recipe, profile=peer), ARCH).files) for peer, its in peers]
        return System([(circuit, files), *others]) if others else VirtualBoard(circuit, files)

    if importlib.util.find_spec("rp2040py") is None:
        raise InputError("The emulator needs rp2040py; install evencell with its [emulator] extra.")
    from evencell.sim.emulator.board import EmulatedBoard
    from evencell.sim.emulator.image import find_image

    image = find_image(image)
    return EmulatedBoard(circuit, {} if blank else build(recipe).files, image)
