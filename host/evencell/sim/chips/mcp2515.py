"""An MCP2515 at register level, after datasheet DS20001801J. It has no twin, since its bus is shared.

Sleep, listen-only and loopback modes take no part in the bus here. The interrupt and buffer pins, one-shot
mode and RX STATUS are left out.
"""

from evencell.sim.can.bus import PASSIVE_COUNT, WARNING_COUNT, Bus, Node
from evencell.sim.can.frame import Frame

CANSTAT, CANCTRL, TEC, REC = 0x0E, 0x0F, 0x1C, 0x1D
CNF3, CNF2, CNF1, CANINTE, CANINTF, EFLG = range(0x28, 0x2E)
TXBnCTRL, RXBnCTRL = (0x30, 0x40, 0x50), (0x60, 0x70)
_FILTERS = ((0x00, 0x04), (0x08, 0x10, 0x14, 0x18))  # of each receive buffer
_MASKS = (0x20, 0x24)
_SET_UP = frozenset([*range(0x0C), *range(0x10, 0x1C), *range(0x20, CANINTE)])  # only in configuration mode
_BIT_MODIFIABLE = frozenset([0x0C, 0x0D, CANCTRL, *range(CNF3, EFLG + 1), *TXBnCTRL, *RXBnCTRL])
_WRITABLE_BITS = {CANSTAT: 0, TEC: 0, REC: 0, EFLG: 0xC0, 0x60: 0x64, 0x70: 0x60} | dict.fromkeys(
    TXBnCTRL, 0x0B
)
_CONFIGURATION, _ABAT = 0x80, 0x10
_TXREQ, _TXERR, _ABTF = 0x08, 0x10, 0x40
_START_UP_CLOCKS = 128


def _identifier_bits(frame: Frame) -> bytes:
    """SIDH, SIDL, EID8 and EID0."""
    standard, rest = divmod(frame.identifier, 1 << 18) if frame.extended else (frame.identifier, 0)
    return (standard << 21 | frame.extended << 19 | rest).to_bytes(4)


