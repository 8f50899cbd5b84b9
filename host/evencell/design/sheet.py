"""The record of one design: its steps, its checks and the profiles that come of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

from evencell.design.draft import Draft
from evencell.design.notation import shown
from evencell.errors import InputError

Finding = tuple[float, str]  # a value, and the case that gave it


class Step(NamedTuple):
    key: str
    label: str
    value: float  # in SI; `unit` says how it is shown
    unit: str
    how: str


@dataclass
class Check:
    label: str
    met: bool
    found: str
    levers: str  # the requirements that may help, as in "+peak_current -frequency"
    value: float | None = None
    limit: float | None = None
    unit: str = ""
    case: str = ""
    cures: list[str] = field(default_factory=list)  # options with which it was tried, and met


class DeadEnd(Exception):
    """A check has failed, and the later steps cannot do without it."""


class Corner(NamedTuple):
    inductance: float  # factors on the nominal values
    capacitance: float = 1.0

    def __str__(self) -> str:
        moved = [f"{part} {factor - 1:+.0%}" for part, factor in zip("LC", self, strict=True) if factor != 1]
        return ", ".join(moved).replace("%", " %") or "nominal parts"


def corners(*tolerances: float) -> list[Corner]:
    """Of the inductance, and perhaps of the capacitance."""
    return [Corner(*factors) for factors in product(*(sorted({1 - each, 1 + each}) for each in tolerances))]


class Sheet:
    def __init__(self, converter: str, need: SimpleNamespace) -> None:
        self.converter, self.need = converter, need
        self.steps: dict[str, Step] = {}
        self.checks: list[Check] = []
        self.drafts: dict[str, Draft] = {}  # by what each adds to the file's name

    @property
    def unmet(self) -> list[Check]:
        return [check for check in self.checks if not check.met]

    def step(self, key: str, label: str, value: float, unit: str, how: str) -> float:
        self.steps[key] = Step(key, label, float(value), unit, how)
        return value

    def at_most(self, label: str, found: Iterable[Finding], limit: float, unit: str, levers: str) -> bool:
        value, case = max(found)
        words = f"{shown(value, unit)}, at most {shown(limit, unit)}"
        return self._note(Check(label, bool(value <= limit), words, levers, float(value), limit, unit, case))

    def at_least(self, label: str, found: Iterable[Finding], limit: float, unit: str, levers: str) -> bool:
        value, case = min(found)
        words = f"{shown(value, unit)}, at least {shown(limit, unit)}"
        return self._note(Check(label, bool(value >= limit), words, levers, float(value), limit, unit, case))

    def dead_end(self, label: str, why: str, levers: str) -> DeadEnd:
        self._note(Check(label, False, why, levers))
        return DeadEnd()

    def profile(self, draft: Draft, levers: str, suffix: str = "") -> Any:
        """Keep this draft, if it passes the checks that `flash` will make."""
        try:
            profile = draft.profile()
        except InputError as error:
            why = str(error).partition(": ")[2].partition(";")[0].rstrip(".")
            raise self.dead_end("The firmware's limits", why, levers) from error
        self.drafts[suffix] = draft
        return profile

    def _note(self, check: Check) -> bool:
        self.checks.append(check)
        return check.met


def insist(met: bool) -> None:
    if not met:
        raise DeadEnd
