"""Faults of CAN, the sync line, I2C and SPI."""

import contextlib
from collections.abc import Callable, Iterator
from random import Random
from typing import Any

from evencell.campaign.faults.base import changed, choose, fault_of
from evencell.campaign.rig import RigBoard
from evencell.sim.can.alone import controller
from evencell.sim.can.frame import Frame


def _on_can(circuit: Any) -> object:
    return circuit.can_side


def _tamper(board: RigBoard, random: Random, change: Callable[[Frame], list[Frame]]) -> Iterator[str]:
    share = random.choice((0.05, 0.3, 1.0))
    bus = controller(board.circuit).bus
    with changed(bus, "tampers", lambda frame: change(frame) if random.random() < share else [frame]):
        yield f"{share:.0%} of the frames"


@fault_of("bus", _on_can)
def can_loss(board: RigBoard, random: Random) -> Iterator[str]:
    return _tamper(board, random, lambda _: [])


@fault_of("bus", _on_can)
def can_duplication(board: RigBoard, random: Random) -> Iterator[str]:
    return _tamper(board, random, lambda frame: [frame, frame])


@fault_of("bus", _on_can)
def can_corruption(board: RigBoard, random: Random) -> Iterator[str]:
    """Past CAN's own CRC."""

    def flip(frame: Frame) -> list[Frame]:
        data = int.from_bytes(frame.data) ^ 1 << random.randrange(8 * len(frame.data))
        return [frame._replace(data=data.to_bytes(len(frame.data)))]

    return _tamper(board, random, flip)


@fault_of("bus", _on_can)
def can_bus_off(board: RigBoard, random: Random) -> Iterator[str]:
    node = controller(board.circuit)
    with changed(node.bus, "destroys", lambda frame: frame == node.pending()):
        yield "each frame of this board ends in an error"


@fault_of("bus", _on_can)
def can_unplugged(board: RigBoard, random: Random) -> Iterator[str]:
    controller(board.circuit).unplug()
    yield ""
    controller(board.circuit).plug_in()


@fault_of("bus", lambda circuit: circuit.wires)
def sync_line(board: RigBoard, random: Random) -> Iterator[str]:
    gpio, level = next(iter(board.circuit.wires)), random.choice((0, 1, None))
    if level is None:
        board.circuit.cut_wire(gpio)
        yield "cut, for good"
        return
    board.circuit.short_wire(gpio, level)
    yield f"shorted to {level}"
    board.circuit.short_wire(gpio, None)


@fault_of("bus", lambda circuit: circuit.i2c)
def i2c_dead(board: RigBoard, random: Random) -> Iterator[str]:
    with contextlib.ExitStack() as stack:
        for chip in board.circuit.i2c.values():
            stack.enter_context(changed(chip, "present", False))
        yield "no chip acknowledges"


@fault_of("bus", lambda circuit: circuit.all_spi_chips())
def spi_cut(board: RigBoard, random: Random) -> Iterator[str]:
    chip, name = choose(list(board.circuit.all_spi_chips().values()), random)
    with changed(chip, "present", False):
        yield name


@fault_of("bus", lambda circuit: hasattr(circuit, "adc"))
def spi_miso_low(board: RigBoard, random: Random) -> Iterator[str]:
    with changed(board.circuit.adc, "source", lambda _: [-1.0] * 8):
        yield "the ADC128S102 reads all zeros"
