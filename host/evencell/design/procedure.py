"""Runs a converter's procedure, and finds out by trial what would meet a requirement that it misses."""

import contextlib
import importlib
import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from evencell.design.notation import Requirement, shown
from evencell.design.requirements import REQUIREMENTS
from evencell.design.series import two_digits
from evencell.design.sheet import Check, DeadEnd, Sheet
from evencell.errors import InputError
from evencell.profiles.common import chemistry_settings
from evencell.profiles.load import suggest

_STRIDES = (1.1, 1.4, 2, 3, 5, 12, 30, 100)  # how far a requirement is moved, until one helps
_REFINEMENTS = 2
_MOST_CURES = 2


def design(converter: str, given: Mapping[str, str] | None = None, find_cures: bool = True) -> Sheet:
    """`given` holds requirements as they are typed, such as {"frequency": "20kHz"}."""
    sheet = _run(converter, _read(converter, given or {}))
    for check in sheet.unmet if find_cures else ():
        for lever in check.levers.split():
            requirement = REQUIREMENTS[converter][lever[1:]]
            if len(check.cures) < _MOST_CURES and (
                value := _cure(sheet, check, requirement, lever[0] == "+")
            ):
                check.cures.append(f"{requirement.option} {requirement.written(value)}")
    return sheet


def _read(converter: str, given: Mapping[str, str]) -> dict[str, Any]:
    if converter not in REQUIREMENTS:
        raise InputError(f"{converter!r} is no converter; {suggest(converter, REQUIREMENTS)}")
    known = REQUIREMENTS[converter]
    for name in given.keys() - known.keys():
        raise InputError(f"{name!r} is no requirement of {converter}; {suggest(name, known)}")
    texts = {name: given.get(name, requirement.default) for name, requirement in known.items()}
    need: dict[str, Any] = {
        name: None if text is None else known[name].parse(text) for name, text in texts.items()
    }
    if converter in ("zcs", "flyback") and need["cells"] % 2:
        raise InputError(
            f"--cells is {need['cells']}, but {converter} serves cells in pairs; give an even number."
        )
    if "cell_min" in need:
        if need["chemistry"] != known["chemistry"].default:
            limits = chemistry_settings(need["chemistry"])
            own = {"cell_min": limits["undervoltage_mv"], "cell_max": limits["overvoltage_mv"]}
            need |= {name: millivolts / 1000 for name, millivolts in own.items() if name not in given}
        if need["cell_min"] >= need["cell_max"]:
            low, high = shown(need["cell_min"], "V"), shown(need["cell_max"], "V")
            raise InputError(f"--cell-min ({low}) is not below --cell-max ({high}); change one of them.")
    return need


def _run(converter: str, need: dict[str, Any]) -> Sheet:
    sheet = Sheet(converter, SimpleNamespace(**need))
    with contextlib.suppress(DeadEnd):
        importlib.import_module(f"evencell.design.{converter.replace('-', '_')}").design(sheet)
    return sheet


def _cure(sheet: Sheet, check: Check, requirement: Requirement, upwards: bool) -> float | None:
    """A value near the one asked for, with which this check passes and no other starts to fail."""
    need, name = vars(sheet.need), requirement.name
    start = need[name] if need[name] is not None else name in sheet.steps and sheet.steps[name].value
    if not start:
        return None
    excused = {other.label for other in sheet.unmet if other is not check}
    least, most = requirement.bounds

    def tidy(value: float) -> float:
        return min(max(round(value) if requirement.whole else two_digits(value), least), most)

    def helps(value: float) -> bool:
        tried = _run(sheet.converter, need | {name: int(value) if requirement.whole else value})
        passed = {each.label for each in tried.checks if each.met}
        return not tried.unmet or (check.label in passed and {each.label for each in tried.unmet} <= excused)

    if requirement.whole and most - least < 40:
        values = (
            range(int(start) + 1, int(most) + 1) if upwards else range(int(start) - 1, int(least) - 1, -1)
        )
        return next(filter(helps, values), None)
    bad = start
    for stride in _STRIDES:
        good = tidy(start * stride if upwards else start / stride)
        if good != bad and helps(good):
            break
        bad = good
    else:
        return None
    for _ in range(_REFINEMENTS):
        if (middle := tidy(math.sqrt(good * bad))) not in (good, bad):
            good, bad = (middle, bad) if helps(middle) else (good, middle)
    return good
