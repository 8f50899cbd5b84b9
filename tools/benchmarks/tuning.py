"""The tuned profiles against the papers' timing, on seeded random packs, with the firmware on the virtual board."""

import argparse
import random
import statistics
import sys
from typing import NamedTuple

from evencell.studies.comparison.fit import Entrant, enter
from evencell.studies.comparison.load import Load
from evencell.studies.comparison.outcome import Outcome, Trial, compare
from evencell.studies.comparison.pack import Pack
from targets import verdict

GOAL = 1.5
TARGET_V = 0.03
WIDTH_RANGE_V = (0.1, 0.5)


class Contest(NamedTuple):
    range_v: tuple[float, float]
    common: list[str]
    variants: list[list[str]]  # of the tuned profile; the first is as shipped, the second at the paper's peak


CONTESTS = {
    "zcs": Contest((11.8, 12.7), ["demo_capacity_mah=6"], [[], ["peak_current_ma=2350"]]),
    "flyback": Contest(
        (3.5, 4.2),
        ["demo_capacity_mah=30"],
        [
            [],
            ["peak_current_ma=1300", "frequency_hz=90000"],
            ["frequency_hz=100000", "t1_ns=6000", "t2_ns=1600"],
        ],
    ),
}


def random_pack(paper: Entrant, range_v: tuple[float, float], seed: int) -> Pack:
    """Two cells lie at the ends of the width, so that every pack is uneven enough to start the boards."""
    draw, profile = random.Random(seed), paper.profile
    width_v = draw.uniform(*WIDTH_RANGE_V)
    lowest_v = draw.uniform(range_v[0], range_v[1] - width_v)
    places = [0, 1, *(draw.random() for _ in range(profile.cells.count - 2))]
    draw.shuffle(places)
    capacity_mah = [profile.simulation.capacity_mah * draw.uniform(0.9, 1.1) for _ in places]
    return Pack.like(profile, [lowest_v + width_v * place for place in places], capacity_mah)


def time_s(outcome: object) -> float:
    if not isinstance(outcome, Outcome) or outcome.faults or not outcome.time_to_balance_s:
        sys.exit(f"A pack did not balance: {outcome}")
    return outcome.time_to_balance_s


def benchmark(name: str, packs: int) -> bool:
    contest = CONTESTS[name]
    entrants = enter([name], contest.common)
    entrants += [enter([f"{name}-fast"], contest.common + variant)[0] for variant in contest.variants]
    trials = [
        Trial(random_pack(entrants[0], contest.range_v, seed), Load(), TARGET_V, 7200)
        for seed in range(packs)
    ]
    columns = list(zip(*(compare(entrants, trial) for trial in trials), strict=True))
    medians, peaks_a = [], []
    for entrant, variant, column in zip(entrants, [[], *contest.variants], columns, strict=True):
        ratios = [time_s(paper) / time_s(own) for paper, own in zip(columns[0], column, strict=True)]
        medians.append(statistics.median(ratios))
        peaks_a.append(max(each.peak_current_a for each in column))
        print(
            f"{' '.join([entrant.board, *variant])}: median {statistics.median(map(time_s, column)) / 3600:.1f} h;"
            f" {medians[-1]:.2f} times as fast ({min(ratios):.2f} to {max(ratios):.2f};"
            f" {sum(ratio >= GOAL for ratio in ratios)} of {packs} reach {GOAL});"
            f" highest peak {peaks_a[-1]:.2f} A;"
            f" median loss {statistics.median(each.energy_lost_j for each in column) / 3600:.2f} Wh",
            flush=True,
        )
    goal = f"{name}-fast is {GOAL} times as fast, in the median"
    as_shipped = verdict(medians[1] >= GOAL, goal)
    return (
        verdict(medians[2] >= GOAL and peaks_a[2] <= peaks_a[0], f"{goal}, at no higher a peak")
        and as_shipped
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--converter", choices=CONTESTS, action="append")
    parser.add_argument("--packs", type=int, default=20)
    options = parser.parse_args()
    results = [benchmark(name, options.packs) for name in options.converter or CONTESTS]
    sys.exit(not all(results))
