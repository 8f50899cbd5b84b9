"""Balance a simulated pack to the end, or hold its voltages and find the steady state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from evencell.device.board import Board
from evencell.device.ports import Port, SimulatedPort
from evencell.device.telemetry import Description, Fault, Sample
from evencell.errors import BoardError
from evencell.profiles.build import Recipe
from evencell.profiles.common import Profile
from evencell.sim.can.stand_ins import START_SPREAD_BP
from evencell.sim.circuit import PoweredCircuit, Stage
from evencell.sim.launch import launch

HOLD_OVERRIDES = ["settings.run_ms=600000"]  # no measuring pause falls into the measurement

_READ_AHEAD_S = 1.0
_IDLE_S = 2.0  # of idling, after which a run has ended
_MEETING_S = 2.0  # more at the start, for boards on a bus to hear of each other's cells
_WINDOW_S = 0.4
_MOST_WINDOWS = 150
_SETTLING_S = 0.04  # at switching level, before the measurement
_MEASURING_S = 0.01


@dataclass(frozen=True)
class Run:
    board: str
    state: str
    balanced: bool
    elapsed_s: float
    capacity_mah: float
    initial_cell_v: list[float]
    final_cell_v: list[float]
    peak_current_a: float
    faults: tuple[Fault, ...]
    initial_soc: list[float]  # of the simulated cells, from 0 to 1
    final_soc: list[float]
    by_soc: bool  # whether the firmware balances SOC, and not voltage


@dataclass(frozen=True)
class SteadyState:
    board: str
    cell_v: list[float]
    cell_current_a: list[float]
    peak_current_a: float
    extras: dict[str, int]


def virtual_port(recipe: Recipe, blank: bool = False) -> SimulatedPort:
    return SimulatedPort(f"virtual:{recipe.profile.name}", launch("virtual", recipe, blank=blank))


def circuit_of(port: Port) -> PoweredCircuit:
    assert port.simulation and isinstance(port.simulation.circuit, PoweredCircuit)
    return port.simulation.circuit


def pack_cell_v(profile: Profile) -> list[float]:
    """A board of a system measures only some of the pack."""
    return list(getattr(profile, "pack_cell_v", profile.initial_cell_v)())


def stages_of(port: Port) -> list[Stage]:
    """The port's own, then the others in its system. All are brought up to now."""
    circuits = [circuit_of(port), *(peer.circuit for peer in getattr(port.simulation, "peers", []))]
    for circuit in circuits:
        circuit.advance(port.now_s())
    return list({id(circuit.stage): circuit.stage for circuit in circuits}.values())


def _socs(circuit: PoweredCircuit) -> list[float]:
    return [round(cell.state_of_charge, 5) for cell in circuit.stage.cells]


def refuse_shoot_through(port: Port) -> None:
    if any(stage.shoot_through for stage in stages_of(port)):
        raise BoardError("The gates shorted the power stage; do not put this firmware on a board.")


def peer_boards(port: Port, numbers: Sequence[int] = ()) -> list[Board]:
    """The other boards of a virtual system: all, or these, counted from 1. Closing the port closes them."""
    peers, boards = getattr(port.simulation, "peers", []), []
    for number in numbers or range(1, len(peers) + 1):
        peers[number - 1].output.clear()
        boards.append(Board(SimulatedPort(f"{port.name} peer {number}", peers[number - 1])))
    return boards


def faults_of_peers(port: Port) -> tuple[Fault, ...]:
    return tuple(
        replace(fault, message=f"on {peer.port.name}, {fault.message}")
        for peer in peer_boards(port)
        for sample in [peer.sample()]
        for fault in sample.faults
        if sample.state == "fault"  # a passing one may date from while the port's board was being flashed
    )


