"""The dual-cell link: section IV of Wang and Preindl, whose equation numbers these are."""

import math
from types import SimpleNamespace

from balancer.control.dual_cell_equations import phase_for
from evencell.design import series
from evencell.design.draft import Draft, cells, scaled
from evencell.design.dual_cell_model import Point, operate
from evencell.design.sheet import Corner, Sheet, corners, insist

_TICKS = 4096  # to a period, for the firmware's whole-number solver
_REGULATION = 0.99  # the loops come this close to a goal that they can reach
_AUX_SHARES = {
    "aux.undervoltage_mv": 10.5 / 12,
    "settings.aux_full_mv": 14 / 12,
    "aux.overvoltage_mv": 15 / 12,
}
_SHUNT_V = 0.0375  # at the peak limit, as on the shipped board
_LEVERS = "-frequency +frequency +resistance -dead_time +peak_current"


def zvs_peak_a(power_w: float, high_v: float, low_v: float, vx_v: float, fl_ohm: float) -> float:
    """The paper's (12), with θ' = θ/T: the peak at the largest offset that keeps ZVS."""
    theta = (high_v - low_v) / (high_v + low_v) / 2
    area = 2 * power_w * fl_ohm / (vx_v * (high_v + low_v))
    d = 2 * phase_for(round(area * _TICKS**2), round(theta / 2 * _TICKS), _TICKS) / _TICKS - theta
    return float(((1 - 2 * theta) * high_v - (1 - d) * low_v + (d + 2 * theta) * vx_v) / (2 * fl_ohm))


def design(sheet: Sheet) -> None:
    need, step = sheet.need, sheet.step
    ratio = need.turns_ratio or math.floor(need.aux_voltage / need.cell_min) + 1
    how = "given" if need.turns_ratio else "the least whole one that keeps Vx below an empty cell"
    step("turns_ratio", "Turns ratio n", ratio, "", how)
    vx_v = step("vx", "Vx", need.aux_voltage / ratio, "V", "Vo / n")
    most_h = vx_v * need.cell_min / (8 * need.frequency * need.power)
    step(
        "most_leakage",
        "L at most, by power",
        most_h,
        "H",
        "(2) at d' = 1/2, from empty cells: Vx·Vmin / (8·f·P)",
    )

    def peak_a(henries: float) -> float:
        return zvs_peak_a(need.power, need.cell_max, need.cell_min, vx_v, need.frequency * henries)

    tried_h = [most_h * 0.99**index for index in range(400)]
    lowest = [(peak_a(henries), "(12), at the best L") for henries in tried_h]
    levers = "+peak_current -power"
    insist(sheet.at_most("Least possible peak", [min(lowest)], need.peak_current, "A", levers))
    least_h = min(henries for henries in tried_h if peak_a(henries) <= need.peak_current)
    step(
        "least_leakage",
        "L at least, by peak current",
        least_h,
        "H",
        "(12), for a full cell beside an empty one",
    )

    # The formula has no resistance, dead time or tolerance, so the model has the last word.
    tolerances = corners(need.inductance_tolerance)
    for henries in [need.leakage] if need.leakage else series.candidates(need.series, most_h, 0.4):
        how = (
            "given" if need.leakage else f"the largest {need.series} value that gives the power in the model"
        )
        step("leakage", "Leakage inductance L", henries, "H", how)
        step("fl", "f·L", need.frequency * henries, "Ω", "sets every current")
        step("zvs_peak", "Peak at the edge of ZVS", peak_a(henries), "A", "(12)")
        profile = sheet.profile(_draft(need, ratio, henries), _LEVERS)
        empty = Point("empty cells", need.cell_min, need.cell_min, need.aux_voltage, 0, need.power)
        outcomes = [operate(profile, empty, corner) for corner in tolerances]
        if all(each.power_w >= _REGULATION * need.power or each.peak_limited for each in outcomes):
            break

    apart = Point(
        "a full cell and an empty one",
        need.cell_max,
        need.cell_min,
        need.aux_voltage,
        need.offset,
        need.power,
    )
    full = Point("full cells", need.cell_max, need.cell_max, need.aux_voltage, 0, need.power)
    rated = (empty, full, apart, apart._replace(name="reverse power", power_w=-need.power))
    runs = [(point, operate(profile, point, c), f"{c}; {point.name}") for point in rated for c in tolerances]
    powers = [(run.power_w * math.copysign(1, point.power_w), case) for point, run, case in runs]
    sheet.at_least(
        "Power, within 1 %", powers, _REGULATION * need.power, "W", "+peak_current -power -resistance"
    )
    offsets = [(run.offset_a, case) for point, run, case in runs if point.offset_a]
    sheet.at_least("Offset, within 1 %", offsets, _REGULATION * need.offset, "A", "+peak_current -offset")
    for limit_mv, word in ((profile.aux.undervoltage_mv, "low"), (profile.aux.overvoltage_mv, "high")):
        moved = [point._replace(aux_v=limit_mv / 1000) for point in rated]
        runs += [
            (p, operate(profile, p, c), f"{c}; {p.name}, {word} auxiliary") for p in moved for c in tolerances
        ]
    peaks = [(run.peak_a, case) for _, run, case in runs]
    sheet.at_most("Peak winding current", peaks, need.peak_current, "A", "-resistance +peak_current")
    for key, point in (("empty", empty), ("full", full), ("apart", apart)):
        low_a, high_a = operate(profile, point, Corner(1)).zvs_a
        how = "(9) at rated power" + (
            "" if low_a <= high_a else "; an empty range: the full bridge switches hard"
        )
        step(f"zvs_{key}_low", f"ZVS offset from, {point.name}", low_a, "A", how)
        step(f"zvs_{key}_high", f"ZVS offset up to, {point.name}", high_a, "A", "")


