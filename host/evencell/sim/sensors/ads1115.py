"""The dividers and the thermistor in front of two ADS1115."""

from evencell.profiles.converters.zcs import Profile
from evencell.profiles.sensors.ads1115 import SUPPLY_V
from evencell.sim.chips.ads1115 import Ads1115
from evencell.sim.circuit import PoweredCircuit
from evencell.sim.sensors.thermistor import divider_v
from evencell.sim.stages.zcs import ZcsStage


class _Inputs:
    def __init__(self, profile: Profile, circuit: PoweredCircuit) -> None:
        assert isinstance(circuit.stage, ZcsStage)
        self._sensors = profile.sensors
        self._circuit = circuit
        self._stage = circuit.stage

    def taps_v(self, time_s: float) -> list[float]:
        circuit = self._circuit
        circuit.advance(time_s)
        inputs_v, total_v = [0.0] * 4, 0.0
        for pin, cell in enumerate(self._stage.cells):
            total_v += cell.terminal_v
            if pin not in circuit.open_wires:  # otherwise the divider's lower resistor pulls it down
                inputs_v[pin] = (total_v + circuit.tap_errors_v[pin]) / self._sensors.tap_dividers[pin]
        return inputs_v

    def aux_v(self, time_s: float) -> list[float]:
        self._circuit.advance(time_s)
        thermistor_v = divider_v(SUPPLY_V, self._sensors.thermistor_beta_k, self._circuit.temperature_c)
        return [self._stage.bus_v / self._sensors.bus_divider, thermistor_v, 0.0, 0.0]


def attach(profile: Profile, circuit: PoweredCircuit) -> None:
    sensors, inputs = profile.sensors, _Inputs(profile, circuit)
    circuit.i2c_gpios = (sensors.sda_gpio, sensors.scl_gpio)
    circuit.i2c[sensors.cell_address] = Ads1115(inputs.taps_v)
    circuit.i2c[sensors.aux_address] = Ads1115(inputs.aux_v)
