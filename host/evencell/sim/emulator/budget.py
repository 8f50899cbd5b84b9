"""Measures what the firmware costs on the emulated Cortex-M0+: clock cycles and heap."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

from balancer.gates.timing import CLOCK_HZ
from evencell.errors import BoardError
from evencell.profiles.build import MAIN_FILE, Recipe, build
from evencell.profiles.chips import RP2040
from evencell.profiles.common import Profile
from evencell.profiles.load import load_profile
from evencell.sim.assembly import make_circuit
from evencell.sim.emulator.board import EmulatedBoard

_WATCHDOG_LOAD = 0x04
_WARM_UP_TICKS = 2
_BOOT_S = 2.0
_I2C_BYTE_US = 22.5  # nine bits at 400 kHz
_SPI_BYTE_US = 8.0  # at 1 MHz

# Goes in front of main.py. The watchdog is fed once a tick, which makes it the place to count them.
_HEAP_PROBE = """
import gc, machine
from balancer import watchdog
class Probe:
    def __init__(self):
        self.dog, self.ticks, self.before = arm(), 0, 0
    def feed(self):
        self.dog.feed()
        self.ticks += 1
        if self.ticks == {warm_up}:
            gc.collect()
            gc.disable()
            self.before = gc.mem_alloc()
        elif self.ticks == {warm_up} + {ticks}:
            allocated = gc.mem_alloc() - self.before
            print('HEAP', allocated, gc.mem_free(), 'END')
arm, watchdog.arm = watchdog.arm, Probe
"""

# The main loop's waits with no work between them.
_WAITS_ALONE = """
import machine, select, sys, time
dog, poll = machine.WDT(timeout=1500), select.poll()
poll.register(sys.stdin.buffer, select.POLLIN)
def loop(feed=dog.feed, sleep=time.sleep_ms, wait=poll.ipoll):
    while True:
        feed()
        {sleeps}
        wait({wait_ms})
loop()
"""


@dataclass(frozen=True)
class Period:
    """From the start of one tick to the start of the next."""

    began_s: float
    awake_us: float
    bus_us: float  # that the CPU would also wait for I2C and SPI, which the emulator makes instant
    sleeps: int


class TickLog:
    def __init__(self, board: EmulatedBoard) -> None:
        self._board = board
        self._marks: list[tuple[float, int, float, int]] = []
        self._write = board.mcu.watchdog.write_uint32
        board.mcu.watchdog.write_uint32 = self._on_write
        self._sleeps = 0
        self._fire_alarm, board.mcu.timer._fire_alarm = board.mcu.timer._fire_alarm, self._on_alarm

    def _on_alarm(self, index: int) -> None:
        self._sleeps += 1  # each sleep ends in one interrupt from the timer
        self._fire_alarm(index)

    def _on_write(self, offset: int, value: int) -> None:
        if offset == _WATCHDOG_LOAD:
            board = self._board
            bus_us = _I2C_BYTE_US * sum(bus.bytes_on_wire for bus in board.i2c_buses)
            bus_us += _SPI_BYTE_US * sum(bus.bytes_on_wire for bus in board.spi_buses)
            self._marks.append((board.time_s, board.awake_clocks, bus_us, self._sleeps))
        self._write(offset, value)

    def periods(self) -> list[Period]:
        return [
            Period(start[0], (end[1] - start[1]) * 1e6 / CLOCK_HZ, end[2] - start[2], end[3] - start[3])
            for start, end in itertools.pairwise(self._marks)
        ]


def quick_profile(name: str, pause_ticks: int = 3) -> Profile:
    """The profile with short runs and pauses, so that a few ticks take every path."""
    shipped = load_profile(name)
    tick_ms = min(shipped.tick_ms, 25)
    run_ms = getattr(shipped, "shortest_run_ticks", 10) * tick_ms
    return load_profile(name, [f"tick_ms={tick_ms}", f"run_ms={run_ms}", f"pause_ms={pause_ticks * tick_ms}"])


def _with_start(profile: Profile, ticks: int) -> int:
    """A board that must first hear from others takes more ticks to reach every path."""
    return ticks + getattr(profile, "start_ticks", 0)


def _time_ticks(board: EmulatedBoard, ticks: int, tick_ms: int) -> list[Period]:
    log = TickLog(board)
    skipped = _WARM_UP_TICKS + 2  # arming the watchdog loads it too
    while len(periods := log.periods()) < skipped + ticks:
        board.run(tick_ms / 1000)
        # From the last tick, as plain bytecode may take several periods for one.
        if board.time_s > _BOOT_S + (periods[-1].began_s if periods else 1):
            raise BoardError(f"The firmware does not tick: {board.output[-300:].decode(errors='replace')}")
    return log.periods()[skipped : skipped + ticks]


def time_firmware(profile: Profile, image: Path, ticks: int, viper: bool = True) -> list[Period]:
    files = build(Recipe(profile), RP2040.arch if viper else None).files
    return _time_ticks(
        EmulatedBoard(make_circuit(profile), files, image), _with_start(profile, ticks), profile.tick_ms
    )


def time_waits_alone(profile: Profile, image: Path, sleeps_ms: list[int]) -> list[Period]:
    """What it costs MicroPython to fall asleep and wake, which a real chip spends spinning in any case."""
    sleeps = "; ".join(f"sleep({duration})" for duration in sleeps_ms) or "pass"
    main = _WAITS_ALONE.format(sleeps=sleeps, wait_ms=profile.tick_ms - sum(sleeps_ms))
    return _time_ticks(
        EmulatedBoard(make_circuit(profile), {MAIN_FILE: main.encode()}, image), 10, profile.tick_ms
    )


def measure_heap(profile: Profile, image: Path, ticks: int) -> tuple[int, int]:
    """Bytes allocated over that many ticks, and bytes free."""
    files, ticks = build(Recipe(profile)).files, _with_start(profile, ticks)
    files[MAIN_FILE] = _HEAP_PROBE.format(warm_up=_WARM_UP_TICKS, ticks=ticks).encode() + files[MAIN_FILE]
    circuit = make_circuit(profile)
    if not profile.nominal_aux(profile.initial_cell_v()):
        circuit.kill_gate_drivers()  # firmware that reads only cells cannot tell, and the stage is slow to solve
    board = EmulatedBoard(circuit, files, image)
    while not (found := re.search(rb"HEAP (-?\d+) (\d+) END", board.output)):
        board.run(0.1)
        if board.time_s > _BOOT_S + 2 * ticks * profile.tick_ms / 1000:
            raise BoardError(f"The firmware does not tick: {board.output[-300:].decode(errors='replace')}")
    return int(found[1]), int(found[2])
