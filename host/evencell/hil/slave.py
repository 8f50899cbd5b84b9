"""Measurements of a slave's links on a simulated power stage."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evencell.device.board import Board
from evencell.errors import BoardError
from evencell.hil.references import shipped_reference
from evencell.sim.can.alone import stand_in
from evencell.sim.converters.slave import SlaveCircuit

SETTLING_BAND = 0.02  # of the step, around the final value
_UNKNOWN_SOC_S = 60  # after a boot; a master leaves the pack alone meanwhile
_STEP_RECORD_S = 0.1  # the reference takes up to 50 ms of this to arrive


@dataclass(frozen=True)
class StepResponse:
    """The worst of all the links."""

    settling_s: float
    overshoot: float  # as a share of the step
    error_a: float  # at the end


stored_reference = functools.partial(shipped_reference, "slave")


def _circuit(board: Board) -> SlaveCircuit:
    assert board.port.simulation and isinstance(board.port.simulation.circuit, SlaveCircuit)
    return board.port.simulation.circuit


def follow(board: Board, link_a: list[float]) -> None:
    """Have the stand-in master ask for these currents, and wait until the board reports them."""
    stand_in(_circuit(board)).link_a = link_a
    board.command("start")
    board.wait_for(lambda now: now.gates_on or now.faults, _UNKNOWN_SOC_S)
    names = [f"link{number}_ma" for number in range(1, len(link_a) + 1)]
    pairs = list(zip(names, link_a, strict=True))
    sample = board.wait_for(
        lambda now: now.gates_on and all(abs(now.extras[name] / 1000 - a) < 0.05 for name, a in pairs), 2.0
    )
    if not sample.gates_on:
        causes = "; ".join(fault.message for fault in sample.faults) or f"the state is {sample.state}"
        raise BoardError(f"The links did not start ({causes}); check the profile.")


def record_links(board: Board, duration_s: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The times of the ADC's samples, and each link's true mean current between every two of them."""
    circuit = _circuit(board)
    assert board.port.simulation
    log: list[tuple[float, list[float]]] = []
    circuit.link_log = log
    board.port.simulation.run(duration_s)
    circuit.link_log = None
    time_s, charge_c = np.array([at_s for at_s, _ in log]), np.array([charges for _, charges in log])
    return time_s, np.diff(charge_c, axis=0) / np.diff(time_s)[:, None]


def step_response(board: Board, from_a: list[float], to_a: list[float]) -> StepResponse:
    """Timed from the last sample before any current moves, so the reference's way over CAN is left out."""
    follow(board, from_a)
    before_a = record_links(board, 0.01)[1].mean(axis=0)
    stand_in(_circuit(board)).link_a = to_a
    time_s, current_a = record_links(board, _STEP_RECORD_S)
    after_a = current_a[-10:].mean(axis=0)
    progress = (current_a - before_a) / (after_a - before_a)
    moved = np.flatnonzero((np.abs(progress) > SETTLING_BAND).any(axis=1))
    outside = np.flatnonzero((np.abs(progress - 1) > SETTLING_BAND).any(axis=1))
    settled = len(moved) and outside[-1] + 1 < len(progress)
    return StepResponse(
        settling_s=float(time_s[outside[-1] + 1] - time_s[moved[0]]) if settled else np.inf,
        overshoot=max(float(progress.max()) - 1, 0),
        error_a=float(np.abs(after_a - to_a).max()),
    )
