"""The series-resonant balancer: section III of Zeltser, Kirshenboim, Dahan and Peretz, whose numbers these are."""

import math
from types import SimpleNamespace

from balancer.gates.timing import CLOCK_NS
from evencell.design import series, zcs_magnetics
from evencell.design.draft import Draft, cells, scaled
from evencell.design.sheet import Sheet, corners, insist
from evencell.design.zcs_model import Bench, least_limit_a
from evencell.profiles.common import chemistry_settings
from evencell.profiles.sensors.ads1115 import SUPPLY_V

_T1_SHARE = 0.99  # of the shortest half resonance: any earlier costs current in the body diodes
_MAGNETIZING_RATIO = 600  # the prototype's
_BUS_F_PER_A = 5e-3  # the prototype's 15 mF, which a 3 A limit fills well within the soft start
_DIVIDER_HEADROOM = 1.1
_WAYS = ((1, "gives"), (-1, "takes"))
_LEVERS = "-frequency +frequency +peak_current +resonance_ratio -current +gap"


def design(sheet: Sheet) -> None:
    need, step = sheet.need, sheet.step
    gain = step("gain", "F(Q)", 1 / math.expm1(math.pi / (4 * need.quality)), "", "(10)")
    most_h = gain * need.gap / (4 * math.pi**2 * need.current * need.frequency)
    step("most_inductance", "Lr at most", most_h, "H", "(11) F·ΔV / (4π²·I·fs)")
    omega = 2 * math.pi * need.frequency * need.resonance_ratio
    most_ohm = gain * need.gap / (2 * math.pi * need.resonance_ratio * need.current)
    step("most_impedance", "Zr at most", most_ohm, "Ω", "(5) F·ΔV·fs / (2π·fr·I)")
    least_f = step("least_capacitance", "Cr at least", 1 / (omega * most_ohm), "F", "1 / (2π·fr·Zr)")

    # The paper's formula has full half-cycles and exact parts, so the model has the last word.
    fixed_f = need.capacitance or (
        need.inductance and series.nearest(need.series, omega**-2 / need.inductance)
    )
    for farads in [fixed_f] if fixed_f else series.candidates(need.series, least_f, 4):
        henries = need.inductance or series.two_digits(omega**-2 / farads)
        tank = _tank(sheet, henries, farads)
        sheet.checks.clear()
        detector_a = zcs_magnetics.size_detector(sheet)
        bench = Bench(sheet.profile(_draft(need, tank, detector_a), _LEVERS), need.gap)
        tolerances = corners(need.inductance_tolerance, need.capacitance_tolerance)
        currents = [
            (bench.mean_a(c, sign), f"{c}; the cell {way}") for c in tolerances for sign, way in _WAYS
        ]
        if min(currents)[0] >= need.current or not bench.runs_full_pulses:
            break

    levers = "+peak_current -current -threshold -inductance_tolerance -capacitance_tolerance"
    sheet.at_least("Mean cell current at the gap", currents, need.current, "A", levers)
    peaks = [finding for corner in tolerances for finding in bench.peaks_a(corner)]
    sheet.at_most(
        "Peak tank current", peaks, tank.limit_a, "A", "-inductance_tolerance -capacitance_tolerance"
    )
    rests = [(bench.rest_s(corner), str(corner)) for corner in tolerances]
    sheet.at_least("Tank at rest before each edge", rests, need.dead_time, "s", "+resonance_ratio -dead_time")
    bound_ohm = sheet.steps["most_resistance"].value
    if need.resistance:
        sheet.at_most("Loop resistance", [(need.resistance, "(13)")], bound_ohm, "Ω", "-resistance -quality")
    how = "model: one cell ΔV above the bus and one below, changing every 10 cycles"
    step("opposed_current", "Current between opposed cells", bench.opposed_a(), "A", how)
    insist(zcs_magnetics.size_transformer(sheet, tank))


