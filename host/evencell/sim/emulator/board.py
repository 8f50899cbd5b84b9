"""The official MicroPython image on rp2040py, in the same circuit as the virtual board."""

from pathlib import Path
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.rp2040 import RP2040

from balancer.gates.timing import CLOCK_NS
from evencell.errors import BoardError
from evencell.sim.board import TICKS_WRAP_AFTER_MS, SimulatedBoard
from evencell.sim.circuit import Circuit
from evencell.sim.emulator.i2c import I2cBus
from evencell.sim.emulator.pins import Pins
from evencell.sim.emulator.spi import SpiBus
from evencell.sim.emulator.usb import UsbSerial
from evencell.sim.filesystem import FLASH_OFFSET, make_filesystem

_SEV = 0xBF40
_SLICE_NS = 1_000_000  # between two looks at the serial port
_BURST_CLOCKS = 60
_TICKS_PERIOD_MS = 1 << 30


class _Silent:
    """rp2040py logs every register that it does not model."""

    def __getattr__(self, level: str) -> Any:
        return lambda *_: None


class EmulatedBoard(SimulatedBoard):
    def __init__(self, circuit: Circuit, files: dict[str, bytes], image: Path) -> None:
        super().__init__(circuit)
        self.mcu = mcu = RP2040()
        self.awake_clocks = 0  # in which the CPU executed instructions
        mcu.logger = _Silent()
        mcu.simulator = self  # with an owner, rp2040py leaves the stepping of its PIO to it
        # The compiled core looks these up for every access, and twice as fast when they are already bound.
        for access in (f"{verb}_uint{bits}" for verb in ("read", "write") for bits in (8, 16, 32)):
            setattr(mcu, access, getattr(mcu, access))
        mcu.load_bootrom(BOOTROM_B1)
        load_uf2(image, mcu)
        has_files = b"littlefs" in bytes(mcu.flash[FLASH_OFFSET : FLASH_OFFSET + 8192])  # from build --uf2
        if files or not has_files:
            filesystem = make_filesystem(files)
            mcu.flash[FLASH_OFFSET : FLASH_OFFSET + len(filesystem)] = filesystem
        mcu.on_break = self._on_breakpoint
        mcu.watchdog.on_watchdog_trigger = self._on_watchdog
        self._usb = UsbSerial(mcu.usb_ctrl, self)
        self._pins = Pins(mcu, circuit)
        self.i2c_buses = [I2cBus(mcu, number, circuit, self._pins.now_s) for number in range(2)]
        self.spi_buses = [SpiBus(mcu, number, circuit, self._pins.now_s) for number in range(2)]
        self._reset_due = self._interrupted = False
        self._leave_reset()

    @property
    def time_s(self) -> float:
        return float(self.mcu.clock.nanos) * 1e-9

    def power_cycle(self) -> None:
        self.mcu.watchdog.reset()
        self._reset(from_watchdog=False)

    def close(self) -> None:
        """Nothing runs outside this process."""

    def _on_breakpoint(self, _: int) -> None:
        raise BoardError(
            f"The emulated CPU stopped at a breakpoint near {self.mcu.core.pc:#x}: MicroPython panicked."
        )

    def _on_watchdog(self) -> None:
        self._reset_due = True  # not from inside an instruction

    def _reset(self, from_watchdog: bool) -> None:
        self._pins.catch_up()
        self._reset_due = False
        self.mcu.watchdog.write_uint32(0, 0)  # a reset clears its enable bit; rp2040py's does not
        self.mcu.enter_reset(from_watchdog=from_watchdog)
        self._usb.reset()
        self._pins.after_reset()
        self._leave_reset()

    def _leave_reset(self) -> None:
        self.mcu.timer._epoch_nanos = self.mcu.clock.nanos - (_TICKS_PERIOD_MS - TICKS_WRAP_AFTER_MS) * 1e6
        self.mcu.leave_reset()

    def run(self, duration_s: float, until_output: bool = False) -> None:
        clock = self.mcu.clock
        end_ns = clock.nanos + max(round(duration_s * 1e9 / CLOCK_NS), 1) * CLOCK_NS
        self._pins.notice_outside()
        while clock.nanos < end_ns and not (until_output and self.output):
            self._usb.exchange()
            self._run_cpu(min(clock.nanos + _SLICE_NS, end_ns))
            if self._reset_due:
                self.watchdog_resets += 1
                self._reset(from_watchdog=True)
        self._pins.catch_up()

    def _run_cpu(self, end_ns: float) -> None:
        mcu = self.mcu
        core, clock = mcu.core, mcu.clock
        execute, tick = core.execute_instruction, clock.tick
        while clock.nanos < end_ns and not self._reset_due:
            if core.waiting and self._interrupted:
                core.waiting = self._interrupted = False
            if core.waiting:
                idle_ns = end_ns - clock.nanos
                tick(min(idle_ns, clock.nanos_to_next_alarm) if clock.has_scheduled_alarm else idle_ns)
                continue
            # The clock moves after each burst, so the CPU's accesses are timed to within half a microsecond.
            clocks = 0
            while clocks < _BURST_CLOCKS:
                clocks += execute()
                if core.event_registered:
                    # MicroPython 1.25 signals an event to itself before each WFE, and so spins through
                    # every sleep. Ignoring that SEV lets the emulator jump to the next interrupt.
                    core.event_registered = False
                    self._interrupted |= mcu.read_uint16(core.pc - 2) != _SEV
                if core.waiting:
                    break
            self.awake_clocks += clocks
            tick(clocks * CLOCK_NS)
