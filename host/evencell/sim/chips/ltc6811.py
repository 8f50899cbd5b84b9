"""A daisy chain of LTC6811-1 behind an isoSPI transceiver, at bus level, with the datasheet's worst timing.

Status registers, self-tests, discharge switches and conversions of single cells are left out.
This also runs on MicroPython, as a twin inside the virtual board's interpreter.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

REFERENCE_V = 3.0

_IDLE_S, _READY_S, _SLEEP_S, _WAKE_S, _REFERENCE_S = 4.3e-3, 10e-6, 1.8, 400e-6, 4.4e-3
_SLOWEST_CLOCK = 1.062
# By the MD bits, with ADCOPT = 0: 422 Hz, 27 kHz, 7 kHz and 26 Hz.
_ALL_CELLS_S = (12807e-6, 1113e-6, 2335e-6, 201317e-6)
_ONE_GPIO_S = (2152e-6, 201e-6, 405e-6, 33568e-6)
_PULL_V = 100e-6 * 0.4e-3 / 10e-9  # how far one ADOW moves an open pin with 10 nF on it
_TOP_CODE = 57343
_CLEARED = b"\xff" * 6
_POWER_ON_CONFIG = b"\xf8\x00\x00\x00\x00\x00"
_CONFIG, _CELLS_A, _AUX_A = 0x002, 0x004, 0x00C  # registers go by the command that reads them
_CELL_GROUPS = (0x004, 0x006, 0x008, 0x00A)
_TAPS = 1 | 1 << 3 | 1 << 4 | 1 << 7 | 1 << 8 | 1 << 10 | 1 << 14
_DRIFT_CODE_V = 0.5e-3  # the firmware rounds to a millivolt


def _shift_in(register: int, byte: int) -> int:
    """The datasheet's shift register, one bit at a time."""
    for bit in range(7, -1, -1):
        feedback = (byte >> bit ^ register >> 14) & 1
        register = (register << 1 & 0x7FFF) ^ _TAPS * feedback
    return register


_AFTER_BYTE = [_shift_in(0, byte) for byte in range(256)]


def packet(data: bytes) -> bytes:
    register = 16
    for byte in data:
        register = (register & 0x7F) << 8 ^ _AFTER_BYTE[register >> 7 ^ byte]
    return data + struct.pack(">H", register << 1)


class _Chip:
    def __init__(self, first: int, count: int) -> None:
        self.first, self.count = first, count
        self.traffic_s = self.command_s = -1e9
        self.ready_s = self.reference_s = self.done_s = 0.0
        self.converting = 0  # the command
        self.registers = dict.fromkeys(range(_CELLS_A, _AUX_A + 3, 2), _CLEARED)
        self.registers[_CONFIG] = _POWER_ON_CONFIG
        self.floating_v: dict[int, float] = {}  # how far each open pin lies from its wire

    def hears(self, time_s: float) -> bool:
        """Traffic that wakes a port is lost, and goes no further up the chain."""
        if time_s - self.traffic_s > _IDLE_S:
            asleep = time_s - self.command_s > _SLEEP_S
            self.ready_s = time_s + (_WAKE_S if asleep else _READY_S)
            if asleep:
                self.command_s = time_s
                self.registers[_CONFIG] = _POWER_ON_CONFIG
        self.traffic_s = time_s
        return time_s >= self.ready_s

    def obey(self, time_s: float, code: int) -> None:
        plain = code & ~0x190  # without the mode and the discharge permit
        if code == 0x711:
            for group in _CELL_GROUPS:
                self.registers[group] = _CLEARED
        elif code == 0x712:
            self.registers[_AUX_A] = _CLEARED
        elif plain in (0x260, 0x228, 0x268, 0x461):  # ADCV, ADOW down and up, and ADAX of GPIO1
            reference_on = self.registers[_CONFIG][0] & 4
            begin_s = max(time_s, self.reference_s) if reference_on else time_s + _REFERENCE_S
            self.done_s = (
                begin_s + _SLOWEST_CLOCK * (_ONE_GPIO_S if plain == 0x461 else _ALL_CELLS_S)[code >> 7 & 3]
            )
            self.converting = plain

    def configure(self, time_s: float, data: bytes) -> None:
        if not self.registers[_CONFIG][0] & 4:
            self.reference_s = time_s + _REFERENCE_S
        self.registers[_CONFIG] = data

    def pull(self, cell_v: "list[float]", open_wires: int, pull_v: float) -> None:
        """An open pin keeps its charge, and a current source moves it until it meets a neighbour."""
        self.floating_v = {
            pin: self.floating_v.get(pin, 0.0)
            for pin in range(self.count + 1)
            if open_wires >> self.first + pin & 1
        }
        for pin, offset_v in list(self.floating_v.items()):
            lowest_v = -cell_v[pin - 1] if pin else 0.0
            highest_v = cell_v[pin] if pin < self.count else 0.0
            self.floating_v[pin] = offset_v = max(lowest_v, min(offset_v + pull_v, highest_v))
            if pin:
                cell_v[pin - 1] += offset_v
            cell_v[pin] -= offset_v