def _tank(sheet: Sheet, henries: float, farads: float) -> SimpleNamespace:
    need, step = sheet.need, sheet.step
    how = f"the least {need.series} value that gives the current in the model"
    if need.inductance:
        how = f"the nearest {need.series} value to 1 / ((2π·fr)²·Lr)"
    step("capacitance", "Cr", farads, "F", "given" if need.capacitance else how)
    step("inductance", "Lr", henries, "H", "given" if need.inductance else "1 / ((2π·fr)²·Cr), as leakage")
    half_s, ohms = math.pi * math.sqrt(henries * farads), math.sqrt(henries / farads)
    step("resonance", "fr", 0.5 / half_s, "Hz", "(3) 1 / (2π·√(Lr·Cr))")
    step("impedance", "Zr", ohms, "Ω", "(3) √(Lr / Cr)")
    bound_ohm = step("most_resistance", "Loop resistance at most", ohms / need.quality, "Ω", "(13) Zr / Q")
    step(
        "gap_peak",
        "Peak current at the gap",
        sheet.steps["gain"].value * need.gap / ohms,
        "A",
        "(4) F·ΔV / Zr",
    )
    shortest_s = half_s * math.sqrt((1 - need.inductance_tolerance) * (1 - need.capacitance_tolerance))
    t1_ns = int(_T1_SHARE * shortest_s * 1e9 // CLOCK_NS) * CLOCK_NS
    step("t1", "t1", t1_ns * 1e-9, "s", "just before the quickest tank's zero")
    tank = SimpleNamespace(henries=henries, farads=farads, ohms=need.resistance or bound_ohm, t1_ns=t1_ns)
    tank.resonant_hz, tank.detect_ns = 0.5 / half_s, int(min(half_s * 0.5e9, t1_ns * 0.75))
    tank.limit_a = need.peak_current or least_limit_a(tank, need.gap, chemistry_settings(need.chemistry))
    how = (
        "given" if need.peak_current else "the least at which the firmware keeps full pulses for cells at ±ΔV"
    )
    step("peak_current", "Current limit", tank.limit_a, "A", how)
    tank.bus_f = series.nearest(need.series, _BUS_F_PER_A * tank.limit_a)
    step("bus_capacitance", "Bus capacitor", tank.bus_f, "F", "5 mF for each ampere of that limit")
    step(
        "magnetizing",
        "Lm at least",
        _MAGNETIZING_RATIO * henries,
        "H",
        f"{_MAGNETIZING_RATIO}·Lr, as in the prototype",
    )
    return tank


def _draft(need: SimpleNamespace, tank: SimpleNamespace, detector_a: float) -> Draft:
    per_cell = _DIVIDER_HEADROOM * chemistry_settings(need.chemistry)["overvoltage_mv"] / 1000 / SUPPLY_V
    values = cells(need.cells, need.chemistry) | {
        "gates.module_gpios": (
            [0, 8][: need.cells // 2],
            "first of eight: S1, S2, S3, S4, S5+S8, S6+S7, Out+, Out-",
        ),
        "gates.frequency_hz": (round(need.frequency), ""),
        "gates.t1_ns": (tank.t1_ns, "just before the quickest tank's zero"),
        "gates.detect_ns": (tank.detect_ns, "at the current's crest"),
        "gates.dead_time_ns": (round(need.dead_time * 1e9), ""),
        "gates.peak_current_ma": (
            round(tank.limit_a * 1000),
            "the firmware shortens its pulses to keep this",
        ),
        "tank.inductance_nh": (scaled(tank.henries, 1e9), "Lr, the transformer's leakage"),
        "tank.capacitance_nf": (scaled(tank.farads, 1e9), "Cr"),
        "tank.resistance_mohm": (
            scaled(tank.ohms, 1e3),
            "measure it: a lower one lets the peak pass the limit",
        ),
        "tank.magnetizing_uh": (scaled(_MAGNETIZING_RATIO * tank.henries, 1e6), "at least"),
        "tank.bus_capacitance_uf": (scaled(tank.bus_f, 1e6), ""),
        "tank.comparator_threshold_ma": (scaled(detector_a, 1e3), "what the chosen resistors give"),
        "sensors.tap_dividers": ([math.ceil(per_cell * tap) for tap in range(1, need.cells + 1)], ""),
        "sensors.bus_divider": (math.ceil(per_cell / 2), ""),
    }
    return Draft("zcs", f"Series-resonant balancer for {need.cells} {need.chemistry} cells", values)
