# mypy: disable-error-code="arg-type, assignment, attr-defined, dict-item"
"""Boots as the rp2 and stm32 ports do: mount the flash, run boot.py and main.py, then offer the REPL."""

import builtins
import gc
import json
import os
import sys
from struct import pack, unpack

import buses
import channel
import console
import dma
import machine_module
import messages as m
import micropython
import pyb_module
import repl
import rp2_module
import served_spi
import stm32_machine
import time_module
import vfs

_BLOCK_BYTES = 4096


class _Flash:
    """A block device on an open file of the host's. Each write is also added to the journal, if there is one."""

    def __init__(self, file: int, journal: "int | None" = None) -> None:
        self._file = open(file, "r+b")  # noqa: SIM115 - open for the life of the process
        self._blocks = self._file.seek(0, 2) // _BLOCK_BYTES
        self._journal = None if journal is None else open(journal, "wb")  # noqa: SIM115

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self._file.seek(block * _BLOCK_BYTES + offset)
        self._file.readinto(buffer)

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> None:
        channel.post(m.FLASH_WRITE)
        self._file.seek(block * _BLOCK_BYTES + offset)
        self._file.write(data)
        if self._journal:
            self._journal.write(pack("<II", block * _BLOCK_BYTES + offset, len(data)) + data)

    def ioctl(self, operation: int, block: int) -> int:
        if operation == 6:  # erase
            self.writeblocks(block, b"\xff" * _BLOCK_BYTES)
        return {4: self._blocks, 5: _BLOCK_BYTES}.get(operation, 0)


class _Patched:
    """A built-in module with some of its names replaced."""

    def __init__(self, module: object, **names: object) -> None:
        self._module = module
        for name, value in names.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> object:
        return getattr(self._module, name)


def _set_interrupt_char(char: int) -> None:
    channel.interrupt_char = char


def _show_result(value: object) -> None:
    if value is not None:
        console.print(repr(value))


def _make_twins() -> None:
    channel.call(m.TWINS)
    gpios, spi_gpios, machine_module.wire_gpios, chips = json.loads(channel.payload)
    sys.path.append(sys.path[0] + "/../../chips")
    for address, module, name, arguments, size in chips:
        chip = getattr(__import__(module), name)(*arguments)
        if address is None:
            buses.spi_twins[tuple(spi_gpios[:3])] = buses.selected_by[spi_gpios[3]] = chip
        else:
            buses.twins[gpios[0] << 8 | gpios[1] << 16 | address] = chip
        channel.twins.append((chip, size))
    buses.selected_by.update(served_spi.by_chip_select())
    channel.wait(channel.clock, 0)


def _become_a_board() -> None:
    import uctypes

    channel.call(m.HELLO)
    time_module.offset_ms, machine_module.board_id = unpack("<q8s", channel.payload)
    channel.call(m.PORT)
    pins, stm32_machine.last_reset = json.loads(channel.payload)
    stm32_machine.lines = {name[1:]: line for name, line in pins.items()}
    _make_twins()
    flash = _Flash(*map(int, sys.argv[4:]))
    vfs.umount("/")
    vfs.mount(vfs.VfsLfs2(flash, progsize=256), "/flash" if pins else "/")
    os.chdir("/flash" if pins else "/")
    sys.path[:] = ["", ".frozen", "/flash", "/flash/lib"] if pins else ["", ".frozen", "/lib"]
    builtins.print = console.print
    builtins.__repl_print__ = _show_result
    streams = {"stdin": console.stdin, "stdout": console.stdout, "stderr": console.stdout}
    sys.modules.clear()
    sys.modules.update(
        {
            "machine": stm32_machine if pins else machine_module,
            "time": time_module,
            "select": console,
            "sys": _Patched(
                sys, platform="pyboard" if pins else "rp2", print_exception=console.print_exception, **streams
            ),
            "uctypes": _Patched(uctypes, addressof=dma.addressof),
            "micropython": _Patched(micropython, kbd_intr=_set_interrupt_char),
            "os": _Patched(os, system=None),  # a board has no shell
            "gc": _Patched(gc, threshold=lambda *_: None),  # this heap also holds the stand-ins
            "socket": None,
        }
    )
    if pins:
        sys.modules["pyb"], time_module.sleep_us = pyb_module, stm32_machine.sleep_us
    else:
        sys.modules["rp2"] = rp2_module


def _run_file(name: str) -> bool:
    if name not in os.listdir():
        return True
    with open(name, "rb") as file:
        source = file.read()
    return repl.execute(source, name)


def main() -> None:
    raw = sys.argv[1] == m.BOOT_RAW_REPL
    _become_a_board()
    if _run_file("boot.py") and (raw or _run_file("main.py")):
        while repl.raw() if raw else repl.friendly():
            raw = not raw
    console.stdout.write("MPY: soft reboot\n")
    # Like the chip, a soft reset stops the state machines and the DMA, and leaves the pins as they are.
    # An STM32's timers run on.
    for index in range(0 if stm32_machine.lines else 12):
        channel.post(m.DMA_ABORT, index)
    for number in range(0 if stm32_machine.lines else 8):
        channel.post(m.SM_ENABLE, number, 0)
    channel.call(m.RESET, 0, 0, (m.BOOT_RAW_REPL if raw else m.BOOT_MAIN).encode())


main()
