"""How much faster the flyback ring balances than with all its bridges switching together."""

import argparse
import math
import statistics
import sys

from evencell.profiles.converters.flyback import Profile
from evencell.profiles.load import load_profile
from evencell.studies.flyback_packs import PackRun, balance_pack, random_cell_v
from targets import verdict

LIMIT_S = 3600
# The conventional method gets the longest pulse that the same peak limit and the reset allow.
CONVENTIONAL = ["method=conventional", "t1_ns=6000"]


def times_as_fast(own_s: float | None, conventional_s: float | None) -> float:
    """None is never, which beats nothing."""
    return (conventional_s or math.inf) / own_s if own_s else 0.0


def halving_ratio(own: PackRun, conventional: PackRun) -> float:
    return times_as_fast(own.halved_after_s, conventional.halved_after_s)


def balancing_ratio(own: PackRun, conventional: PackRun) -> float:
    return times_as_fast(own.idle_after_s, conventional.idle_after_s)


def describe(run: PackRun) -> str:
    halved_s, idle_s = run.halved_after_s or math.inf, run.idle_after_s or math.inf
    return f"halved {halved_s:4.0f} s, balanced {idle_s:4.0f} s, mean fell {run.mean_drop_mv:4.0f} mV"


def compare(board: str, packs: int) -> bool:
    loaded = [load_profile(board, overrides) for overrides in ([], CONVENTIONAL)]
    profiles = [profile for profile in loaded if isinstance(profile, Profile)]

    def both(cell_v: list[float], seed: int) -> list[PackRun]:
        return [balance_pack(profile, cell_v, seed, LIMIT_S) for profile in profiles]

    count = profiles[0].cells.count
    print(f"{board}: distributed | conventional; inf is never, as the pack ran flat or {LIMIT_S} s passed")
    for label, cell_v in (
        ("one bridge 300 mV high", [4.1] * 2 + [3.8] * (count - 2)),
        ("one bridge 300 mV low", [3.8] * 2 + [4.1] * (count - 2)),
        ("one cell 300 mV high", [4.1] + [3.8] * (count - 1)),
    ):
        runs = both(cell_v, 0)
        print(f"  {label:22} {' | '.join(map(describe, runs))}")
        print(
            f"  {'':22} halved {halving_ratio(*runs):.1f} and balanced {balancing_ratio(*runs):.1f} times as fast"
        )
    pairs = [both(random_cell_v(profiles[0], seed), seed) for seed in range(packs)]
    halving, balancing = ([ratio(*runs) for runs in pairs] for ratio in (halving_ratio, balancing_ratio))
    drops_mv = [statistics.median(run.mean_drop_mv for run in runs) for runs in zip(*pairs, strict=True)]
    print(
        f"  {packs} random packs, medians: halved {statistics.median(halving):.1f} and balanced"
        f" {statistics.median(balancing):.1f} times as fast (least {min(balancing):.1f});"
        f" mean fell {drops_mv[0]:.0f} | {drops_mv[1]:.0f} mV;"
        f" the conventional method never balanced {balancing.count(math.inf)}",
        flush=True,
    )
    return verdict(statistics.median(balancing) > 1, f"{board} beats the conventional method, in the median")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", default=["flyback", "flyback-7"])
    parser.add_argument("--packs", type=int, default=15)
    options = parser.parse_args()
    results = [compare(board, options.packs) for board in options.boards]
    sys.exit(not all(results))
