"""Virtual boards with chosen files, and a look at their flash, for the tests of flashing."""

import functools
import json

from littlefs import LittleFS, UserContext

from evencell.device.board import Board
from evencell.device.ports import SimulatedPort
from evencell.profiles.build import Recipe, build
from evencell.profiles.load import load_profile
from evencell.sim.assembly import make_circuit
from evencell.sim.filesystem import BLOCK_BYTES, BLOCK_COUNT
from evencell.sim.virtual.board import VirtualBoard
from evencell.sim.virtual.interpreter import ARCH
from support import changed_firmware

RECIPE = Recipe(load_profile("zcs", ["autostart=false"]))
BALANCING = Recipe(load_profile("zcs"))
GAIN_PPM = [1_010_000, 990_000, 1_002_000, 1_000_000, 1_000_000]


@functools.cache
def built(balancing=False):
    return build(BALANCING if balancing else RECIPE, ARCH)


def board_with(files):
    return SimulatedPort("virtual:zcs", VirtualBoard(make_circuit(RECIPE.profile), files))


def boot_from(port, image):
    port.simulation.input.clear()
    port.simulation.output.clear()
    port.simulation.boot_from(image)


def files_in(image):
    context = UserContext(buffer=bytearray(image))
    filesystem = LittleFS(context, False, block_size=BLOCK_BYTES, block_count=BLOCK_COUNT, prog_size=256)
    filesystem.mount()
    found = {}
    for folder, _, names in filesystem.walk("/"):
        for path in (f"{folder}/{name}".lstrip("/") for name in names):
            with filesystem.open(path, "rb") as file:
                found[path] = file.read()
    return found


def files_on(port):
    return files_in(port.simulation.read_flash())


def release(folder, *edits, like=RECIPE):
    """A later version of the firmware."""
    later = ("__init__.py", "\nVERSION =", "\nLATER = True\nVERSION =")
    return Recipe(like.profile, firmware=changed_firmware(folder, later, *edits))


def personalise(board):
    """Gives it a calibration, a setting and a fault in its history."""
    board.command("calibration", gain_ppm=GAIN_PPM, offset_mv=[0] * 5)
    board.command("set", values={"overvoltage_mv": 12400})
    assert board.wait_for(lambda sample: sample.faults, 2).faults
    board.command("set", values={"overvoltage_mv": 14000})
    board.command("clear")


def assert_personal(board):
    assert board.command("calibration")["calibration"]["gain_ppm"] == GAIN_PPM
    assert board.description.settings["overvoltage_mv"] == 14000
    assert board.command("history")["faults"][0][:2] == [1, 1]


def left_alone(port, within_s=30):
    """The board, once it has settled on a version with nothing sent to it."""
    simulation = port.simulation
    for _ in range(4 * within_s):
        simulation.output.clear()
        simulation.run(0.25)
        if simulation.output.count(b"#") >= 2 and b"soft reboot" not in simulation.output:
            files = files_on(port)
            if b"trial boot" not in files["main.py"]:
                board = Board(port)
                assert board.details["build"] == json.loads(files["evencell.json"])["build"]
                return board
    raise AssertionError(f"No firmware came up: {bytes(simulation.output[-300:])}")
