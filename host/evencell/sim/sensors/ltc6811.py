"""The sense wires and the thermistor in front of a chain of LTC6811."""

import itertools

from evencell.profiles.common import Profile
from evencell.profiles.sensors.ltc6811 import Ltc6811Sensors
from evencell.sim.chips.ltc6811 import REFERENCE_V, Ltc6811
from evencell.sim.circuit import PoweredCircuit
from evencell.sim.sensors.thermistor import divider_v


def attach(profile: Profile, circuit: PoweredCircuit) -> None:
    sensors = profile.sensors
    assert isinstance(sensors, Ltc6811Sensors)
    chain = sensors.chain(profile.cells.count)
    thermistor_chip = sum(top < sensors.thermistor_cell for top in itertools.accumulate(chain))

    def inputs(time_s: float) -> tuple[int, list[float]]:
        circuit.advance(time_s)
        errors_v = itertools.pairwise([0.0, *circuit.tap_errors_v])
        cells = circuit.measured_cells
        cell_v = [cell.terminal_v + top - bottom for cell, (bottom, top) in zip(cells, errors_v, strict=True)]
        gpio_v = [0.0] * len(chain)
        gpio_v[thermistor_chip] = divider_v(REFERENCE_V, sensors.thermistor_beta_k, circuit.temperature_c)
        return sum(1 << cell + 1 for cell in circuit.open_wires), cell_v + gpio_v

    circuit.spi_gpios = (sensors.sck_gpio, sensors.mosi_gpio, sensors.miso_gpio, sensors.cs_gpio)
    circuit.spi = Ltc6811(chain, inputs)
