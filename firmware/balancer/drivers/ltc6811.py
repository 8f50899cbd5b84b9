"""Analog Devices LTC6811-1: a daisy chain of 12-cell monitors on SPI or isoSPI, in its 7 kHz mode."""

from array import array

from balancer.native import const, micropython, ptr8, ptr16, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import SPI

INPUTS = const(12)  # of one chip
CODE_NV = const(100_000)
REFERENCE_CODE = const(30_000)  # VREF2
BAUD = const(1_000_000)
CONVERSION_MS = const(4)  # twelve cells take under 2.5 ms; sleep_ms(n) may last only n - 1
OPEN_WIRE_CODES = const(4000)  # the datasheet's 400 mV

# A failed read returns one of these << 8 | the index of the first cell that it lacks.
SILENT = const(1)
CORRUPT = const(2)

_WRCFGA = const(0x001)
_RDCFGA = const(0x002)
_RDCVA = const(0x004)  # B, C and D follow in steps of two
_RDAUXA = const(0x00C)
_CLRCELL = const(0x711)
_CLRAUX = const(0x712)
_MODE_7_KHZ = const(0x100)
_ADCV = const(0x260 | _MODE_7_KHZ)
_ADOW_DOWN = const(0x228 | _MODE_7_KHZ)
_ADOW_UP = const(_ADOW_DOWN | 0x040)
_ADAX_GPIO1 = const(0x461 | _MODE_7_KHZ)

_REFON = const(0x04)
_CONFIG = b"\xfc\x00\x00\x00\x00\x00"  # GPIO pull-downs off, reference on, no discharge
_HIGHEST_CODE = const(0xDFFF)  # 5.73 V, the end of the range; a cleared register reads 0xFFFF
_WAKE_MS = const(2)  # t_WAKE is 0.4 ms
_REFERENCE_MS = const(6)  # t_REFUP is 4.4 ms
_PEC_SEED = const(16)


def _pec_table() -> "array[int]":
    table = array("H", range(256))
    for byte in range(256):
        remainder = byte << 7
        for _ in range(8):
            remainder = (remainder << 1 ^ (0x4599 if remainder & 0x4000 else 0)) & 0x7FFF
        table[byte] = remainder
    return table


_PEC_TABLE = _pec_table()


def with_pec(data: bytes) -> bytes:
    remainder = _PEC_SEED
    for byte in data:
        remainder = (remainder << 8 ^ _PEC_TABLE[(remainder >> 7 ^ byte) & 0xFF]) & 0x7FFF
    return data + (remainder << 1).to_bytes(2, "big")


def command(code: int, reply_bytes: int = 0) -> bytes:
    return with_pec(code.to_bytes(2, "big")) + b"\xff" * reply_bytes


