"""Seeded random packs on the flyback ring: each must converge, then idle without hunting."""

import argparse
import statistics
import sys

from evencell.profiles.converters.flyback import Profile
from evencell.profiles.load import load_profile
from evencell.studies.flyback_packs import WATCH_S, balance_pack, random_cell_v
from targets import verdict

LIMIT_S = 3600


def campaign(board: str, overrides: list[str], packs: int) -> bool:
    profile = load_profile(board, overrides)
    assert isinstance(profile, Profile)
    runs = [balance_pack(profile, random_cell_v(profile, seed), seed, LIMIT_S) for seed in range(packs)]
    failed = [
        seed
        for seed, run in enumerate(runs)
        if run.idle_after_s is None
        or run.restarts
        or run.spread_mv >= profile.settings["start_spread_mv"]
        or run.peak_current_a > profile.gates.peak_current_ma / 1000
        or not run.reset
    ]
    print(f"{board}: {packs - len(failed)} of {packs} packs converged and then idled for {WATCH_S:.0f} s")
    for label, values in (
        ("time to idle, s", [LIMIT_S if run.idle_after_s is None else run.idle_after_s for run in runs]),
        ("final spread, mV", [run.spread_mv for run in runs]),
        ("fall of the mean, mV", [run.mean_drop_mv for run in runs]),
        ("peak current, A", [run.peak_current_a for run in runs]),
        ("restarts", [run.restarts for run in runs]),
    ):
        print(f"  {label:21} median {statistics.median(values):7.2f}, largest {max(values):7.2f}", flush=True)
    seeds = f"; not so with the seeds {failed}" * bool(failed)
    return verdict(not failed, f"{board} levels every pack within its limits, and stays idle{seeds}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", default=["flyback", "flyback-7"])
    parser.add_argument("--packs", type=int, default=200)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    results = [campaign(board, options.set, options.packs) for board in options.boards]
    sys.exit(not all(results))
