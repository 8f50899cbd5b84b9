"""CPU time of the switching-level models, driven by the firmware's PIO and DMA, beside ngspice's."""

import argparse
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1]))  # the tools folder

import needs
from evencell.errors import EvencellError
from evencell.waveforms.reference import rms_error
from model_speed_boards import CASES, Case, running
from ngspice import REFERENCES, Signal, make_deck, run_ngspice, settling_repeats
from targets import children_cpu_s, verdict

TARGET, MOST_ERROR = 20, 0.02
ROUNDS, ROUND_CPU_S = 3, 0.25
STEPS_A_PERIOD = (1, 4, 8, 16, 32, 64, 128, 256, 512, 1024)
_TRANSIENT = re.compile(r"^\.tran \S+ \S+ \S+ (\S+)n uic$", re.MULTILINE)


class Solver(NamedTuple):
    step_ns: float  # the longest
    default_tolerances: bool = False  # and the trapezoidal rule; else the netlist's own


class Spice:
    def __init__(self, case: Case) -> None:
        self._signal, self._reference = case.signal, case.reference
        deck = make_deck(next((REFERENCES / case.board).glob("*.cir")), self._reference.parameters)[1]
        self._deck = re.sub(r"^\.save.*\n(\+.*\n)*", "", deck, flags=re.MULTILINE)
        self.as_stored = Solver(float(_TRANSIENT.findall(deck)[0]))
        self._period_s = self._reference.parameters["period_ns"] * 1e-9

    def _run(self, solver: Solver, from_s: float, to_s: float) -> tuple[float, dict[str, Signal]]:
        step = f"{solver.step_ns}n"
        deck = _TRANSIENT.sub(f".save {self._signal}\n.tran {step} {to_s} {from_s} {step} uic", self._deck)
        if solver.default_tolerances:
            deck = re.sub(r"^\.options.*$", ".options itl4=100", deck, flags=re.MULTILINE)
        began_s = children_cpu_s()
        signals = run_ngspice(deck)
        return children_cpu_s() - began_s, signals

    def cpu_s_per_s(self, solver: Solver, duration_s: float) -> float:
        """The difference between two runs, so that start-up and the first period are left out."""
        short_s, long_s = (
            self._run(solver, end_s - self._period_s / 2, end_s)[0]
            for end_s in (self._period_s, self._period_s + duration_s)
        )
        return (long_s - short_s) / duration_s

    def coarsest(self) -> Iterator[tuple[float, Solver, float]]:
        """With each set of tolerances: the CPU time, the longest step that is close enough, and its error."""
        reference = self._reference
        repeat_s, period_ns = reference.duration_s, reference.parameters["period_ns"]
        start_s = settling_repeats(reference.parameters) * repeat_s
        for default_tolerances in (True, False):
            for steps in STEPS_A_PERIOD:
                solver = Solver(round(period_ns / steps), default_tolerances)
                try:
                    spent_s, signals = self._run(solver, start_s - repeat_s / 2, start_s + 1.1 * repeat_s)
                except EvencellError:  # it did not converge
                    continue
                current_a = np.interp(start_s + reference.time_s, signals["time"], signals[self._signal])
                if (error := rms_error(current_a, reference.current_a)) < MOST_ERROR:
                    yield spent_s, solver, error
                    break


def compare(case: Case) -> bool:
    spice = Spice(case)
    _, coarse, coarse_error = min(spice.coarsest(), default=(0, spice.as_stored, 0))
    with running(case) as ours:
        error, stage = ours.error(), vars(ours.circuit.stage)

        def model(reuses_steps: bool, duration_s: float) -> float:
            stage["reuses_steps"] = reuses_steps
            return ours.cpu_s_per_s(duration_s)

        sides: dict[str, Callable[[float], float]] = {
            "stored": lambda duration_s: spice.cpu_s_per_s(spice.as_stored, duration_s),
            "coarse": lambda duration_s: spice.cpu_s_per_s(coarse, duration_s),
            "solved": lambda duration_s: model(False, duration_s),
        }
        if "reuses_steps" in stage:
            sides["reused"] = lambda duration_s: model(True, duration_s)
        # A short trial sizes each side's rounds. They take turns, so that the machine's load hits all alike.
        trial_s = 20e-9 * case.reference.parameters["period_ns"]
        lengths_s = {name: ROUND_CPU_S / max(side(trial_s), 1) for name, side in sides.items()}
        rounds = [{name: side(lengths_s[name]) for name, side in sides.items()} for _ in range(ROUNDS)]
    cost = {name: float(np.median([each[name] for each in rounds])) for name in sides}

    tolerances = "default" if coarse.default_tolerances else "the same"
    print(f"{case.board}, case {case.stored}: CPU seconds for each simulated second")
    print(f"  {cost['stored']:8.1f}  ngspice as in the netlist, steps up to {spice.as_stored.step_ns:g} ns")
    print(
        f"  {cost['coarse']:8.1f}  ngspice, {coarse.step_ns:g} ns and {tolerances} tolerances: {coarse_error:.2%} off"
    )
    for name, label in (("solved", f"every step solved: {error:.2%} off"), ("reused", "reusing steps")):
        if name in cost:
            ratios = f"{cost['stored'] / cost[name]:.0f} and {cost['coarse'] / cost[name]:.1f} times as fast"
            print(f"  {cost[name]:8.2f}  evencell, {label}; {ratios}", flush=True)
    met = error < MOST_ERROR and cost["stored"] >= TARGET * cost["solved"]
    return verdict(met, f"{case.board} at {TARGET} times the netlist's speed, and within {MOST_ERROR:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", metavar="BOARD", help=f"of {', '.join(CASES)}; default: all")
    boards = parser.parse_args().boards or list(CASES)
    if unknown := set(boards) - set(CASES):
        parser.error(f"there is no case for {min(unknown)}; choose from {', '.join(CASES)}")
    needs.program("ngspice")
    results = [compare(CASES[board]) for board in boards]
    sys.exit(not all(results))