class Ltc6811:
    def __init__(
        self,
        cells_per_chip: "list[int]",
        inputs: "Callable[[float], tuple[int, Sequence[float]]] | None" = None,
    ) -> None:
        """`inputs(time_s)` gives a mask of open wires, then the volts of each cell and of each chip's GPIO1."""
        self.arguments = [cells_per_chip]  # for the twin
        self.present = True
        self.chips_reached = len(cells_per_chip)  # fewer, after a break in the chain
        self.flipped_bits = 0  # of the first word of every packet that is read
        self.converts = True
        self.drift_codes = 0.0
        self.source = inputs
        self._chips = [_Chip(sum(cells_per_chip[:n]), count) for n, count in enumerate(cells_per_chip)]
        self._open_wires = 0
        self._inputs_v: Sequence[float] = [0.0] * (sum(cells_per_chip) + len(cells_per_chip))
        self._layout = f"<BBHBI{len(self._inputs_v)}d"
        self._noise = 1
        self._commands: dict[bytes, int] = {}
        self._listening: list[_Chip] = []
        self._received = self._reply = b""

    def restore(self) -> None:
        self.present, self.chips_reached, self.flipped_bits, self.converts = True, len(self._chips), 0, True

    def export(self, time_s: float) -> bytes:
        assert self.source
        before_v = self._inputs_v
        self._open_wires, self._inputs_v = self.source(time_s)
        self.drift_codes = max([abs(v - before_v[n]) for n, v in enumerate(self._inputs_v)]) / _DRIFT_CODE_V
        faults = (self.present, self.chips_reached, self.flipped_bits, self.converts, self._open_wires)
        return struct.pack(self._layout, *(faults + tuple(self._inputs_v)))

    def adopt(self, exported: bytes) -> None:
        values = struct.unpack(self._layout, exported)
        self.present, self.chips_reached, self.flipped_bits, self.converts, self._open_wires = values[:5]
        self._inputs_v = values[5:]

    def select(self, time_s: float, selected: bool) -> None:
        listening, received = self._listening, self._received
        self._listening, self._received, self._reply = [], b"", b""
        if selected and self.present:
            for chip in self._chips:
                if len(self._listening) == self.chips_reached or not chip.hears(time_s):
                    break
                if chip.converting and time_s >= chip.done_s:
                    self._finish(chip)
                self._listening.append(chip)
        elif len(received) >= 12 and received[:4] == b"\x00\x01\x3d\x6e":
            for chip in listening:  # the chain is a shift register, so the nearest chip gets the last packet
                received, own = received[:-8], received[-8:]
                if len(received) >= 4 and own == packet(own[:6]):
                    chip.configure(time_s, own[:6])

    def transfer(self, time_s: float, data: bytes) -> bytes:
        start = len(self._received)
        self._received += data
        end = start + len(data)
        if start < 4 <= end:
            self._reply = self._execute(time_s, self._received[:4])
        reply = self._reply[start:end]
        return reply + b"\xff" * (len(data) - len(reply))

    def _execute(self, time_s: float, frame: bytes) -> bytes:
        if frame not in self._commands:
            self._commands[frame] = frame[0] << 8 | frame[1] if frame == packet(frame[:2]) else -1
        code, reply = self._commands[frame], b"\xff\xff\xff\xff"
        for chip in self._listening if code >= 0 else ():
            chip.command_s = time_s
            if code not in chip.registers:
                chip.obey(time_s, code)
            elif self.flipped_bits:
                sound = packet(chip.registers[code])
                reply += struct.pack("<H", (sound[0] | sound[1] << 8) ^ self.flipped_bits) + sound[2:]
            else:
                reply += packet(chip.registers[code])
        return reply

    def _finish(self, chip: _Chip) -> None:
        code, chip.converting = chip.converting, 0
        if not self.converts:
            return
        open_wires, inputs_v = self._open_wires, self._inputs_v  # as of the last export
        if code == 0x461:
            pulled_down = not chip.registers[_CONFIG][0] & 8
            volts = 0.0 if pulled_down else inputs_v[self._chips.index(chip) - len(self._chips)]
            chip.registers[_AUX_A] = struct.pack("<H", round(volts * 1e4)) + _CLEARED[2:]
            return
        cell_v = list(inputs_v[chip.first : chip.first + chip.count])
        cell_v.append(0.0)  # the unused inputs are tied to the top wire
        if open_wires or chip.floating_v:
            chip.pull(cell_v, open_wires, 0.0 if code == 0x260 else _PULL_V if code & 0x40 else -_PULL_V)
        self._noise = noise = (self._noise * 1103515245 + 12345) & 0x7FFFFFFF
        codes = [0] * 12
        for cell in range(chip.count):
            value = int(cell_v[cell] * 1e4 + (noise >> 2 * cell + 6 & 3) - 1)  # 0.3 mV from peak to peak
            codes[cell] = 0 if value < 0 else value if value < _TOP_CODE else _TOP_CODE
        words = struct.pack("<12H", *codes)
        for group in range(4):
            chip.registers[_CELL_GROUPS[group]] = words[6 * group : 6 * group + 6]
