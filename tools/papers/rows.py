"""A row of a paper's table, and the measurements that the papers share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from evencell.design.notation import shown
from evencell.design.papers import PAPER_VALUES
from evencell.design.procedure import design
from evencell.profiles.build import Recipe
from evencell.profiles.load import load_profile
from evencell.studies.runs import HOLD_OVERRIDES, SteadyState, steady_state, virtual_port

AGREES_WITHIN = 0.02


@dataclass(frozen=True)
class Row:
    label: str
    paper: float | str  # in SI; words, where the paper's text has no number
    ours: float
    unit: str
    why: str = ""  # never a figure of ours, which would go stale

    @property
    def difference(self) -> float | None:
        return None if isinstance(self.paper, str) else self.ours / self.paper - 1

    @property
    def unexplained(self) -> bool:
        return not self.why and (self.difference is None or abs(self.difference) > AGREES_WITHIN)

    def markdown(self) -> str:
        difference = "" if self.difference is None else f"{round(100 * self.difference, 1) + 0:+.1f} %"
        figures = (shown(self.paper, self.unit), shown(self.ours, self.unit, 3), difference)
        cells = (self.label, *(each if each[:1] != "-" else f"−{each[1:]}" for each in figures), self.why)
        return f"| {' | '.join(cells)} |"


def designed(converter: str, **why: str) -> Iterator[Row]:
    """`evencell design` with the paper's requirements. `why` goes by the key of the step."""
    steps = design(converter).steps
    for key, paper in PAPER_VALUES[converter].items():
        yield Row(f"Design: {steps[key].label}", paper, steps[key].value, steps[key].unit, why.get(key, ""))


def held(board: str, cell_v: Sequence[float], *overrides: str) -> SteadyState:
    """As `evencell simulate --hold`."""
    profile = load_profile(board, [*HOLD_OVERRIDES, f"simulation.cell_v={list(cell_v)}", *overrides])
    with virtual_port(Recipe(profile)) as port:
        return steady_state(port, profile)
