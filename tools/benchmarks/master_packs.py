"""The master's plan over seeded packs: against the lossless bound and a chain of adjacent links."""

import argparse
import sys
from collections.abc import Sequence

import numpy as np

from evencell.profiles.converters.master import Profile
from evencell.profiles.load import load_profile
from evencell.studies import master_packs as study
from targets import verdict

MOST_OVER_BOUND = 1.1


def show(label: str, *columns: Sequence[float]) -> None:
    figures = (f"{np.mean(values):8.3f} ({min(values):7.3f} to {max(values):7.3f})" for values in columns)
    print(f"  {label:42}", *figures, flush=True)


def at_rest(profile: Profile, seeds: range, spread: float) -> bool:
    strings = [study.random_string(profile, seed, spread, (0.45, 0.55)) for seed in seeds]
    methods = (study.two_layers(profile), study.chain(profile))
    both = [[study.run(profile, cells, method) for cells in strings] for method in methods]
    ratios = [
        run.hours / study.lossless_hours(profile, cells) for run, cells in zip(both[0], strings, strict=True)
    ]
    print("At rest, from 45 to 55 % SOC. Mean (least to most) for two layers, then for the chain")
    show("time over the lossless bound", ratios)
    for label, name in (
        ("hours", "hours"),
        ("Ah through links", "link_ah"),
        ("Ah given by ports", "port_ah"),
        ("Wh moved", "moved_wh"),
        ("Wh lost", "lost_wh"),
        ("largest link current, A", "largest_link_a"),
        ("largest port current, A", "largest_port_a"),
    ):
        show(label, *([getattr(run, name) for run in runs] for runs in both))
    ratings_a = [
        [float(np.abs(study.lossless_flows_ah(cells, packs)[0]).max()) for cells in strings]
        for packs in (profile.can.packs, 1)
    ]
    show("link rating to finish in an hour, A", *ratings_a)
    print("  the rating that serves 90 % of packs, A   ", *(f"{np.quantile(a, 0.9):8.3f}" for a in ratings_a))
    return max(ratios) <= MOST_OVER_BOUND


def under_load(profile: Profile, seeds: range, spread: float, load_a: float) -> None:
    strings = [study.random_string(profile, seed, spread, (1, 1)) for seed in seeds]
    weakest_ah = np.array([cells.capacity_ah.min() for cells in strings])
    mean_ah = np.array([cells.capacity_ah.mean() for cells in strings])
    both_ah = [
        np.array([load_a * study.run(profile, cells, method, load_a).hours for cells in strings])
        for method in (study.two_layers(profile), study.chain(profile))
    ]
    print(f"From full until a cell is empty, at {load_a:g} A")
    show("Ah with no balancer", list(weakest_ah))
    show("Ah", *map(list, both_ah))
    show("gained, %", *(list(100 * (got_ah / weakest_ah - 1)) for got_ah in both_ah))
    show("the most that could be gained, %", list(100 * (mean_ah / weakest_ah - 1)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packs", type=int, default=100)
    parser.add_argument("--spread", type=float, default=0.05, help="the width of the capacities' range")
    parser.add_argument("--load", type=float, default=200, help="amperes")
    options = parser.parse_args()
    if options.packs < 1 or not 0 <= options.spread < 1 or not 10 <= options.load <= 400:
        parser.error("give 1 or more packs, a spread from 0 to below 1, and a load from 10 to 400 A")
    master = load_profile("master")
    assert isinstance(master, Profile)
    met = at_rest(master, range(options.packs), options.spread)
    under_load(master, range(options.packs), options.spread, options.load)
    sys.exit(not verdict(met, f"every pack within {MOST_OVER_BOUND:g} times the lossless bound"))
