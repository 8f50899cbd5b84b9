"""The flyback ring: section IV of Tavakoli, Khajehoddin and Salmon, solved in the switching-level model."""

from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

from balancer.gates.flyback_table import period_clocks
from balancer.gates.timing import CLOCK_NS
from evencell.design import series
from evencell.design.draft import Draft, cells, scaled
from evencell.design.sheet import Sheet
from evencell.profiles.flyback.ring import Outcome, Parts, Vector, ring_of
from evencell.profiles.flyback.timing import REST_NS, Demands, at_tolerance, derive_pulses

_ROUNDS = 4  # without losses, one would do
_HALVINGS = 9
_NO_BACK_FLOW = 0.001
_LEVERS = "-frequency +peak_current -peak_current +lf_ratio +magnetizing"


class Case(NamedTuple):
    name: str
    p1: int
    p2: int
    cell_v: Vector


def extreme_cases(bridges: int, low_v: float, high_v: float) -> tuple[Case, Case]:
    others, rest = (1 << bridges) - 2, 2 * bridges - 1
    return (
        Case("case 1, one cell high", 1, others, (high_v, *[low_v] * rest)),
        Case("case 2, one cell low", others, 1, (low_v, *[high_v] * rest)),
    )


def play(parts: Parts, case: Case, t1_s: float, t2_s: float) -> Outcome:
    ring = ring_of(parts)
    return ring.play(((case.p1, t1_s), (case.p2, t2_s), (0, 100 * t1_s)), ring.at_rest, case.cell_v)


