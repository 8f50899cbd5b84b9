"""What a recording says about a pack: convergence, charge moved, faults and the weakest cell."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from evencell.device.updates import Event
from evencell.profiles.ocv import OCV_CURVES
from evencell.recording.block import Floats
from evencell.recording.reader import Reader, RecordedBoard
from evencell.recording.totals import Reading, Totals, Voltages

MOST_LISTED_EVENTS = 100  # of faults, and of the rest
_LEAST_EXTRA_SWING = 1.05
_LEAST_OFFSET_MV = 5
_FULL_BP = 10_000
_LFP_PLATEAU_V = (3.2, 3.36)


@dataclass(frozen=True)
class CellFindings:
    cell: int
    initial_v: float
    final_v: float
    offset_mv: float  # from the pack's mean, on average
    lowest_share: float  # of the readings
    swing: float | None  # against the pack's mean; None if that hardly moved
    gave_s: float
    took_s: float
    gained_pct: float | None  # of its capacity; an estimate
    gained_mah: float | None


@dataclass
class Findings:
    serial: str
    board: str
    name: str | None
    label: str  # for people; with the serial number if the file has a namesake
    start_utc_s: float
    end_utc_s: float
    frames: int
    frames_left_out: int  # with no reading, injected, or from a profile with other cells
    balancing_s: float
    stop_spread_mv: int | None
    frames_lost: int = 0
    event_counts: dict[str, int] = field(default_factory=dict)
    faults: list[Event] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    at_rest: bool = False  # whether the voltages are those with the gates off
    initial_spread_mv: int | None = None
    final_spread_mv: int | None = None
    converged_after_s: float | None = None
    cells: list[CellFindings] = field(default_factory=list)
    charge_basis: str = ""
    moved_pct: float | None = None  # of one cell's capacity
    moved_mah: float | None = None
    integrals: dict[str, list[float]] = field(default_factory=dict)  # such as link1_mah: above and below 0
    weakest_cell: int | None = None
    evidence: list[str] = field(default_factory=list)


def examine(
    recording: Reader,
    board: RecordedBoard,
    start_s: float,
    end_s: float,
    capacity_mah: float | None = None,
) -> Findings:
    end_s = min(end_s, board.end_utc_s + 5)  # the file may still be growing
    totals = Totals(next(recording.blocks(board.serial, start_s, end_s)).description)
    for block in recording.blocks(board.serial, start_s, end_s):
        totals.add(block)
    has_namesake = sum(other.label == board.label for other in recording.boards()) > 1
    found = Findings(
        serial=board.serial,
        board=board.description.board,
        name=board.description.name or None,
        label=f"{board.label} {board.serial}" if has_namesake else board.label,
        start_utc_s=totals.first_ms / 1000,
        end_utc_s=totals.last_ms / 1000,
        frames=totals.frames,
        frames_left_out=totals.left_out,
        balancing_s=round(totals.balancing_s, 3),
        stop_spread_mv=totals.description.settings.get("stop_spread_mv"),
        integrals={f"{name}h": sums.round(3).tolist() for name, sums in totals.integrals.items()},
    )
    counts: Counter[str] = Counter()
    for event in recording.events(board.serial, start_s, end_s):
        counts[event.kind] += 1
        found.frames_lost += event.details.get("frames", 0)
        listed = found.faults if event.kind == "fault" else found.events
        if len(listed) < MOST_LISTED_EVENTS:
            listed.append(event)
    found.event_counts = dict(counts)
    voltages = totals.voltages()
    if voltages.first and voltages.last:
        _examine_cells(found, totals, voltages, (voltages.first, voltages.last), capacity_mah)
        _name_weakest(found)
    return found


def _examine_cells(
    found: Findings,
    totals: Totals,
    voltages: Voltages,
    ends: tuple[Reading, Reading],
    capacity_mah: float | None,
) -> None:
    first, last = ends
    found.at_rest = voltages is totals.rested
    found.initial_spread_mv, found.final_spread_mv = (round(1000 * float(np.ptp(end.cell_v))) for end in ends)
    start_spread_mv = totals.description.settings.get("start_spread_mv", 0)
    if not found.balancing_s and found.initial_spread_mv < start_spread_mv:
        found.converged_after_s = 0
    elif voltages.level_utc_s is not None:
        found.converged_after_s = round(voltages.level_utc_s - first.utc_s, 3)
    found.charge_basis, gained = _gained_percent(totals.description.chemistry, ends)
    if gained is not None:
        # What all cells gained or lost alike came from a charger or a load, or went as heat.
        has_flowed = totals.gave_s.any() or totals.took_s.any()
        found.moved_pct = round(float(np.abs(gained - gained.mean()).sum() / 2), 2) if has_flowed else 0
        found.moved_mah = capacity_mah and round(found.moved_pct * capacity_mah / 100, 3)
    # Balancing moves cells against each other too, so the pack must have moved well beyond the spread.
    low_v, high_v = voltages.pack_range_v
    has_cycled = high_v - low_v > max(0.02 * high_v, 3 * float(np.ptp(first.cell_v)))
    for index, offset_v in enumerate(voltages.offsets_v().tolist()):
        percent = None if gained is None else round(float(gained[index]), 2)
        cell = CellFindings(
            cell=index + 1,
            initial_v=float(first.cell_v[index]),
            final_v=float(last.cell_v[index]),
            offset_mv=round(1000 * offset_v, 1),
            lowest_share=round(float(voltages.times_lowest[index]) / voltages.count, 4),
            swing=round(float(voltages.swings()[index]), 3) if has_cycled else None,
            gave_s=round(float(totals.gave_s[index]), 3),
            took_s=round(float(totals.took_s[index]), 3),
            gained_pct=percent,
            gained_mah=round(percent * capacity_mah / 100, 3)
            if capacity_mah and percent is not None
            else None,
        )
        found.cells.append(cell)


def _gained_percent(chemistry: str, ends: tuple[Reading, Reading]) -> tuple[str, Floats | None]:
    cell_v = np.array([end.cell_v for end in ends])
    cells = range(1, cell_v.shape[1] + 1)
    soc_bp = np.array([[end.extras.get(f"soc{cell}_bp", -1) for cell in cells] for end in ends])
    if ((soc_bp >= 0) & (soc_bp <= _FULL_BP)).all():
        basis = "Gains come from the board's own estimate of each cell's state of charge."
        return basis, (soc_bp[1] - soc_bp[0]) / 100
    if chemistry not in OCV_CURVES:
        return "No estimate: there is no voltage curve for this chemistry.", None
    if chemistry == "lfp" and ((cell_v > _LFP_PLATEAU_V[0]) & (cell_v < _LFP_PLATEAU_V[1])).any():
        return "No estimate: on the LFP plateau, voltage says next to nothing about charge.", None
    fractions, volts = zip(*OCV_CURVES[chemistry], strict=True)
    soc = np.interp(cell_v, volts, fractions)
    basis = f"Gains are rough estimates, from the first and last voltages and a typical {chemistry} curve."
    return basis, 100 * (soc[1] - soc[0])


def _name_weakest(found: Findings) -> None:
    """A small cell swings furthest as the pack cycles. Without a cycle, only a low one can be seen."""
    widest = max(found.cells, key=lambda cell: cell.swing or 0)
    weakest = min(found.cells, key=lambda cell: cell.offset_mv)
    if widest.swing and widest.swing >= _LEAST_EXTRA_SWING:
        weakest = widest
        found.evidence.append(
            f"As the pack charged or discharged, it swung {widest.swing:.2f} times as far as the mean,"
            " which points to less capacity or more resistance."
        )
    elif weakest.offset_mv > -_LEAST_OFFSET_MV:
        found.evidence.append(f"No cell lay {_LEAST_OFFSET_MV} mV or more below the mean on average.")
        return
    found.weakest_cell = weakest.cell
    side = "below" if weakest.offset_mv < 0 else "above"
    found.evidence.append(f"It lay {abs(weakest.offset_mv):.0f} mV {side} the pack's mean on average.")
    found.evidence.append(f"It was the lowest cell in {weakest.lowest_share:.0%} of the readings.")
    if weakest.took_s or weakest.gave_s:
        found.evidence.append(
            f"It took charge for {weakest.took_s:.0f} s and gave for {weakest.gave_s:.0f} s."
        )
    if names := [str(e.details.get("name")) for e in found.faults if e.details.get("cell") == weakest.cell]:
        found.evidence.append(f"Faults name it: {', '.join(dict.fromkeys(names))}.")
    if weakest.swing is None:
        found.evidence.append(
            "The pack was not cycled, so this may be a low state of charge and not a low capacity."
            " Record a charge or a discharge to tell them apart."
        )
