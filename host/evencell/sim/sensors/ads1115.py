"""The dividers and the thermistor in front of two ADS1115."""

import math

from evencell.profiles.converters.zcs import Profile
from evencell.profiles.sensors.ads1115 import SUPPLY_V
from evencell.sim.chips.ads1115 import Ads1115
from evencell.sim.circuit import PoweredCircuit
from evencell.sim.stages.zcs import ZcsStage

_FILTER_S = 0.02  # the inputs change little in this time, so one scan shares one update of the stage


class _Inputs:
    def __init__(self, profile: Profile, circuit: PoweredCircuit) -> None:
        assert isinstance(circuit.stage, ZcsStage)
        self._sensors = profile.sensors
        self._circuit = circuit
        self._stage = circuit.stage
        self._updated_s = -math.inf
        self._taps_v: list[float] = []

    def _update(self, time_s: float) -> None:
        self._updated_s = time_s
        self._circuit.advance(time_s)
        total_v = 0.0
        self._taps_v = [total_v := total_v + cell.terminal_v for cell in self._stage.cells]

    def tap_v(self, time_s: float, pin: int) -> float:
        if time_s - self._updated_s > _FILTER_S or pin == 0:
            self._update(time_s)
        if pin >= len(self._taps_v) or pin in self._circuit.open_wires:
            return 0.0  # the divider's lower resistor pulls it down
        return (self._taps_v[pin] + self._circuit.tap_errors_v[pin]) / self._sensors.tap_dividers[pin]

    def aux_v(self, time_s: float, pin: int) -> float:
        if pin == 0:
            if time_s - self._updated_s > _FILTER_S:
                self._update(time_s)
            return self._stage.bus_v / self._sensors.bus_divider
        if pin == 1:
            kelvin = self._circuit.temperature_c + 273.15
            ratio = math.exp(self._sensors.thermistor_beta_k * (1 / kelvin - 1 / 298.15))
            return SUPPLY_V * ratio / (1 + ratio)
        return 0.0


def attach(profile: Profile, circuit: PoweredCircuit) -> None:
    sensors, inputs = profile.sensors, _Inputs(profile, circuit)
    circuit.i2c_gpios = (sensors.sda_gpio, sensors.scl_gpio)
    circuit.i2c[sensors.cell_address] = Ads1115(inputs.tap_v, SUPPLY_V, seed=1)
    circuit.i2c[sensors.aux_address] = Ads1115(inputs.aux_v, SUPPLY_V, seed=2)
