"""Up to 24 cells on a chain of LTC6811, and a thermistor on one chip's GPIO1.

An open sense wire reads as if nothing were wrong, because its filter capacitor holds the voltage. So
between scans the chips' current sources tug at every input, up and down in turn. That moves only an
open one, and any jump in the readings is answered with the datasheet's whole test, which names the wire.
"""

from array import array
from time import sleep_ms

from balancer.calibration import Calibration
from balancer.drivers.ltc6811 import (
    BAUD,
    CODE_NV,
    CONVERSION_MS,
    LTC6811,
    OPEN_WIRE_CODES,
    REFERENCE_CODE,
    SILENT,
    find_open_wire,
    split_cells,
)
from balancer.drivers.ntc import Thermistor
from balancer.faults import OPEN_WIRE, SENSOR_CORRUPT, SENSOR_SILENT
from balancer.hardware import open_spi, output
from balancer.native import const, micropython, ptr32
from balancer.readings import TEMPERATURE_DK
from balancer.slips import Slips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.readings import Readings
    from balancer.store import Store

_CHORE_MS = const(50)  # between two of the four chores: convert the thermistor, read it, tug up, tug down
_READ_THERMISTOR = const(1)

# Indices into the scan's state.
_CELL_COUNT = const(0)
_NEEDS = const(1)
_SCANS_TO_CHORE = const(2)
_SCANS_PER_CHORE = const(3)
_CHORE = const(4)
_WIRE_FAULT = const(5)  # these two stand until the same check passes
_THERMISTOR_FAULT = const(6)
_THERMISTOR_CHIP = const(7)
_THERMISTOR_CELL = const(8)

# What must come before the next scan.
_WIRE_TEST = const(1)
_START = const(2)


class Sensors:
    cumulative = False

    def __init__(self, config: "dict[str, Any]", readings: "Readings", store: "Store") -> None:
        own, count = config["sensors"], readings.cell_count
        select, spi = output(own["cs_gpio"], 1), open_spi(own, BAUD)
        self._cells_per_chip = per_chip = own["cells_per_chip"] or split_cells(count)
        self._firsts = [sum(per_chip[:chip]) for chip in range(len(per_chip))]
        self._chain = chain = LTC6811(spi, select, per_chip, sleep_ms)
        self.calibration = Calibration([CODE_NV] * count, store)
        readings.slips = Slips(readings.cell_mv, readings.summary)
        # Between two tests, _down holds the last scan. A test leaves the inputs where it says they are.
        self.codes, self._up, self._down = (array("i", [0] * count) for _ in range(3))
        cell = own["thermistor_cell"]
        chip = len([first for first in self._firsts if first < cell]) - 1
        scans = max(_CHORE_MS // config["tick_ms"], 1)
        self._state = state = array("i", [count, _START, scans, scans, 0, 0, 0, chip, cell])
        self._chores = (chain.convert_gpio1, None, chain.pull_up, chain.pull_down)
        to_kelvin = Thermistor(own["thermistor_beta_k"], REFERENCE_CODE).temperature_dk
        self._thermistor = (chain.read, chain.gpio1, self._up, to_kelvin, state, readings.summary)
        steps = (chain.send, chain.convert_cells, sleep_ms, chain.read, chain.cells, self.calibration.apply)
        self._hot = steps + (
            state,
            self.codes,
            self._down,
            readings.cell_mv,
            self._chores,
            self._read_thermistor,
        )
        self._prepare()  # so that the first tick is on time; after a failure, the first scan tries again

    def forget(self) -> None:
        self._state[_NEEDS] = _START

    def _failed(self, failure: int, by_chip: bool) -> int:
        """A chip that lost power or slept has also lost its configuration, so any failure starts afresh."""
        self.forget()
        cell = self._firsts[failure & 0xFF] if by_chip else failure & 0xFF
        return (SENSOR_SILENT if failure >> 8 == SILENT else SENSOR_CORRUPT) << 8 | cell + 1

    def _prepare(self) -> int:
        chain, state = self._chain, self._state
        if state[_NEEDS] == _START and (failure := chain.start(self._up)):
            return self._failed(failure, True)
        failure = chain.read_pulled(chain.pull_up, self._up) or chain.read_pulled(chain.pull_down, self._down)
        if failure:
            return self._failed(failure, False)
        cells_below = find_open_wire(self._up, self._down, self._cells_per_chip)
        state[_WIRE_FAULT] = 0 if cells_below < 0 else OPEN_WIRE << 8 | cells_below
        if state[_NEEDS] == _START:
            chain.send(chain.convert_gpio1)
            sleep_ms(2)  # one input takes 0.4 ms
            state[_CHORE] = _READ_THERMISTOR + 1
            if fault := self._read_thermistor():
                return fault
        state[_NEEDS] = 0
        return 0

    @micropython.viper
    def _read_thermistor(self) -> int:
        read, gpio1, code_array, to_kelvin, state_array, summary = self._thermistor
        state = ptr32(state_array)
        failure = int(read(gpio1, code_array))
        if failure:
            return int(self._failed(failure, True))
        temperature_dk = int(to_kelvin(ptr32(code_array)[state[_THERMISTOR_CHIP]]))
        if temperature_dk:
            ptr32(summary)[int(TEMPERATURE_DK)] = temperature_dk
        state[_THERMISTOR_FAULT] = 0 if temperature_dk else int(SENSOR_CORRUPT) << 8 | state[_THERMISTOR_CELL]
        return 0

    @micropython.viper
    def scan(self) -> int:
        (send, convert, sleep, read, cells, calibrate, state_array, code_array, before_array, cell_mv, chores,
         read_thermistor) = self._hot  # fmt: skip
        state, codes, before = ptr32(state_array), ptr32(code_array), ptr32(before_array)
        if state[_NEEDS]:
            fault = int(self._prepare())
            if fault:
                return fault
        send(convert)
        sleep(CONVERSION_MS)
        failure = int(read(cells, code_array))
        if failure:
            return int(self._failed(failure, False))
        for cell in range(state[_CELL_COUNT]):
            step = codes[cell] - before[cell]
            before[cell] = codes[cell]
            if step > int(OPEN_WIRE_CODES) or step + int(OPEN_WIRE_CODES) < 0:
                state[_NEEDS] = _WIRE_TEST

        state[_SCANS_TO_CHORE] = state[_SCANS_TO_CHORE] - 1
        if state[_SCANS_TO_CHORE] == 0:
            state[_SCANS_TO_CHORE] = state[_SCANS_PER_CHORE]
            chore = state[_CHORE]
            state[_CHORE] = (chore + 1) & 3
            if state[_WIRE_FAULT]:
                state[_NEEDS] = _WIRE_TEST
            if chore != _READ_THERMISTOR:
                send(chores[chore])
            else:
                fault = int(read_thermistor())
                if fault:
                    return fault
        if state[_WIRE_FAULT]:
            return state[_WIRE_FAULT]
        calibrate(code_array, cell_mv)
        return state[_THERMISTOR_FAULT]
