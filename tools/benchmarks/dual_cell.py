"""The dual-cell link's true power and DC offset in each mode, with errors in L and in the readings."""

import itertools
import sys
from dataclasses import dataclass

from evencell.device.board import Board
from evencell.profiles.build import Recipe
from evencell.profiles.load import load_profile
from evencell.sim.stages.dual_cell import DualCellStage
from evencell.studies.runs import circuit_of, mean_currents_a, virtual_port
from targets import verdict

# For each mode: the cells, the offset in amperes and the power in watts.
POINTS = {1: ((4.0, 3.0), 15, 40), 2: ((4.0, 3.5), 15, -40), 3: ((4.0, 3.5), 6, 40)}
OFFSET_WITHIN_A, POWER_WITHIN = 0.2, 0.02
TICK_S, TICKS, STEADY_TICKS = 0.02, 50, 20


@dataclass(frozen=True)
class Outcome:
    offset_error_a: float  # the worst single tick of the last STEADY_TICKS
    power_error: float
    settling_s: float
    peak_a: float


def measure(mode: int, order: int, leakage_percent: int, error_mv: int, held: bool) -> Outcome:
    cell_v, offset_a, power_w = POINTS[mode]
    overrides = [
        f"mode={mode}",
        f"simulation.cell_v={list(cell_v[::order])}",
        f"leakage_error_pct={leakage_percent}",
        f"reading_errors_mv={[error_mv, -error_mv, error_mv]}",
    ]
    with virtual_port(Recipe(load_profile("dual-cell", overrides))) as port:
        stage = circuit_of(port).stage
        assert isinstance(stage, DualCellStage)
        for cell in stage.cells:
            cell.held = held
        Board(port).wait_for(lambda sample: sample.gates_on, 1)
        errors, peak_a = [], 0.0
        for _ in range(TICKS):
            cell1_a, cell2_a = mean_currents_a(port, TICK_S)
            true_w = stage.filtered_a[2] * stage.aux_v
            errors.append((abs(cell1_a - cell2_a - order * offset_a), abs(true_w / power_w - 1)))
            peak_a = max(peak_a, stage.peak_current_a)
    outside = [
        tick for tick, (a, share) in enumerate(errors, 1) if a > OFFSET_WITHIN_A or share > POWER_WITHIN
    ]
    offset_error_a, power_error = map(max, zip(*errors[-STEADY_TICKS:], strict=True))
    return Outcome(offset_error_a, power_error, max(outside, default=0) * TICK_S, peak_a)


def main() -> bool:
    met = True
    for held, mode in itertools.product((True, False), POINTS):
        corners = itertools.product((1, -1), (-20, 20), (-5, 5))
        outcomes = [measure(mode, *corner, held) for corner in corners]
        offset_a = max(outcome.offset_error_a for outcome in outcomes)
        power = max(outcome.power_error for outcome in outcomes)
        met = met and offset_a <= OFFSET_WITHIN_A and power <= POWER_WITHIN
        print(
            f"mode {mode}, {'held' if held else 'live'} cells: offset within {offset_a:.3f} A, power within"
            f" {power:.2%}, settled in {max(outcome.settling_s for outcome in outcomes):.2f} s,"
            f" peak {max(outcome.peak_a for outcome in outcomes):.1f} A",
            flush=True,
        )
    return verdict(met, f"the offset within {OFFSET_WITHIN_A} A and the power within {POWER_WITHIN:.0%}")


if __name__ == "__main__":
    sys.exit(not main())