def _draft(need: SimpleNamespace, ratio: float, henries: float) -> Draft:
    offset_ma = round(1000 * need.offset)
    shunt_ohm = series.at_most(need.series, _SHUNT_V / max(need.peak_current, 4 * need.offset))
    shunts_uohm = [
        round(1e6 * ohms) for ohms in (shunt_ohm, shunt_ohm, series.at_most(need.series, ratio * shunt_ohm))
    ]
    values = cells(2, need.chemistry) | {
        "settings.power_mw": (round(1000 * need.power), ""),
        "settings.share_offset_ma": (offset_ma * 2 // 5, "in mode 3"),
        "settings.transfer_offset_ma": (offset_ma, "in modes 1 and 2"),
        "gates.frequency_hz": (round(need.frequency), ""),
        "gates.dead_time_ns": (round(need.dead_time * 1e9), ""),
        "gates.peak_current_ma": (
            round(1000 * need.peak_current),
            "the firmware cuts the power to keep this",
        ),
        "transformer.turns_ratio": (scaled(ratio, 1), ""),
        "transformer.leakage_nh": (scaled(henries, 1e9), "seen from the cells"),
        "transformer.leakage_tolerance_pct": (scaled(need.inductance_tolerance, 100), ""),
        "transformer.resistance_mohm": (scaled(need.resistance, 1e3), "of the whole loop"),
        "transformer.saturation_ma": (offset_ma * 5 // 3, "the core must take this much direct current"),
        "sensors.shunts_uohm": (shunts_uohm, ""),
        "simulation.aux_v": (scaled(need.aux_voltage, 1), ""),
    }
    note = "in proportion to a 12 V lead-acid battery's; enter your own"
    values |= {key: (round(1000 * need.aux_voltage * share), note) for key, share in _AUX_SHARES.items()}
    summary = f"Link from two {need.chemistry} cells to a {need.aux_voltage:g} V battery, {need.power:g} W"
    return Draft("dual-cell", summary, values)
