"""Up to four cells through dividers on one ADS1115; the bus and a thermistor on a second."""

from array import array
from time import sleep_ms

from machine import I2C, Pin

from balancer.calibration import Calibration
from balancer.drivers.ads1115 import ADS1115, CODE_NV, CONVERSION_MS
from balancer.drivers.ntc import Thermistor
from balancer.faults import BOARD, SENSOR_CORRUPT, SENSOR_SILENT
from balancer.native import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.readings import Readings
    from balancer.store import Store

_BUS_INPUT = const(0)
_THERMISTOR_INPUT = const(1)
_SUPPLY_CODE = const(26400)  # 3.3 V


class Sensors:
    cumulative = True  # a channel reads the top of its cell against the pack's negative end

    def __init__(self, config: "dict[str, Any]", store: "Store") -> None:
        own = config["sensors"]
        sda, scl = Pin(own["sda_gpio"]), Pin(own["scl_gpio"])
        i2c = I2C(own["sda_gpio"] >> 1 & 1, sda=sda, scl=scl, freq=400_000, timeout=2000)
        self._taps = ADS1115(i2c, own["cell_address"])
        self._aux = ADS1115(i2c, own["aux_address"])
        self._thermistor = Thermistor(own["thermistor_beta_k"], _SUPPLY_CODE)
        self._thermistor_cell = own["thermistor_cell"]
        self._cell_count = config["cells"]["count"]
        dividers = own["tap_dividers"] + [own["bus_divider"]]
        self.calibration = Calibration([round(ratio * 1000) * (CODE_NV // 1000) for ratio in dividers], store)
        self.codes = array("i", [0] * len(dividers))
        self._channel_mv = array("i", self.codes)
        self.failed_cell = BOARD

    def scan(self, readings: "Readings") -> int:
        """Fill in the readings and return 0, or return a fault code and set `failed_cell`."""
        taps, aux, codes = self._taps, self._aux, self.codes
        thermistor_code = 0
        cell = BOARD
        try:
            for channel in range(self._cell_count):
                cell = channel + 1
                taps.start(channel)
                if channel <= _THERMISTOR_INPUT:  # the two chips convert side by side
                    cell = BOARD
                    aux.start(channel)
                sleep_ms(CONVERSION_MS)
                cell = channel + 1
                codes[channel] = code = taps.read()
                if code >= 0 and channel <= _THERMISTOR_INPUT:
                    cell = BOARD
                    code = aux.read()
                    if channel == _BUS_INPUT:
                        codes[-1] = code
                    else:
                        thermistor_code = code
                if code < 0:
                    self.failed_cell = cell
                    return SENSOR_CORRUPT
        except OSError:
            self.failed_cell = cell
            return SENSOR_SILENT
        temperature_dk = self._thermistor.temperature_dk(thermistor_code)
        if not temperature_dk:
            self.failed_cell = self._thermistor_cell
            return SENSOR_CORRUPT
        readings.temperature_dk = temperature_dk
        self.calibration.apply(codes, self._channel_mv)
        self._split_taps(readings.cell_mv, readings.aux)
        return 0

    @micropython.viper
    def _split_taps(self, cell_mv: ptr32, aux: ptr32) -> object:
        channel_mv = ptr32(self._channel_mv)
        cell_count = int(self._cell_count)
        below_mv = 0
        for cell in range(cell_count):
            tap_mv = channel_mv[cell]
            cell_mv[cell] = tap_mv - below_mv if tap_mv > below_mv else 0
            below_mv = tap_mv
        aux[0] = channel_mv[cell_count]
