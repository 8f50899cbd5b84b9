"""Run ngspice on the reference netlist and rewrite the stored waveforms."""

import argparse
import hashlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evencell.errors import EvencellError, InputError
from evencell.waveforms.reference import Reference, rms_error, save_reference

NETLIST = Path(__file__).resolve().parents[1] / "hil_tests" / "references" / "zcs" / "module.cir"

_CONTINUOUS = {"alternating": 0, "dwell_cycles": 1, "settling_repeats": 600}
_OPPOSED = {"upper_v": 11.8, "lower_v": 12.2}
_FULL = {"upper_v": 14.4, "lower_v": 14.4}
# The paper's formulas leave out the magnetising current; without it the circuit also settles sooner.
_IDEAL = {"magnetizing_h": 1000, "t1_ns": 16700, "settling_repeats": 8}
_IDEAL_CONTINUOUS = {**_CONTINUOUS, **_IDEAL, "settling_repeats": 40}
# What each case changes in the netlist's parameters.
CASES: dict[str, dict[str, float]] = {
    "gives": {},
    "takes": {"upper_v": 11.8, "lower_v": 11.8},
    "opposed": {**_OPPOSED},
    "opposed_dwell_50": {**_OPPOSED, "t1_ns": 16700, "dwell_cycles": 50, "settling_repeats": 12},
    "chopped": {**_FULL, "chopped": 1, "t1_ns": 3000},
    "empty_bus": {"bus_v": 0, "chopped": 1, "t1_ns": 1000},
    "continuous_16700": {**_CONTINUOUS, "t1_ns": 16700},
    "continuous_16000": {**_CONTINUOUS},
    "continuous_15000": {**_CONTINUOUS, "t1_ns": 15000},
    "unlimited": {**_CONTINUOUS, **_FULL},
    "literal": {"upper_v": 13.0, "lower_v": 13.0, "synchronous": 0, "settling_repeats": 80},
    "ideal_gives": {**_IDEAL},
    "ideal_opposed": {**_IDEAL, **_OPPOSED},
    "ideal_opposed_dwell_50": {**_IDEAL, **_OPPOSED, "dwell_cycles": 50, "settling_repeats": 2},
    "ideal_continuous_16700": {**_IDEAL_CONTINUOUS},
    "ideal_continuous_16000": {**_IDEAL_CONTINUOUS, "t1_ns": 16000},
    "ideal_continuous_15000": {**_IDEAL_CONTINUOUS, "t1_ns": 15000},
    "ideal_unlimited": {**_IDEAL_CONTINUOUS, **_FULL},
}

_PARAMETER = re.compile(r"^\.param (\w+)=([-+.e\d]+)$", re.MULTILINE)
_GATES = ("s1", "s2", "s3", "s4", "s58", "s67")
_FINEST_GRID_NS = 250
_MOST_SAMPLES = 4000
_GATE_DELAY_S = 1e-9  # half of the netlist's edge
_SETTLED = 0.002  # RMS change from one repeat to the next

Signal = NDArray[np.float64]


def run_ngspice(deck: str) -> dict[str, Signal]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.cir").write_text(deck, encoding="utf-8")
        command = ["ngspice", "-n", "-b", "-r", "case.raw", "case.cir"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode or "aborted" in done.stderr:
            raise EvencellError(f"ngspice failed: {done.stderr.strip()[-400:]}")
        header, _, values = Path(folder, "case.raw").read_bytes().partition(b"Binary:\n")
    names = re.findall(r"^\t\d+\t(\S+)", header.decode(), re.MULTILINE)
    return dict(zip(names, np.frombuffer(values).reshape(-1, len(names)).T, strict=True))


def _gate_changes(time_s: Signal, gates: list[Signal], repeat_ns: int) -> tuple[tuple[int, int], ...]:
    masks = sum(((volts > 0.5) << bit for bit, volts in enumerate(gates)), np.zeros(len(time_s), int))
    # Rounding to 10 ns joins gates that cross on different solver steps of one edge.
    changes = {0: int(masks[0])}
    for index in np.flatnonzero(np.diff(masks)) + 1:
        changes[max(0, round(time_s[index] * 1e8) * 10)] = int(masks[index])
    return tuple((time_ns, mask) for time_ns, mask in changes.items() if time_ns < repeat_ns)


def _mean(time_s: Signal, values: Signal, duration_s: float) -> float:
    inside_s = np.concatenate(([0], time_s[(time_s > 0) & (time_s < duration_s)], [duration_s]))
    return float(np.trapezoid(np.interp(inside_s, time_s, values), inside_s) / duration_s)


def simulate(changes: dict[str, float]) -> Reference:
    netlist = NETLIST.read_text(encoding="utf-8")
    parameters = {name: float(value) for name, value in _PARAMETER.findall(netlist)} | changes
    signals = run_ngspice(_PARAMETER.sub(lambda line: f".param {line[1]}={parameters[line[1]]:g}", netlist))

    parameters["repeat_ns"] = repeat_ns = round(2 * parameters["dwell_cycles"] * parameters["period_ns"])
    repeat_s = repeat_ns / 1e9
    time_s = signals["time"] - parameters["settling_repeats"] * repeat_s - _GATE_DELAY_S
    grid_s = np.arange(0, repeat_ns, max(_FINEST_GRID_NS, repeat_ns // _MOST_SAMPLES)) / 1e9
    tank_a = signals["i(vtank)"]
    current_a = np.interp(grid_s, time_s, tank_a)
    if (change := rms_error(np.interp(grid_s - repeat_s, time_s, tank_a), current_a)) > _SETTLED:
        raise EvencellError(f"The current still changes by {change:.2%} a repeat; raise settling_repeats.")

    banner = subprocess.run(["ngspice", "--version"], capture_output=True, text=True, check=True).stdout
    version = next(word for word in banner.split() if word.startswith("ngspice"))
    return Reference(
        origin=f"{version}, {NETLIST.name} sha256 {hashlib.sha256(netlist.encode()).hexdigest()}",
        parameters=parameters,
        time_s=grid_s,
        current_a=current_a,
        gate_changes=_gate_changes(time_s, [signals[f"v({name})"] for name in _GATES], repeat_ns),
        # SPICE counts current into a source's positive terminal.
        cell_current_a=(
            -_mean(time_s, signals["i(vlower)"], repeat_s),
            -_mean(time_s, signals["i(vupper)"], repeat_s),
        ),
        peak_current_a=float(np.abs(tank_a[time_s >= 0]).max()),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: all of {', '.join(CASES)}")
    parser.add_argument("--out", type=Path, default=NETLIST.parent, help="folder for the waveforms")
    arguments = parser.parse_args()
    try:
        if unknown := [name for name in arguments.cases if name not in CASES]:
            raise InputError(f"There is no case {unknown[0]!r}; choose from {', '.join(CASES)}.")
        if not shutil.which("ngspice"):
            raise InputError("ngspice is not on the PATH; install it to regenerate the references.")
        arguments.out.mkdir(parents=True, exist_ok=True)
        for name in arguments.cases or CASES:
            reference = simulate(CASES[name])
            save_reference(reference, arguments.out / f"{name}.csv")
            (lower_a, upper_a), peak_a = reference.cell_current_a, reference.peak_current_a
            print(f"{name}: lower {lower_a:+.4f} A, upper {upper_a:+.4f} A, peak {peak_a:.3f} A")
    except EvencellError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main())
