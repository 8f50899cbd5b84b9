"""The slave's SOC estimator on a measured US06 drive cycle, beside charge counting alone."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

import needs
from evencell.errors import EvencellError
from evencell.studies.drive_cycle import STEP_MS, Log, fit_model, read_log, track
from targets import verdict

SAMPLE = "cells/drive_us06_panasonic_18650pf_25c.mat"
# A label, the start, and the points within which the estimate must come and then stay.
CASES: tuple[tuple[str, dict[str, Any], int], ...] = (
    ("correct start", {}, 3),
    ("correct start, sensor 50 mA off", {"offset_ma": 50}, 3),
    ("20 points low at the start", {"off_points": -20}, 5),
    ("20 points high at 1500 s", {"off_points": 20, "from_s": 1500}, 5),
    ("20 points low at 1500 s", {"off_points": -20, "from_s": 1500}, 5),
    ("20 points high at 3000 s", {"off_points": 20, "from_s": 3000}, 5),
    ("reboot at 2000 s", {"off_points": None, "from_s": 2000}, 5),
)


def score(log: Log) -> bool:
    met = True
    print(
        "case                             within after   worst from then   RMS   known   in bound   counting alone"
    )
    for label, start, limit in CASES:
        run, alone = track(log, **start), track(log, **start, by_voltage=False)
        outside = np.flatnonzero(np.abs(run.error) > limit)
        since = min(outside[-1] + 1 if len(outside) else 0, len(run.error) - 1)
        error, since_s = np.abs(run.error[since:]), since * STEP_MS / 1000
        loaded_s = np.flatnonzero(log.current_a > 0.1)[-1] * STEP_MS / 1000 - start.get("from_s", 0)
        met &= since_s < loaded_s if "off_points" in start else not len(outside)
        print(
            f"{label:32} {limit}, {since_s:6.0f} s {error.max():12.1f} {np.sqrt(np.mean(error**2)):11.1f}"
            f" {run.known.mean():7.0%} {np.mean(error <= run.bound[since:]):8.0%} {np.abs(alone.error).max():12.1f}"
        )
    return verdict(met, "3 points throughout from a correct start, and 5 from a wrong one under load")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "log", type=Path, nargs="?", help="the 25 °C US06 file of the Panasonic 18650PF data set"
    )
    parser.add_argument(
        "--fit", type=Path, metavar="C20", help="print the model from this and LOG; score nothing"
    )
    options = parser.parse_args()
    if options.log is None:
        options.log = Path(os.environ.get("EVENCELL_SAMPLES", ""), SAMPLE)
        if not options.log.is_file():
            needs.skip(
                f"This needs the US06 log of docs/soc.md; name it, or keep it as $EVENCELL_SAMPLES/{SAMPLE}."
            )
    try:
        if options.fit:
            print(*fit_model(read_log(options.fit), read_log(options.log)), sep="\n")
        else:
            sys.exit(not score(read_log(options.log)))
    except EvencellError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
