"""The ngspice waveforms that the shipped suite is judged by."""

import functools
from collections.abc import Mapping
from math import isclose

from evencell.shipped_files import HIL_TESTS
from evencell.waveforms.reference import Reference, load_reference


@functools.cache
def shipped_reference(converter: str, case: str) -> Reference:
    return load_reference(HIL_TESTS / "references" / converter / f"{case}.csv")


def differing(reference: Reference, own: Mapping[str, float], share: float = 1e-6) -> list[str]:
    """The names of the parameters in which a design is not the one that was simulated."""
    stored = reference.parameters
    return [name for name, value in own.items() if not isclose(value, stored[name], rel_tol=share)]
