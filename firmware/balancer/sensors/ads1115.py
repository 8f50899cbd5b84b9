"""Up to four cells through dividers on one ADS1115; the bus and a thermistor on a second."""

from array import array
from time import sleep_ms

from balancer.calibration import Calibration
from balancer.drivers.ads1115 import ADS1115, CODE_NV, CORRUPT
from balancer.drivers.ntc import Thermistor
from balancer.faults import BOARD, SENSOR_CORRUPT, SENSOR_SILENT
from balancer.hardware import open_i2c
from balancer.native import const, micropython, ptr32
from balancer.readings import TEMPERATURE_DK
from balancer.slips import Slips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.readings import Readings
    from balancer.store import Store

_BUS_INPUT = const(0)
_THERMISTOR_INPUT = const(1)
_SUPPLY_CODE = const(26400)  # 3.3 V

# Indices into the scan's state.
_CELL_COUNT = const(0)
_AUX_FIRST = const(1)  # the bus and the thermistor take turns; both are read when neither is known
_AUX_END = const(2)


class Sensors:
    cumulative = True  # a channel reads the top of its cell against the pack's negative end

    def __init__(self, config: "dict[str, Any]", readings: "Readings", store: "Store") -> None:
        own = config["sensors"]
        i2c = open_i2c(own)
        taps, aux = ADS1115(i2c, own["cell_address"], sleep_ms), ADS1115(i2c, own["aux_address"], sleep_ms)
        dividers = own["tap_dividers"] + [own["bus_divider"]]
        self.calibration = Calibration([round(ratio * 1000) * (CODE_NV // 1000) for ratio in dividers], store)
        readings.slips = Slips(readings.cell_mv, readings.summary)
        self.codes = array("i", [0] * len(dividers))
        self._thermistor_cell = own["thermistor_cell"]
        self._state = array("i", [readings.cell_count, _BUS_INPUT, _THERMISTOR_INPUT + 1])
        self._aux_codes = array("i", [0, 0])
        to_kelvin = Thermistor(own["thermistor_beta_k"], _SUPPLY_CODE).temperature_dk
        self._hot = (
            (taps.convert, aux.convert, to_kelvin, self.calibration.apply),
            (self._state, self.codes, self._aux_codes, array("i", [0] * len(dividers))),
            (readings.cell_mv, readings.aux, readings.summary),
        )

    def forget(self) -> None:
        self._state[_AUX_FIRST], self._state[_AUX_END] = _BUS_INPUT, _THERMISTOR_INPUT + 1

    def _failed(self, code: int) -> int:
        self.forget()
        for cell in range(self._state[_CELL_COUNT]):
            if self.codes[cell] >= CORRUPT:
                return code << 8 | cell + 1
        return code << 8 | BOARD

    @micropython.viper
    def scan(self) -> int:
        steps, own, results = self._hot
        convert_taps, convert_aux, to_kelvin, calibrate = steps
        state_array, code_array, aux_array, channel_array = own
        cell_array, aux, summary = results
        state, codes, aux_codes = ptr32(state_array), ptr32(code_array), ptr32(aux_array)
        cell_count = state[_CELL_COUNT]
        try:
            convert_taps(code_array, 0, cell_count)
            convert_aux(aux_array, state[_AUX_FIRST], state[_AUX_END])
        except OSError:
            return int(self._failed(SENSOR_SILENT))
        codes[cell_count] = aux_codes[_BUS_INPUT]
        all_bits = aux_codes[_THERMISTOR_INPUT]
        for channel in range(cell_count + 1):
            all_bits |= codes[channel]
        if all_bits & int(CORRUPT):
            return int(self._failed(SENSOR_CORRUPT))

        if state[_AUX_END] > _THERMISTOR_INPUT:
            temperature_dk = int(to_kelvin(aux_codes[_THERMISTOR_INPUT]))
            if not temperature_dk:
                self.forget()
                return int(SENSOR_CORRUPT) << 8 | int(self._thermistor_cell)
            ptr32(summary)[int(TEMPERATURE_DK)] = temperature_dk
        state[_AUX_FIRST] = state[_AUX_END] & 1
        state[_AUX_END] = state[_AUX_FIRST] + 1

        calibrate(code_array, channel_array)
        channel_mv, cell_mv = ptr32(channel_array), ptr32(cell_array)
        below_mv = 0
        for cell in range(cell_count):
            tap_mv = channel_mv[cell]
            cell_mv[cell] = tap_mv - below_mv if tap_mv > below_mv else 0
            below_mv = tap_mv
        ptr32(aux)[0] = channel_mv[cell_count]
        return 0
