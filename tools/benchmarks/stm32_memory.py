"""Flash and heap that each STM32 profile needs, and whether its ticks allocate.

There is no emulated STM32. So its modules run on the emulated RP2040, which has the same 32-bit objects and
nearly the same Thumb code, with stand-ins for the registers and buses.
"""

import argparse
import json
import re
import sys

import needs
from evencell.errors import BoardError
from evencell.profiles.build import MAIN_FILE, RP2040_ARCH, Recipe, build
from evencell.profiles.load import rp2040_names, shipped_names
from evencell.sim.circuit import Circuit
from evencell.sim.emulator.image import find_image
from targets import verdict

_SECTOR_BYTES = 512
_HEAP_BYTES = 96 * 1024  # a little less than an F405's, for the profiles that are to load from files
_TICKS = 30  # over two runs and pauses
_LONGEST_S = 30  # of board time

_STAND_INS = """
import sys
class Part:
    IN = OUT = ALT = PULL_UP = PULL_DOWN = NORMAL = MASK16 = PWRON_RESET = 0
    def __init__(self, *values, **named): pass
    def value(self, level=0): return 0
    __call__ = state = callback = info = value
    def send(self, a=0, b=0, c=0): pass
    def write_readinto(self, data, reply):  # an ADC at mid-scale
        for index in range(len(reply)): reply[index] = 0 if index & 1 else 8
    write = recv = writeto = writeto_mem = readfrom_mem_into = send
    def init(self, *values, **named): pass
    setfilter = init
class Pins:
    def __getattr__(self, name): return Part()
class Registers:
    values = {}
    def __getitem__(self, address): return self.values.get(address, 0)
    def __setitem__(self, address, value): self.values[address] = value
class Module:
    Pin = SPI = I2C = WDT = Timer = CAN = Part
    PWRON_RESET, mem32 = 0, Registers()
    def freq(self, *clocks): pass
    def unique_id(self): return bytes(12)
    def reset_cause(self, state=0): return 0
    disable_irq = enable_irq = staticmethod(lambda state=0: 0)
Part.cpu = Pins()
sys.modules["machine"] = sys.modules["pyb"] = Module()
"""

_MAIN = """
import gc, json, stand_ins, sys
gc.collect()
ballast = bytearray(max(gc.mem_free() - {heap_bytes}, 0))
before = gc.mem_alloc()
gc.threshold(32768)
config = json.load(open("evencell.json"))
import balancer
sys.path[:] = [".frozen"]
from balancer import app
app.hardware.prepare(config)
board = app.Board(config)
commands = app.Commands(board)
link = app.Link(board.telemetry, commands.execute)
json.dumps(commands.execute(dict(do="describe")))
config["bench"] = True
commands.execute({inject})
commands.execute(dict(do="start", force=True))
def run(switching=0):
    for _ in range({ticks}):
        board.tick()
        switching += board.converter.running
    return switching
used = switching = run()  # so that the globals do not grow later
gc.collect()
gc.disable()
used = gc.mem_alloc()
switching = run()
print("HEAP", gc.mem_alloc() - used, used - before, switching, "END")
"""


def flash_bytes(files: dict[str, bytes]) -> int:
    return sum(-(-len(data) // _SECTOR_BYTES) * _SECTOR_BYTES for data in files.values())


def measure(name: str) -> tuple[int, int, int]:
    """Bytes allocated by the ticks, bytes of heap in use, and the ticks on which the gates ran."""
    from evencell.sim.emulator.board import EmulatedBoard
    from evencell.sim.emulator.budget import quick_profile

    profile = quick_profile(name)
    cell_v = [3.7] * profile.cells.count
    inject: dict[str, object] = {
        "do": "inject",
        "cell_mv": [3700] * len(cell_v),
        "aux": profile.nominal_aux(cell_v),
    }
    inject |= {"temperature_dk": 2980, "comparators": [0], "fault_input": 0}
    files = build(Recipe(profile), RP2040_ARCH).files
    heap_bytes = _HEAP_BYTES if profile.saves_heap else 1 << 20
    files[MAIN_FILE] = _MAIN.format(inject=json.dumps(inject), ticks=_TICKS, heap_bytes=heap_bytes).encode()
    board = EmulatedBoard(Circuit(), files | {"stand_ins.py": _STAND_INS.encode()}, find_image())
    while not (found := re.search(rb"HEAP (-?\d+) (\d+) (\d+) END", board.output)):
        board.run(0.1)
        if board.time_s > _LONGEST_S or (b">>>" in board.output and b"END" not in board.output):
            raise BoardError(f"{name} stopped: {board.output[-500:].decode(errors='replace')}")
    return int(found[1]), int(found[2]), int(found[3])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", default=sorted(set(shipped_names()) - set(rp2040_names())))
    boards, missed = parser.parse_args().boards, False
    needs.emulator()
    from evencell.sim.emulator.budget import quick_profile

    print("profile          flash KiB  heap KiB  bytes allocated  ticks switching")
    for name in boards:
        flash_kib = flash_bytes(build(Recipe(quick_profile(name))).files) / 1024
        allocated, used, switching = measure(name)
        print(f"{name:16} {flash_kib:9.1f} {used / 1024:9.1f} {allocated:16} {switching:9} of {_TICKS}")
        missed |= allocated > 0 or not switching
    sys.exit(not verdict(not missed, "each profile switches, and its ticks allocate nothing"))


if __name__ == "__main__":
    main()
