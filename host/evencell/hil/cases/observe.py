"""Does to a board what a case says, and records its answer."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from balancer.gates.timing import CLOCK_NS
from evencell.errors import InputError
from evencell.hil.cases.case import Case, Stimulus
from evencell.hil.rig import Rig
from evencell.replay.boards import check_replayable
from evencell.replay.checks import check
from evencell.replay.player import Player
from evencell.replay.read import read_log
from evencell.waveforms.capture import Capture, Channel, from_trace

_SCOPE_SAMPLES = 4000
_SCOPE_REPEATS = 3
_SETTLING_REPEATS, _LONGEST_SETTLING_S = 200, 0.04  # from the averaged model to the switching one
_OWN_SUPPLIES = {"bus_mv": "bus_v", "aux_mv": "aux_v"}  # a reading, and the stage's name for it


def observe_events(rig: Rig, case: Case, folder: Path) -> list[str]:
    assert case.log
    log = read_log(folder / case.log, case.columns)
    check_replayable(log, rig.board)
    player = Player(rig.board, rig.profile, log, check(log), every_s=case.every_s)
    return [f"{event.time_s:.3f} s: {'fault ' * bool(event.fault)}{event.what}" for event in player.play()]


def observe_waveforms(rig: Rig, case: Case) -> Capture:
    if case.kind == "gates" and case.capture.module > (modules := len(rig.board.details["probes"])):
        raise InputError(f"The module must be from 1 to {modules} on this board.")
    _stimulate(rig, case.stimulus)
    settled_s = rig.run_gates(case.stimulus.force).time_s + case.stimulus.settle_ms / 1000
    rig.expect(
        lambda sample: sample.gates_on and sample.time_s >= settled_s,
        "the gates to keep running",
        case.stimulus.settle_ms / 1000 + 1,
    )
    return _gates(rig, case) if case.kind == "gates" else _current(rig, case.capture.module)


def _stimulate(rig: Rig, stimulus: Stimulus) -> None:
    if not rig.bench and not rig.has_circuit and (stimulus.cell_v, stimulus.aux_v) == (None, None):
        return
    cell_v = stimulus.cell_v or rig.cells()
    if len(cell_v) != rig.profile.cells.count:
        raise InputError(
            f"The case has {len(cell_v)} cells and the board {rig.profile.cells.count}; mend cell_v."
        )
    aux = rig.profile.nominal_aux(cell_v)
    supply = next((_OWN_SUPPLIES.get(name) for name in rig.board.details["aux"]), None)
    if stimulus.aux_v is not None:
        if not supply:
            raise InputError(f"{rig.profile.name} has no bus or auxiliary battery; leave out its voltage.")
        aux[0] = round(1000 * stimulus.aux_v)
    rig.set_cells(cell_v)
    if rig.bench:
        rig.inject(cell_v, aux, comparators=stimulus.comparators)
    elif supply:
        setattr(rig.circuit.stage, supply, aux[0] / 1000)
        rig.circuit.hold_operating_point()


def _gates(rig: Rig, case: Case) -> Capture:
    trace = rig.capture(case.capture.module, case.capture.resolution_ns // CLOCK_NS)
    rig.figures.pop()  # the overlay takes its place
    capture, gates = from_trace(trace, rig.board.port.name), rig.gate_mask(case.capture.module)
    names = case.capture.channels or list(case.compare.mapping)
    names = names or [name for bit, name in enumerate(trace.channels) if gates >> bit & 1]
    return replace(capture, channels=tuple(capture.channel(name) for name in names))


def _current(rig: Rig, module: int) -> Capture:
    simulation, repeat_s = rig.board.port.simulation, rig.profile.repeat_s()
    start_s = (simulation.time_s if simulation else 0) + min(
        _SETTLING_REPEATS * repeat_s, _LONGEST_SETTLING_S
    )
    step_s = _SCOPE_REPEATS * repeat_s / _SCOPE_SAMPLES
    try:
        values = np.round(rig.probe_current(module, start_s, step_s, _SCOPE_SAMPLES), 5)
    except IndexError:
        raise InputError(
            f"{rig.profile.name} has no current {module} to probe; choose a lower module."
        ) from None
    channel = Channel("current", "A", np.arange(_SCOPE_SAMPLES) * step_s, values)
    return Capture(rig.board.port.name, "evencell", (channel,), _SCOPE_SAMPLES, step_s)
