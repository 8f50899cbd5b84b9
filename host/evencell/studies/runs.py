"""Balance a simulated pack to the end, or hold its voltages and find the steady state."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from evencell.device.board import Board
from evencell.device.ports import Port, SimulatedPort
from evencell.device.telemetry import Description, Fault, Sample
from evencell.errors import BoardError
from evencell.profiles.build import Recipe
from evencell.profiles.common import Profile
from evencell.sim.circuit import PoweredCircuit
from evencell.sim.launch import launch

HOLD_OVERRIDES = ["settings.run_ms=600000"]  # no measuring pause falls into the measurement

_IDLE_S = 2.0  # of idling, after which a run has ended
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


def _refuse_shoot_through(circuit: PoweredCircuit) -> None:
    if circuit.stage.shoot_through:
        raise BoardError("The gates shorted the power stage; do not put this firmware on a board.")


def peer_boards(port: Port) -> list[Board]:
    """The other boards of a virtual system. Closing the port closes them."""
    peers = getattr(port.simulation, "peers", [])
    for peer in peers:
        peer.output.clear()
    return [Board(SimulatedPort(f"{port.name} peer {n}", peer)) for n, peer in enumerate(peers, start=1)]


def _faults_of_peers(port: Port) -> tuple[Fault, ...]:
    return tuple(
        replace(fault, message=f"on {peer.port.name}, {fault.message}")
        for peer in peer_boards(port)
        for fault in peer.sample().faults
    )


def balance(
    board: Board,
    profile: Profile,
    duration_s: float,
    show: Callable[[Description, Sample], None] | None = None,
) -> Run:
    circuit = circuit_of(board.port)
    idle_since_s = math.inf
    assert board.port.simulation
    board.port.simulation.read_ahead_s = 1.0
    while True:
        sample = board.sample()
        if show:
            show(board.description, sample)
        idle_since_s = min(idle_since_s, sample.time_s) if sample.state == "idle" else math.inf
        if sample.faults or sample.time_s >= min(idle_since_s + _IDLE_S, duration_s):
            break
    _refuse_shoot_through(circuit)
    faults = sample.faults or _faults_of_peers(board.port)
    circuit.advance(board.port.now_s())
    return Run(
        board=profile.name,
        state="fault" if faults else sample.state,
        balanced=sample.state == "idle" and sample.spread_v * 1000 < profile.settings["start_spread_mv"],
        elapsed_s=min(idle_since_s, sample.time_s),
        capacity_mah=profile.simulation.capacity_mah,
        initial_cell_v=pack_cell_v(profile),
        final_cell_v=[round(cell.terminal_v, 4) for cell in circuit.stage.cells],
        peak_current_a=round(circuit.stage.peak_current_a, 4),
        faults=faults,
    )


def mean_currents_a(port: Port, duration_s: float) -> list[float]:
    """Also restarts the stage's peak detector."""
    circuit = circuit_of(port)
    assert port.simulation
    began_s = port.now_s()
    circuit.advance(began_s)
    before_c, circuit.stage.peak_current_a = list(circuit.stage.charge_c), 0.0
    port.simulation.run(duration_s)
    circuit.advance(port.now_s())
    moved_c = [after - before for after, before in zip(circuit.stage.charge_c, before_c, strict=True)]
    return [charge_c / (port.now_s() - began_s) for charge_c in moved_c]


def steady_state(port: Port, profile: Profile) -> SteadyState:
    """Settles on the averaged model, then measures at switching level over whole repeats of the gates."""
    circuit = circuit_of(port)
    circuit.set_cells(profile.initial_cell_v(), held=True)
    for cell in circuit.stage.cells:  # those that only other boards measure, too
        cell.held = True
    board = Board(port)
    board.command("start", force=True)
    last_a: list[float] = []
    for _ in range(_MOST_WINDOWS):
        now_a = mean_currents_a(port, _WINDOW_S)
        board.describe()  # skips the frames that piled up
        sample = board.sample()
        if sample.faults:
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
    _refuse_shoot_through(circuit)
    rounded_a = [round(current_a, 5) for current_a in currents_a]
    peak_a = round(circuit.stage.peak_current_a, 4)
    return SteadyState(profile.name, pack_cell_v(profile), rounded_a, peak_a, sample.extras)
