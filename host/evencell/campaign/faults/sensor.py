"""Faults of the sensor chips and their wires."""

from collections.abc import Iterator
from random import Random
from typing import Any

from evencell.campaign.faults.base import changed, choose, fault_of
from evencell.campaign.rig import RigBoard
from evencell.sim.chips.ads1115 import Ads1115
from evencell.sim.chips.ina228 import Ina228


def _sensors(circuit: Any) -> list[Any]:
    return [chip for chip in (*circuit.i2c.values(), circuit.spi, getattr(circuit, "adc", None)) if chip]


def _has_sense_wires(circuit: Any) -> bool:
    return not hasattr(circuit.stage, "packs")


@fault_of("sensor")
def silent(board: RigBoard, random: Random) -> Iterator[str]:
    chip, name = choose(_sensors(board.circuit), random)
    with changed(chip, "present", False):
        yield name


@fault_of("sensor")
def corrupt(board: RigBoard, random: Random) -> Iterator[str]:
    chip, name = choose([chip for chip in _sensors(board.circuit) if hasattr(chip, "flipped_bits")], random)
    bit = random.randrange(16)
    with changed(chip, "flipped_bits", 1 << bit):
        yield f"bit {bit} of every word from {name}"


@fault_of("sensor", lambda circuit: circuit.i2c or hasattr(circuit, "adc"))
def wrong_result(board: RigBoard, random: Random) -> Iterator[str]:
    """Only one channel's result is wrong, which a chip with no checksum does not give away."""
    chip, name = choose([chip for chip in _sensors(board.circuit) if chip is not board.circuit.spi], random)
    if isinstance(chip, Ina228):
        channel = random.randrange(2)
        error_v = (0.16384, 102.4)[channel] / 2 ** random.randint(1, 12)
    elif isinstance(chip, Ads1115):
        channel = random.randrange(4 if chip is next(iter(board.circuit.i2c.values())) else 2)
        error_v = 4.096 / 2 ** random.randint(1, 10)
    else:
        channel, error_v = random.randrange(8), 3.3 / 2 ** random.randint(1, 8)
    error_v *= random.choice((-1, 1))
    source = chip.source

    def spoilt(time_s: float) -> list[float]:
        return [volts + error_v * (index == channel) for index, volts in enumerate(source(time_s))]

    with changed(chip, "source", spoilt):
        yield f"{error_v * 1000:+.3g} mV on input {channel} of {name}"


@fault_of("sensor", lambda circuit: circuit.spi)
def frozen(board: RigBoard, random: Random) -> Iterator[str]:
    with changed(board.circuit.spi, "converts", False):
        yield "the LTC6811 answers but does not convert"


@fault_of("sensor", _has_sense_wires)
def open_wire(board: RigBoard, random: Random) -> Iterator[str]:
    wire = random.randrange(-1 if board.circuit.spi else 0, len(board.circuit.measured_cells))
    board.circuit.open_wires.add(wire)
    yield f"above cell {wire + 1}"
    board.circuit.open_wires.discard(wire)


@fault_of("sensor", _has_sense_wires)
def loose_wire(board: RigBoard, random: Random) -> Iterator[str]:
    wire = random.randrange(len(board.circuit.measured_cells))
    error_v = random.choice((-1, 1)) * 0.02 * 100 ** random.random()
    board.circuit.tap_errors_v[wire] += error_v
    yield f"{error_v * 1000:+.0f} mV above cell {wire + 1}"
    board.circuit.tap_errors_v[wire] -= error_v
