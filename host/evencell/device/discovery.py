"""Finds the boards on USB: running MicroPython or other code, in BOOTSEL mode, or in DFU mode."""

import os
import re
from dataclasses import dataclass

import serial.tools.list_ports

from evencell.device import bootsel, dfu
from evencell.device.names import load_names
from evencell.errors import BoardError
from evencell.profiles.chips import CHIPS, RP2040, STM32F4

MICROPYTHON, BOOTSEL, DFU, OTHER_CODE = "micropython", "bootsel", "dfu", "other code"

_PICO_SDK_PROGRAM = (0x2E8A, 0x000A)


class Disconnected(BoardError):
    """The port cannot be opened, or has gone away."""


@dataclass(frozen=True)
class Attached:
    port: str  # a serial device, a drive, or dfu:SERIAL
    serial: str = ""
    product: str = ""
    chip: str = ""
    mode: str = MICROPYTHON


def _serial_ports() -> list[Attached]:
    found = []
    for info in sorted(serial.tools.list_ports.comports()):
        known = (info.device, (info.serial_number or "").lower(), info.product or info.description)
        if (info.vid, info.pid) == _PICO_SDK_PROGRAM:
            found.append(Attached(*known, RP2040.title, OTHER_CODE))
        for chip in CHIPS:
            if info.vid == chip.usb_vendor and info.pid in chip.usb_products:
                found.append(Attached(*known, chip.title))
    # A pyboard may offer several ports, and its REPL is on the first.
    firsts = {board.serial or board.port: board for board in reversed(found)}
    return [board for board in found if board.chip != STM32F4.title or board in firsts.values()]


def attached_boards() -> list[Attached]:
    """Those that run MicroPython."""
    return [board for board in _serial_ports() if board.mode == MICROPYTHON]


def waiting_boards() -> list[Attached]:
    """Those in their bootloader."""
    drives = [Attached(str(path), "", "RP2 Boot", chip, BOOTSEL) for path, chip in bootsel.drives()]
    return drives + [
        Attached(
            f"dfu:{number}", number.lower(), "STM32 bootloader", STM32F4.title if fits else "other STM32", DFU
        )
        for number, fits in dfu.devices()
    ]


def all_boards() -> list[Attached]:
    return _serial_ports() + waiting_boards()


def port_called(name: str, boards: list[Attached] | None = None) -> str:
    """The port of the board with this name or serial number. Anything else is a port already."""
    if not re.fullmatch(r"[\w-]+", name) or re.fullmatch(r"(?i)com\d+", name):
        return name
    named = [number for number, its_name in load_names().items() if its_name == name]
    for board in attached_boards() if boards is None else boards:
        if board.serial in (*named, name.lower()):
            return board.port
    if named and not os.path.exists(name):
        raise Disconnected(
            f"The board named {name} ({named[0]}) is not attached by USB; plug it in, or give its port."
        )
    return name


def other_code(port: str) -> str:
    return (
        f"{port} runs other code than MicroPython; to replace that, hold BOOTSEL while you plug the board in,"
        " and run `evencell flash`."
    )


def nothing_attached() -> str:
    """Why no board answers, as far as that can be seen, and the cure."""
    if others := [board for board in _serial_ports() if board.mode == OTHER_CODE]:
        return other_code(others[0].port)
    if drives := bootsel.drives():
        return f"The board at {drives[0][0]} is in BOOTSEL mode; run `evencell flash --board B` to install on it."
    unseen = "" if dfu.is_available() else " (one in DFU mode shows only with dfu-util installed)"
    return bootsel.unmounted() or (
        f"No Pico or pyboard is attached{unseen}; plug one in with a data cable, or try --port virtual:zcs."
    )