def split_cells(count: int) -> "list[int]":
    """Over as few chips as will do, and as evenly as possible."""
    return [count] if count <= INPUTS else [count - count // 2, count // 2]


def find_open_wire(up: "array[int]", down: "array[int]", cells_per_chip: "list[int]") -> int:
    """The datasheet's rule. Returns how many cells lie below the lowest open wire, or -1 for none.

    The datasheet takes any zero in an end cell for an open end wire. Here the cell must also read
    something under the opposite current, so that an empty supercapacitor is no fault.
    """
    first = 0
    for count in cells_per_chip:
        for cell in range(first, first + count):
            if up[cell] - down[cell] < -OPEN_WIRE_CODES:
                return cell
        first += count
        if down[first - 1] < OPEN_WIRE_CODES < up[first - 1] - down[first - 1]:
            return first
    return -1


class LTC6811:
    """Each chip uses its lowest inputs. The chip nearest the microcontroller has the lowest cells."""

    def __init__(
        self,
        spi: "SPI",
        select: "Callable[[int], object]",
        cells_per_chip: "list[int]",
        sleep_ms: "Callable[[int], None]",
    ) -> None:
        self._chips = chips = len(cells_per_chip)
        firsts = [sum(cells_per_chip[:chip]) for chip in range(chips)]
        self._sleep_ms = sleep_ms
        # An isoSPI port falls idle after 4.3 ms, and each dummy byte wakes one more chip.
        self._wake_one = (b"\xff",)
        wake = self._wake_one * chips
        self._write_config = wake + (command(_WRCFGA) + with_pec(_CONFIG) * chips,)
        first_words = array("i", [chips] + [n for chip in range(chips) for n in (chip, 1)])

        # For send(). Clearing first exposes a conversion that never ran.
        self.convert_cells = wake + (command(_CLRCELL), command(_ADCV))
        self.convert_gpio1 = (command(_CLRAUX), command(_ADAX_GPIO1))
        self.pull_up, self.pull_down = (command(_ADOW_UP),), (command(_ADOW_DOWN),)
        self._clear = wake + (command(_CLRCELL),)

        # For read(): the frames, and a plan that says where each chip's words go and how many count.
        groups = range((max(cells_per_chip) + 2) // 3)
        plan = [chips]
        for group in groups:
            for first, count in zip(firsts, cells_per_chip):
                plan += [first + min(3 * group, count - 1), min(max(count - 3 * group, 0), 3)]
        self.cells = (
            wake,
            tuple(command(_RDCVA + 2 * group, 8 * chips) for group in groups),
            array("i", plan),
        )
        self.gpio1 = ((), (command(_RDAUXA, 8 * chips),), first_words)  # straight after other traffic
        self._config = ((), (command(_RDCFGA, 8 * chips),), first_words)
        self._reply = bytearray(4 + 8 * chips)
        self._out = (select, spi.write)
        self._in = self._out + (spi.write_readinto, self._reply, _PEC_TABLE)

    def start(self, scratch: "array[int]") -> int:
        """Wake the chain from sleep, and turn its references on. Returns 0, or as read() with a chip's index."""
        for _ in range(self._chips):
            self.send(self._wake_one)
            self._sleep_ms(_WAKE_MS)
        self.send(self._write_config)
        # The first word is two bytes of configuration, the second of them zero, so it passes for a code.
        failure = self.read(self._config, scratch)
        for chip in range(self._chips):
            if not failure and not scratch[chip] & _REFON:
                failure = CORRUPT << 8 | chip
        if not failure:
            self._sleep_ms(_REFERENCE_MS)
        return failure

    def read_pulled(self, pull: "tuple[bytes]", codes: "array[int]") -> int:
        """Half of the open-wire test. Two conversions are enough for 10 nF on each input."""
        for _ in range(2):
            self.send(self._clear)
            self.send(pull)
            self._sleep_ms(CONVERSION_MS)
        return self.read(self.cells, codes)

    @micropython.viper
    def send(self, frames: object) -> object:
        select, write = self._out
        for frame in frames:  # type: ignore[attr-defined]
            select(0)
            write(frame)
            select(1)

    @micropython.viper
    def read(self, registers: object, codes: ptr32) -> int:
        """Read `cells` or `gpio1`, and return 0 if every packet is sound and every code is a fresh one."""
        select, write, exchange, reply_array, table_array = self._in
        wake, frames, plan_array = registers  # type: ignore[misc]
        reply, table, plan = ptr8(reply_array), ptr16(table_array), ptr32(plan_array)  # type: ignore[has-type]
        for frame in wake:  # type: ignore[has-type]
            select(0)
            write(frame)
            select(1)
        step = 1
        for frame in frames:  # type: ignore[has-type]
            select(0)
            exchange(frame, reply_array)
            select(1)
            for chip in range(plan[0]):
                at, first = 4 + 8 * chip, plan[step]
                remainder = _PEC_SEED
                for index in range(at, at + 6):
                    remainder = (remainder << 8 ^ table[(remainder >> 7 ^ reply[index]) & 0xFF]) & 0x7FFF
                pec = reply[at + 6] << 8 | reply[at + 7]
                if pec != remainder << 1:
                    stuck = (pec == 0 or pec == 0xFFFF) and reply[at] == reply[at + 7]
                    return (SILENT if stuck else CORRUPT) << 8 | first
                for word in range(plan[step + 1]):
                    code = reply[at + 2 * word] | reply[at + 2 * word + 1] << 8
                    if code > _HIGHEST_CODE:
                        return CORRUPT << 8 | first + word
                    codes[first + word] = code
                step += 2
        return 0
