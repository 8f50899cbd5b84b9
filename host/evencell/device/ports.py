"""A port is a byte stream with a clock: a serial device, a pyserial URL or a simulated board."""

import contextlib
import errno
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import serial

from evencell.device.discovery import Disconnected as Disconnected
from evencell.device.discovery import attached_boards, nothing_attached, port_called
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.profiles.build import Recipe
    from evencell.sim.board import SimulatedBoard

_SIMULATED = ("virtual", "emulator")
_SUFFIXES = ("bench", "bare", "blank")


class Port(ABC):
    name: str
    serial = ""  # the USB serial number, where there is one
    simulation: "SimulatedBoard | None" = None

    @abstractmethod
    def now_s(self) -> float:
        """Time-outs run on this clock, which on a simulated board is the board's own."""

    @abstractmethod
    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, as soon as there is something."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def reconnect(self, timeout_s: float) -> None:
        """After a hard reset, which takes a board off the bus for a moment."""
        raise Disconnected(f"{self.name} has gone away; check the cable.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class SerialPort(Port):
    _POLL_S = 0.02

    def __init__(self, name: str) -> None:
        self._open(name)
        if "://" not in name:
            device = os.path.realpath(name) if os.path.islink(name) else name
            self.serial = next((board.serial for board in attached_boards() if board.port == device), "")

    def _open(self, name: str) -> None:
        self.name = name
        try:
            self._serial = serial.serial_for_url(
                name, 115200, timeout=self._POLL_S, write_timeout=10, exclusive=True
            )
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{name!r} is not a port ({error}); `evencell ports` lists them.") from error
        except OSError as error:
            raise Disconnected(f"Cannot open {name}: {_explain(error, name)}.") from error

    def reconnect(self, timeout_s: float) -> None:
        with contextlib.suppress(OSError):
            self.close()
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            time.sleep(0.2)
            # It may come back under another name, and another board under this one.
            names = (
                [b.port for b in attached_boards() if b.serial == self.serial] if self.serial else [self.name]
            )
            for name in [self.name] if self.name in names else names:
                with contextlib.suppress(Disconnected):
                    return self._open(name)
        return super().reconnect(0)

    def now_s(self) -> float:
        return time.monotonic()

    def read(self, timeout_s: float) -> bytes:
        deadline_s = time.monotonic() + timeout_s
        try:
            data = b""
            while not data and (time.monotonic() < deadline_s or self._serial.in_waiting):
                data = self._serial.read(1)
            if data and self.name.startswith("socket://"):  # where in_waiting counts only to 1
                self._serial.timeout = 0
                data += self._serial.read(4096)
                self._serial.timeout = self._POLL_S
            while len(data) < 4096 and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        except OSError as error:
            raise Disconnected(f"{self.name} has gone away; check the cable.") from error
        return data

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise Disconnected(f"{self.name} takes no data; check the cable.") from error

    def close(self) -> None:
        self._serial.close()


def _explain(error: OSError, name: str) -> str:
    if error.errno == errno.EACCES:
        group = "dialout"
        with contextlib.suppress(OSError, KeyError, NotImplementedError):
            group = Path(name).group().replace("root", group)
        return f"permission denied; run `sudo usermod -aG {group} $USER` and log in again"
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):  # Windows sets no errno
        return "another program is using it; close any `evencell monitor`, mpremote, Thonny or terminal"
    if error.errno == errno.ENOENT or "FileNotFoundError" in str(error):
        return "there is no such port; `evencell ports` lists the attached boards"
    return f"{str(error).rpartition(': ')[2].rstrip('.')}; check the name and the connection"


class SimulatedPort(Port):
    def __init__(self, name: str, simulation: "SimulatedBoard") -> None:
        self.name = name
        self.simulation: SimulatedBoard = simulation
        self._pace: tuple[float, float, float] | None = None

    def set_speed(self, speed: float) -> None:
        """Run no faster than this many times real time, from now on."""
        self._pace = (speed, time.monotonic(), self.simulation.time_s)

    def now_s(self) -> float:
        return self.simulation.time_s

    def read(self, timeout_s: float) -> bytes:
        simulation = self.simulation
        if not simulation.output and timeout_s > 0:
            simulation.run(timeout_s, until_output=True)
        if self._pace:
            speed, wall_s, board_s = self._pace
            ahead_s = (simulation.time_s - board_s) / speed - (time.monotonic() - wall_s)
            if ahead_s > 0:
                time.sleep(ahead_s)
            elif ahead_s < -0.5:  # do not race to make up for a slow stretch
                self.set_speed(speed)
        data = bytes(simulation.output)
        simulation.output.clear()
        return data

    def write(self, data: bytes) -> None:
        self.simulation.input += data

    def close(self) -> None:
        self.simulation.close()


def only_attached_port() -> str:
    ports = [board.port for board in attached_boards()]
    if not ports:
        raise Disconnected(nothing_attached())
    if len(ports) > 1:
        raise InputError(f"{len(ports)} boards are attached; choose one with --port: {', '.join(ports)}.")
    return ports[0]


def is_simulated(name: str | None) -> bool:
    return name is not None and ":" in name and name.partition(":")[0] in _SIMULATED


def split_simulated(name: str) -> tuple[str, str, set[str]]:
    kind, _, board = name.partition(":")
    suffixes = set()
    while board.rpartition(",")[2] in _SUFFIXES and "," in board:
        board, _, suffix = board.rpartition(",")
        suffixes.add(suffix)
    return kind, board, suffixes


def open_port(
    name: str | None,
    *,
    overrides: Sequence[str] = (),
    like: "Recipe | None" = None,
    blank: bool = False,
    image: Path | None = None,
) -> Port:
    """With no name, the only attached board.

    A simulated board is new, and comes with its profile's firmware unless `blank`. It takes the
    `overrides`, and its bench mark and firmware source from `like`.
    """
    if name is not None and name.startswith("can:"):
        from evencell.device.can_port import CanPort

        return CanPort(name)
    if name is None or not is_simulated(name):
        return SerialPort(port_called(name) if name else only_attached_port())

    from evencell.profiles.build import Recipe
    from evencell.profiles.system import load_board
    from evencell.sim.launch import launch

    kind, board, suffixes = split_simulated(name)
    profile = load_board(board, overrides)
    recipe = replace(like, profile=profile) if like else Recipe(profile)
    recipe = replace(recipe, bench=recipe.bench or "bench" in suffixes)
    simulation = launch(
        kind, recipe, blank=blank or "blank" in suffixes, bare="bare" in suffixes, image=image
    )
    return SimulatedPort(name, simulation)