def design(sheet: Sheet) -> None:
    need, step = sheet.need, sheet.step
    period_ns = period_clocks(round(need.frequency)) * CLOCK_NS
    cases = extreme_cases(need.cells // 2, need.cell_min, need.cell_max)
    solved: list[tuple[float, float, float]] = []
    for number, case in enumerate(cases, start=1):
        solved.append(_solve(need, case, (period_ns - REST_NS) * 1e-9, solved[0][2] if solved else 1.0))
        step(
            f"t1_case{number}",
            f"t1 for {case.name}",
            solved[-1][0],
            "s",
            "the windings just empty in a period",
        )
        step(f"lm_case{number}", f"Lm for {case.name}", solved[-1][1], "H", "the peak just reaches the limit")
    t1_s, ratio = min(each[0] for each in solved), solved[-1][2]
    step(
        "t2_ratio", "t2 / t1", ratio, "", "(9) and (15): P2 lasts until P1's windings are empty; the shorter"
    )
    least_h = max(henries * t1_s / own_s for own_s, henries, _ in solved) / (1 - need.inductance_tolerance)
    how = (
        "given"
        if need.magnetizing
        else f"the larger at the shorter t1, with its tolerance, rounded up in {need.series}"
    )
    magnetizing_h = step(
        "magnetizing", "Lm", need.magnetizing or series.at_least(need.series, least_h), "H", how
    )
    series_h = series.nearest(need.series, need.lf_ratio * magnetizing_h)
    step("series_inductance", "Lf", series_h, "H", f"the nearest {need.series} value to its share of Lm")
    parts = replace(_parts(need, magnetizing_h), series_h=series_h)

    # The firmware's solver also tries mixes of patterns that the paper's two cases leave out.
    wanted_ns = int(t1_s * 1e9), int(t1_s * ratio * 1e9)
    demands = Demands(
        parts, need.inductance_tolerance, period_ns, *wanted_ns, need.peak_current, together=False
    )
    t1_ns, t2_ns = derive_pulses(demands, need.cell_min, need.cell_max)
    for name, width_ns in (("t1", t1_ns), ("t2", t2_ns)):
        step(name, name, width_ns * 1e-9, "s", "the shorter, cut to be safe under every mix of patterns")
        step(f"{name}_share", f"{name} / T", width_ns / period_ns, "%", "")
    sheet.profile(_draft(need, parts, t1_ns, t2_ns), _LEVERS)
    built = {
        f"Lm {lm - 1:+.0%}, Lf {lf - 1:+.0%}".replace("%", " %"): erring
        for (lm, lf), erring in at_tolerance(parts, need.inductance_tolerance).items()
    }
    runs = {
        f"{name}; {case.name}": play(erring, case, t1_ns * 1e-9, t2_ns * 1e-9)
        for name, erring in built.items()
        for case in cases
    }
    peaks = [(run.peak_a, name) for name, run in runs.items()]
    sheet.at_most("Peak winding current", peaks, need.peak_current, "A", "-inductance_tolerance")
    busy = [(run.conducting_s, name) for name, run in runs.items()]
    sheet.at_most("Time until the windings are empty", busy, period_ns * 1e-9, "s", "-inductance_tolerance")
    _check_back_flow(sheet, built, t1_ns * 1e-9, t2_ns * 1e-9)
    for case, cell, way, sign in zip(cases, ("high", "low"), ("gives", "takes"), (1, -1), strict=True):
        charge_c = play(parts, case, t1_ns * 1e-9, t2_ns * 1e-9).charges_c[0]
        step(way, f"The {cell} cell {way}", sign * charge_c / period_ns * 1e9, "A", f"model: {case.name}")


def _parts(need: SimpleNamespace, magnetizing_h: float) -> Parts:
    inductances_h = magnetizing_h, need.lf_ratio * magnetizing_h, need.leakage_ratio * magnetizing_h
    losses = need.switch_resistance, need.winding_resistance, need.diode_drop, need.diode_resistance
    return Parts(need.cells // 2, *inductances_h, *losses)


def _solve(need: SimpleNamespace, case: Case, busy_s: float, most_ratio: float) -> tuple[float, float, float]:
    """t1, Lm and t2/t1, as (13) and (19) give them. Times go with t1, and currents with t1/Lm."""
    t1_s = busy_s / 3
    magnetizing_h = 2 * need.cell_max * t1_s / need.peak_current
    for _ in range(_ROUNDS):
        ring = ring_of(parts := _parts(need, magnetizing_h))
        charged_a = ring.step(case.p1, t1_s, ring.at_rest, case.cell_v).currents_a
        short, ratio = 0.0, most_ratio
        for _ in range(_HALVINGS):
            middle = (short + ratio) / 2
            left_a = ring.step(case.p2, middle * t1_s, charged_a, case.cell_v).currents_a
            busy = any(amperes > 0 for winding, amperes in enumerate(left_a) if case.p1 >> winding // 2 & 1)
            short, ratio = (middle, ratio) if busy else (short, middle)
        outcome = play(parts, case, t1_s, ratio * t1_s)
        stretch = busy_s / outcome.conducting_s
        t1_s *= stretch
        magnetizing_h *= stretch * max(outcome.peak_a / need.peak_current, 0.7)
    return t1_s, magnetizing_h, ratio


def _check_back_flow(sheet: Sheet, built: dict[str, Parts], t1_s: float, t2_s: float) -> None:
    """The worst for (23): the giving bridge holds an empty cell, and the others are only just below it."""
    low_v, high_v, count = sheet.need.cell_min, sheet.need.cell_max, sheet.need.cells
    cell_v = (high_v, low_v, *[(low_v + high_v) / 2] * (count - 2))
    uneven = extreme_cases(count // 2, low_v, high_v)[0]._replace(cell_v=cell_v)
    flows = [
        (_back_flow(parts, uneven, t1_s, t2_s), f"{name}; an uneven pair gives")
        for name, parts in built.items()
    ]
    sheet.at_most("Back flow, of the charge given", flows, _NO_BACK_FLOW, "%", "+lf_ratio +cell_min")


def _back_flow(parts: Parts, case: Case, t1_s: float, t2_s: float) -> float:
    """What the other bridges drive back into the first, once its own windings have emptied."""
    ring = ring_of(parts)
    first = ring.step(case.p1, t1_s, ring.at_rest, case.cell_v)
    second = ring.step(case.p2, t2_s, first.currents_a, case.cell_v)
    third = ring.step(0, 100 * t1_s, (0.0, 0.0, *second.currents_a[2:]), case.cell_v)
    return abs(sum(third.charges_c[:2])) / sum(first.charges_c[:2])


def _draft(need: SimpleNamespace, parts: Parts, t1_ns: int, t2_ns: int) -> Draft:
    values = cells(need.cells, need.chemistry) | {
        "settings.start_spread_mv": (
            max(30, 5 * parts.bridges),
            "above what the bridges' dead bands can hide",
        ),
        "gates.frequency_hz": (round(need.frequency), ""),
        "gates.t1_ns": (t1_ns, "the firmware shortens both for cells below the design's range"),
        "gates.t2_ns": (t2_ns, ""),
        "gates.peak_current_ma": (round(1000 * need.peak_current), ""),
        "ring.magnetizing_nh": (scaled(parts.magnetizing_h, 1e9), "Lm"),
        "ring.series_nh": (scaled(parts.series_h, 1e9), "Lf, in series with each winding"),
        "ring.leakage_nh": (scaled(parts.leakage_h, 1e9), ""),
        "ring.tolerance_pct": (scaled(need.inductance_tolerance, 100), ""),
        "ring.switch_mohm": (scaled(parts.switch_ohm, 1e3), ""),
        "ring.winding_mohm": (scaled(parts.winding_ohm, 1e3), ""),
        "ring.diode_mv": (scaled(parts.diode_v, 1e3), ""),
        "ring.diode_mohm": (scaled(parts.diode_ohm, 1e3), ""),
    }
    return Draft("flyback", f"Flyback ring for {need.cells} {need.chemistry} cells", values)