def balance(
    board: Board,
    profile: Profile,
    duration_s: float,
    show: Callable[[Description, Sample], None] | None = None,
) -> Run:
    circuit = circuit_of(board.port)
    initial_soc, by_soc = _socs(circuit), hasattr(profile, "can")
    idle_since_s, earliest_end_s = math.inf, board.port.now_s() + by_soc * (_IDLE_S + _MEETING_S)
    assert board.port.simulation
    while True:
        sample = board.sample()
        if show:
            show(board.description, sample)
        idle_since_s = min(idle_since_s, sample.time_s) if sample.state == "idle" else math.inf
        # How far the circuit has run ahead depends on the host, so it must be back in step by the end.
        ending = sample.state == "idle" or sample.time_s >= duration_s - 2 * _READ_AHEAD_S
        board.port.simulation.read_ahead_s = 0.0 if ending else _READ_AHEAD_S
        rested = sample.time_s >= idle_since_s + _IDLE_S and board.port.now_s() >= earliest_end_s
        if rested or sample.state == "fault" or sample.time_s >= duration_s:
            break
    refuse_shoot_through(board.port)
    faults = sample.faults or faults_of_peers(board.port)
    final_soc = _socs(circuit)
    if by_soc:
        start_bp = profile.plan.start_spread_bp if hasattr(profile, "plan") else START_SPREAD_BP
        level = (max(final_soc) - min(final_soc)) * 1e4 < start_bp
    else:
        level = sample.spread_v * 1000 < profile.settings["start_spread_mv"]
    return Run(
        board=profile.name,
        state="fault" if faults else sample.state,
        balanced=sample.state == "idle" and level,
        elapsed_s=min(idle_since_s, sample.time_s),
        capacity_mah=profile.simulation.capacity_mah,
        initial_cell_v=pack_cell_v(profile),
        final_cell_v=[round(cell.terminal_v, 4) for cell in circuit.stage.cells],
        peak_current_a=round(max(stage.peak_current_a for stage in stages_of(board.port)), 4),
        faults=faults,
        initial_soc=initial_soc,
        final_soc=final_soc,
        by_soc=by_soc,
    )


def _charges_c(port: Port) -> list[float]:
    """What each cell has given to the converters. A master's cells are also its slaves'."""
    stages = stages_of(port)
    charges_c = dict.fromkeys(stages[0].cells, 0.0)
    for stage in stages:
        for cell, charge_c in zip(stage.cells, stage.charge_c, strict=True):
            charges_c[cell] += charge_c
    return list(charges_c.values())


def mean_currents_a(port: Port, duration_s: float) -> list[float]:
    """Also restarts the stages' peak detectors."""
    assert port.simulation
    began_s, before_c = port.now_s(), _charges_c(port)
    for stage in stages_of(port):
        stage.peak_current_a = 0.0
    port.simulation.run(duration_s)
    moved_c = [after - before for after, before in zip(_charges_c(port), before_c, strict=True)]
    return [charge_c / (port.now_s() - began_s) for charge_c in moved_c]


def steady_state(port: Port, profile: Profile) -> SteadyState:
    """Settles on the averaged model, then measures at switching level over whole repeats of the gates."""
    circuit = circuit_of(port)
    circuit.set_cells(profile.initial_cell_v(), held=True)
    for cell in circuit.stage.cells:  # those that only other boards measure, too
        cell.held = True
    board = Board(port)
    for forced in [board, *(peer_boards(port) if hasattr(profile, "slaves") else [])]:
        forced.command("start", force=True)
    last_a: list[float] = []
    for _ in range(_MOST_WINDOWS):
        now_a = mean_currents_a(port, _WINDOW_S)
        board.describe()  # skips the frames that piled up
        sample = board.sample()
        if sample.state == "fault":
            raise BoardError(f"The firmware does not run at these voltages: {sample.faults[0].message}.")
        tolerance_a = 0.002 + 0.01 * max(map(abs, now_a))
        if (
            sample.gates_on
            and last_a
            and all(abs(a - b) < tolerance_a for a, b in zip(now_a, last_a, strict=True))
        ):
            break
        last_a = now_a if sample.gates_on and sample.time_s > 2 else []
    else:
        raise BoardError(
            f"The currents had not settled after {_MOST_WINDOWS * _WINDOW_S:.0f} s of board time."
        )

    circuit.hold_operating_point()
    circuit.edges = []
    mean_currents_a(port, _SETTLING_S)
    currents_a = mean_currents_a(port, math.ceil(_MEASURING_S / profile.repeat_s()) * profile.repeat_s())
    circuit.edges = None
    refuse_shoot_through(port)
    rounded_a = [round(current_a, 5) for current_a in currents_a]
    peak_a = round(max(stage.peak_current_a for stage in stages_of(port)), 4)
    return SteadyState(profile.name, pack_cell_v(profile), rounded_a, peak_a, sample.extras)
