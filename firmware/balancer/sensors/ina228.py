"""Three INA228: the current and the upper tap of each of two cells, and the auxiliary battery."""

from array import array

from balancer.calibration import Calibration
from balancer.drivers.ina228 import BUS_CODE_NV, INA228, SHUNT_ZERO_CODE, SILENT
from balancer.faults import SENSOR_CORRUPT, SENSOR_SILENT
from balancer.hardware import open_i2c
from balancer.native import const, micropython, ptr32
from balancer.readings import TEMPERATURE_DK
from balancer.slips import Slips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.readings import Readings
    from balancer.store import Store

_CHIPS = const(3)
_AUX_CHIP = const(2)

# Indices into the scan's state, after the shunts' resistances.
_TURN = const(3)  # one more read on each scan: a chip's set-up, or at _CHIPS the temperature
_THERMAL_CHIP = const(4)


class Sensors:
    cumulative = True  # a channel reads the top of its cell against the pack's negative end

    def __init__(self, config: "dict[str, Any]", readings: "Readings", store: "Store") -> None:
        own = config["sensors"]
        i2c = open_i2c(own)
        chips = INA228(i2c, bytes(own["addresses"]))
        self.calibration = Calibration([BUS_CODE_NV] * _CHIPS, store)
        readings.slips = Slips(readings.cell_mv, readings.summary)
        self.codes = array("i", [0] * _CHIPS)
        self._state = array("i", own["shunts_uohm"] + [_CHIPS, own["thermistor_cell"] - 1])
        self._hot = (
            (chips.measure, chips.verify, chips.temperature_dk, self.calibration.apply),
            (self._state, self.codes, array("i", [0] * _CHIPS), array("i", [0] * _CHIPS)),
            (readings.cell_mv, readings.aux, readings.summary),
        )

    def forget(self) -> None:
        self._state[_TURN] = _CHIPS

    def _failed(self, result: int) -> int:
        chip = result & 0xFF
        return (SENSOR_SILENT if result & SILENT else SENSOR_CORRUPT) << 8 | (chip + 1) % _CHIPS

    @micropython.viper
    def scan(self) -> int:
        steps, own, results = self._hot
        measure, verify, read_temperature, calibrate = steps
        state_array, bus_codes, shunt_array, channel_array = own
        cell_array, aux_array, summary = results
        state = ptr32(state_array)
        turn = state[_TURN]
        failure = int(measure(shunt_array, bus_codes))
        if not failure and turn < _CHIPS:
            failure = int(verify(turn))
        if failure:
            return int(self._failed(failure))
        if turn == _CHIPS:
            temperature_dk = int(read_temperature(state[_THERMAL_CHIP]))
            if not temperature_dk:
                return int(self._failed(state[_THERMAL_CHIP]))
            ptr32(summary)[int(TEMPERATURE_DK)] = temperature_dk
        state[_TURN] = (turn + 1) & 3

        calibrate(bus_codes, channel_array)
        channel_mv, shunt = ptr32(channel_array), ptr32(shunt_array)
        cell_mv, aux = ptr32(cell_array), ptr32(aux_array)
        cell_mv[0] = channel_mv[0]
        cell_mv[1] = channel_mv[1] - channel_mv[0] if channel_mv[1] > channel_mv[0] else 0
        aux[0] = channel_mv[_AUX_CHIP]
        for chip in range(_CHIPS):
            aux[chip + 1] = ((shunt[chip] - int(SHUNT_ZERO_CODE)) * 625 + state[chip]) // (2 * state[chip])
        return 0
