"""Variations on the LLC paper's runs, at full length, for docs/llc-figures.md. Takes some minutes."""

import argparse
import sys

import numpy as np

from evencell.studies import llc
from targets import verdict

MOST_DISAGREEMENT = 0.02  # between the two levels of the model, on when the current limit ends


def capacitors() -> bool:
    ends_s = []
    for averaged in (True, False):
        limited_until_s, cell_v = llc.run_stage(llc.llc_profile(*llc.SMALL_CAPACITORS), 0.08, averaged)
        print(
            f"50 mF, {'averaged' if averaged else 'switching'}: limited until {limited_until_s * 1000:.1f} ms;"
            f" {max(cell_v):.4f} V and {min(cell_v):.4f} V after 80 ms"
        )
        ends_s.append(limited_until_s)
    met = abs(ends_s[0] / ends_s[1] - 1) <= MOST_DISAGREEMENT
    return verdict(met, f"both levels end the limit within {MOST_DISAGREEMENT:.0%} of each other")


def mismatch() -> None:
    for factor, tolerance_pct in ((1.0, 1), (0.7, 1), (1.3, 1), (0.7, 30), (1.3, 30)):
        profile = llc.llc_profile(
            *llc.SMALL_CAPACITORS,
            f"inductance_scale={[factor] * 2 + [1.0] * 6}",
            f"inductance_tolerance_pct={tolerance_pct}",
        )
        spreads_mv = [1000 * np.ptp(llc.run_stage(profile, duration_s)[1]) for duration_s in (0.08, 0.3)]
        print(
            f"L1 = L2 = {factor} L, {profile.drive().on_time_ns} ns on: {spreads_mv[0]:.1f} mV after 80 ms,"
            f" {spreads_mv[1]:.1f} mV after 300 ms"
        )


def modes() -> None:
    pairs = [pair for pack in llc.random_packs(100) for pair in llc.modes_of(pack)]
    right, opposite = sum(a == b for a, b in pairs), sum({a, b} == {2, 3} for a, b in pairs)
    print(f"Mode estimate: right for {right} of {len(pairs)} cells; the opposite limit for {opposite}")


def cells() -> None:
    full = llc.EXPERIMENTS["charging"]
    runs = [("charging until nearly full", full, full.cell_v())]
    last = llc.EXPERIMENTS["discharging"]  # the emptier the pack, the less time the equalizer has
    runs.append(("discharging, skewed low", last, last.cell_v(skew=1.6)))
    runs.append(("discharging, evenly spaced voltages", last, np.linspace(3.95, 2.96, 8).tolist()))
    for name, experiment, start_v in runs:
        # A slower tick leaves a tenth of the frames to decode.
        elapsed_s, cell_v = llc.run_experiment(experiment, f"cell_v={start_v}", "tick_ms=100")
        print(
            f"{name}: {min(cell_v):.3f} to {max(cell_v):.3f} V after {elapsed_s / 60:.0f} min,"
            f" {1000 * np.ptp(cell_v):.1f} mV (paper: {experiment.paper_spread_mv} mV)"
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (capacitors, mismatch, modes, cells)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=list(studies), help="default: all")
    chosen = parser.parse_args().study
    results = [study() for name, study in studies.items() if chosen in (None, name)]
    sys.exit(False in results)  # the others have no target