class Mcp2515(Node):
    def __init__(self, bus: Bus, crystal_hz: int) -> None:
        super().__init__(bus)
        self.present = True  # False: its SPI wires are cut
        self.overflows = 0
        self.misuse: list[str] = []  # what the datasheet forbids, or leaves undefined
        self._crystal_hz = crystal_hz
        self._sending: int | None = None  # the control register of the buffer that is on the wire
        self._command = b""
        self._selected = False
        self.reset()

    def reset(self) -> None:
        """Also what a dip in its supply does."""
        self.bus.cut_short(self)
        # Filters and masks come up undefined.
        self.registers = bytearray(0xA5 if at in _SET_UP and at < CNF3 else 0 for at in range(128))
        self.registers[CANSTAT], self.registers[CANCTRL] = _CONFIGURATION, 0x87
        self.bitrate = self.transmit_errors = self.receive_errors = 0
        self._awake_s = self.bus.now_s + _START_UP_CLOCKS / self._crystal_hz

    def restore(self) -> None:
        self.present = True
        self.plug_in()
        self.bus.restore()

    def select(self, time_s: float, selected: bool) -> None:
        command, self._command = self._command, b""
        self._selected = selected and self.present and time_s >= self._awake_s
        if selected or not command:
            return
        self.bus.advance(time_s)
        instruction = command[0]
        if instruction == 0xC0:
            self.reset()
        elif instruction == 0x02 and len(command) > 2:
            self._write_run(command[1], command[2:])
        elif 0x40 <= instruction <= 0x45:
            self._write_run(TXBnCTRL[instruction >> 1 & 3] + (6 if instruction & 1 else 1), command[1:])
        elif instruction & 0xF8 == 0x80:
            for number, control in enumerate(TXBnCTRL):
                if instruction >> number & 1:
                    self._write(control, _TXREQ, _TXREQ)
        elif instruction & 0xF9 == 0x90:
            self.registers[CANINTF] &= ~(2 if instruction & 4 else 1)
        elif instruction == 0x05 and len(command) >= 4:
            self._write(
                _mirrored(command[1]), command[3], command[2] if command[1] in _BIT_MODIFIABLE else 0xFF
            )

    def transfer(self, time_s: float, data: bytes) -> bytes:
        if not self._selected:
            return b"\xff" * len(data)
        start = len(self._command)
        self._command = command = self._command + data
        instruction, reply = command[0], b""
        if instruction == 0x03 and len(command) > 2:
            self.bus.advance(time_s)
            reply = b"\xff\xff" + bytes([self.read(command[1] + n) for n in range(len(command) - 2)])
        elif instruction & 0xF9 == 0x90:
            first = RXBnCTRL[instruction >> 2 & 1] + (6 if instruction & 2 else 1)
            reply = b"\xff" + self.registers[first : first + len(command) - 1]
        elif instruction == 0xA0:
            self.bus.advance(time_s)
            flags = self.registers[CANINTF]
            status = flags & 3
            for number, control in enumerate(TXBnCTRL):
                status |= (self.registers[control] >> 3 & 1 | flags >> number + 1 & 2) << 2 + 2 * number
            reply = b"\xff" + bytes([status]) * (len(command) - 1)
        return bytes(reply[start:]).ljust(len(data), b"\xff")

    def read(self, address: int) -> int:
        sent, received = self.transmit_errors, self.receive_errors
        if address == EFLG:
            warnings = (received >= WARNING_COUNT) << 1 | (sent >= WARNING_COUNT) << 2
            passive = (received >= PASSIVE_COUNT) << 3 | (sent >= PASSIVE_COUNT) << 4
            return self.registers[EFLG] | self.off_bus << 5 | passive | warnings | bool(warnings)
        if address in (TEC, REC):
            return min(sent, 255) if address == TEC else received
        return self.registers[_mirrored(address)]

    def _write_run(self, first: int, values: bytes) -> None:
        if first & 0x0F and first + len(values) <= first | 0x0E and first & 0xF0 in TXBnCTRL:
            if self.registers[first & 0xF0] & _TXREQ:
                self.misuse.append("a transmit buffer was written while it waited to be sent")
            self.registers[first : first + len(values)] = values
            return
        for offset, value in enumerate(values):
            self._write(_mirrored(first + offset), value, 0xFF)

    def _write(self, address: int, value: int, mask: int) -> None:
        registers = self.registers
        if address in _SET_UP and registers[CANSTAT] != _CONFIGURATION:
            self.misuse.append(f"register {address:#04x} was written outside configuration mode")
            return
        mask &= _WRITABLE_BITS.get(address, 0xFF if address < RXBnCTRL[0] else 0)
        if address in TXBnCTRL and value & mask & _TXREQ:
            registers[address] &= 0x0B
        registers[address] = registers[address] & ~mask | value & mask
        if address == CANCTRL:
            registers[CANSTAT] = registers[CANCTRL] & 0xE0
            self.bitrate = 0 if registers[CANSTAT] else self._programmed_bitrate()
            if registers[CANSTAT] == _CONFIGURATION:
                self.transmit_errors = self.receive_errors = 0
            for control in TXBnCTRL:
                if registers[CANCTRL] & _ABAT and registers[control] & _TXREQ:
                    registers[control] ^= _TXREQ | _ABTF

    def _programmed_bitrate(self) -> float:
        cnf3, cnf2, cnf1 = self.registers[CNF3 : CNF1 + 1]
        propagation, phase1, jump = (cnf2 & 7) + 1, (cnf2 >> 3 & 7) + 1, (cnf1 >> 6) + 1
        phase2 = (cnf3 & 7) + 1 if cnf2 & 0x80 else max(phase1, 2)
        if not (2 <= phase2 <= propagation + phase1 and phase2 > jump):
            self.misuse.append("the bit's segments break the rules of section 5.3")
        return self._crystal_hz / (2 * ((cnf1 & 63) + 1) * (1 + propagation + phase1 + phase2))

    def _next_buffer(self) -> int | None:
        registers = self.registers
        if not (registers[0x30] | registers[0x40] | registers[0x50]) & _TXREQ:
            return None
        return max([(registers[control] & (_TXREQ | 3), control) for control in TXBnCTRL])[1]

    def pending(self) -> Frame | None:
        if (control := self._next_buffer()) is None:
            return None
        bits, length = int.from_bytes(self.registers[control + 1 : control + 5]), self.registers[control + 5]
        extended = bool(bits >> 19 & 1)
        identifier = bits >> 21 << 18 | bits & 0x3FFFF if extended else bits >> 21
        data = bytes(self.registers[control + 6 : control + 6 + min(length & 15, 8)])
        return Frame(identifier, data, extended, bool(length & 0x40))

    def began(self) -> None:
        self._sending = self._next_buffer()

    def finished(self, success: bool) -> None:
        assert self._sending
        if success:
            self.registers[self._sending] &= ~_TXREQ
            self.registers[CANINTF] |= 4 << TXBnCTRL.index(self._sending)
        else:
            self.registers[self._sending] |= _TXERR
            self.registers[CANINTF] |= 0x80

    def deliver(self, frame: Frame) -> None:
        registers, bits = self.registers, _identifier_bits(frame)
        # In a standard frame, the extended bits of a filter meet the first two data bytes.
        compared = int.from_bytes(bits if frame.extended else bits[:2] + frame.data[:2].ljust(2, b"\0"))
        number = 0 if self._accepts(0, compared) else 1
        if number and not self._accepts(1, compared):
            return
        if not number and registers[CANINTF] & 1 and registers[RXBnCTRL[0]] & 4:
            number = 1
        if registers[CANINTF] >> number & 1:
            registers[EFLG] |= 0x40 << number
            self.overflows += 1
            return
        at = RXBnCTRL[number] + 1
        data = b"" if frame.remote else frame.data
        registers[at : at + 5 + len(data)] = bits + bytes([len(frame.data)]) + data
        if frame.remote:
            registers[at + (4 if frame.extended else 1)] |= 0x40 if frame.extended else 0x10
        registers[CANINTF] |= 1 << number

    def _accepts(self, number: int, compared: int) -> bool:
        registers = self.registers
        if registers[RXBnCTRL[number]] & 0x60 == 0x60:
            return True
        mask = int.from_bytes(registers[_MASKS[number] : _MASKS[number] + 4]) & 0xFFE3FFFF
        mask |= 1 << 19  # a filter is for standard or for extended frames, whatever the mask
        return any(not (int.from_bytes(registers[at : at + 4]) ^ compared) & mask for at in _FILTERS[number])


def _mirrored(address: int) -> int:
    """Every row of the register map ends in CANSTAT and CANCTRL."""
    return address & 0x0F if address & 0x0E == 0x0E else address & 0x7F
