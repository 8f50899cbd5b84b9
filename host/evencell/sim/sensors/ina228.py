"""The shunts and the taps in front of three INA228."""

from functools import partial

from evencell.profiles.converters.dual_cell import Profile
from evencell.sim.chips.ina228 import Ina228
from evencell.sim.circuit import PoweredCircuit
from evencell.sim.stages.dual_cell import DualCellStage

_AUX = 2


def attach(profile: Profile, circuit: PoweredCircuit) -> None:
    sensors, stage = profile.sensors, circuit.stage
    assert isinstance(stage, DualCellStage)
    errors_v = [error_mv / 1000 for error_mv in profile.simulation.reading_errors_mv]

    def inputs(chip: int, time_s: float) -> tuple[float, float, float]:
        circuit.advance(time_s)
        if chip == _AUX:
            bus_v = stage.aux_v + errors_v[_AUX]
        elif chip in circuit.open_wires:
            bus_v = 0.0  # the input's own megohm pulls it down
        else:
            below_v = [
                cell.terminal_v + errors_v[index] for index, cell in enumerate(stage.cells[: chip + 1])
            ]
            bus_v = sum(below_v) + circuit.tap_errors_v[chip]
        return stage.filtered_a[chip] * sensors.shunts_uohm[chip] * 1e-6, bus_v, circuit.temperature_c

    circuit.i2c_gpios = (sensors.sda_gpio, sensors.scl_gpio)
    for chip, address in enumerate(sensors.addresses):
        circuit.i2c[address] = Ina228(partial(inputs, chip))
