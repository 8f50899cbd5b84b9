"""Requirements, and their values in engineering notation."""

import re
from dataclasses import dataclass
from typing import Any

from evencell.errors import InputError
from evencell.profiles.load import suggest
from evencell.quantities import spell

# Units that take no prefix, and their size in SI.
_FIXED = {"": 1.0, "%": 0.01, "mm": 1e-3, "mm²": 1e-6, "A/mm²": 1e6, "cm⁴": 1e-8}
_POWERS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_WRITTEN = re.compile(rf"({_NUMBER}) ?([^\d\s.,+-]*2?)", re.ASCII)
_PREFIX_AS_POINT = re.compile(r"(\d+)([pnuµμmkKM])(\d+)([^\d.]*)")  # 4u7
_LONGEST_TEXT = 40


def shown(value: Any, unit: str, digits: int = 4) -> str:
    """A value in SI, or a word, as the design's tables have it."""
    return value if isinstance(value, str) else spell(value / _FIXED.get(unit, 1.0), unit, digits)


def si_unit(unit: str) -> str:
    """That of the value itself, which is shown in `unit`."""
    return {"%": "", "mm": "m", "mm²": "m²", "A/mm²": "A/m²", "cm⁴": "m⁴"}.get(unit, unit)


def _plain(unit: str) -> str:
    return re.sub("ohms?|[ωΩ]", "ohm", unit.casefold().replace("²", "2"))


@dataclass(frozen=True)
class Requirement:
    """The default and the bounds are written as a user would. With no default, the procedure decides."""

    name: str
    unit: str
    default: str | None
    least: str
    most: str
    help: str
    whole: bool = False
    choices: tuple[str, ...] = ()

    @property
    def option(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def bounds(self) -> tuple[float, float]:
        return self._number(self.least), self._number(self.most)

    def written(self, value: Any) -> str:
        """As it is typed on any keyboard."""
        text = shown(value, self.unit, 6).replace(" ", "")
        return text.replace("µ", "u").replace("Ω", "ohm").replace("²", "2")

    def parse(self, text: str) -> Any:
        if self.choices:
            if chosen := [choice for choice in self.choices if choice.lower() == text.strip().lower()]:
                return chosen[0]
            raise InputError(f"{self.option} cannot be {text!r:.40}; {suggest(text, self.choices)}")
        value, (least, most) = self._number(text), self.bounds
        span = f"from {shown(least, self.unit)} to {shown(most, self.unit)}"
        if value < 0:
            raise InputError(f"{self.option} is negative; give its size, {span}.")
        if not least * (1 - 1e-9) <= value <= most * (1 + 1e-9):
            hint = "" if self.unit in _FIXED or not value else ", and mind the prefix (m is milli, M is mega)"
            raise InputError(f"{self.option} is {shown(value, self.unit)}; give a value {span}{hint}.")
        if self.whole and value != int(value):
            raise InputError(f"{self.option} is {value:g}; give a whole number {span}.")
        return int(value) if self.whole else value

    def _number(self, text: str) -> float:
        text = text.strip().replace("−", "-")
        if self.unit not in _FIXED and (parts := _PREFIX_AS_POINT.fullmatch(text)):
            text = parts.expand(r"\1.\3\2\4")
        if len(text) > _LONGEST_TEXT or not (written := _WRITTEN.fullmatch(text)):
            point = ", with a decimal point" if "," in text else ""
            raise InputError(
                f"{self.option} {text!r:.40} is not a number; write it like {self.default or self.most}{point}."
            )
        value, unit = float(written[1]) * _FIXED.get(self.unit, 1.0), written[2]
        if self.unit not in _FIXED and unit[:1] in _POWERS:
            value, unit = float(f"{value * 10.0 ** _POWERS[unit[0]]:.12g}"), unit[1:]
        if unit and _plain(unit) != _plain(self.unit):
            wanted = f"is in {self.unit}" if self.unit else "has no unit"
            raise InputError(
                f"{self.option} {wanted}, but {text!r} is in {unit}; write it like {self.default or self.most}."
            )
        if self.unit == "%" and not unit and 0 < float(written[1]) < 1:
            raise InputError(f"{self.option} {text} could be a share or a percentage; add the % sign.")
        return value


def choice(name: str, choices: str, help: str) -> Requirement:
    """The first is the default."""
    return Requirement(name, "", choices.split()[0], "", "", help, choices=tuple(choices.split()))
