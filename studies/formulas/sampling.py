"""A formula as a function on some cells or facets, which can be cut where it is not smooth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from threefold.problems.mesh.simplices import Simplices
from threefold.problems.mesh.subdivision import Subdivision

from .enclosures import Bounds, enclosure
from .structure import Break, breaks_of
from .terms import CELLS, SPACE, Formula, Term, as_formula, numeric

# Each stage of a subdivision may make as many fragments as this many operations can sample.
_OPERATIONS, _FEWEST_FRAGMENTS, _MOST_FRAGMENTS = 4_000_000, 1_000, 200_000


def sampled(
    formula: Formula, points: np.ndarray, cells: np.ndarray, fixed: Mapping[str, Any]
) -> np.ndarray:
    """At points (row, point, axis), of which each row lies in one of `cells`."""
    variables = {**fixed, **_by_axis(points), CELLS: cells[:, None]}
    return np.broadcast_to(numeric(formula, variables), (*points.shape[:2], *formula.shape))


def _by_axis(points: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(SPACE, np.moveaxis(points, 2, 0), strict=False))


@dataclass(frozen=True)
class SampledTerm:
    """It is `Sampled`, as subdivision.py needs. `fixed` gives the time, and any unknowns."""

    term: Term
    simplices: Simplices
    fixed: Mapping[str, float] = field(default_factory=dict)

    def at(self, points: np.ndarray, parents: np.ndarray) -> np.ndarray:
        return sampled(as_formula(self.term), points, self.simplices.cells[parents], self.fixed)

    def bounds(self, corners: np.ndarray, parents: np.ndarray) -> Bounds:
        cells = self.simplices.cells[parents, None]
        return enclosure(self.term, _by_axis(corners), {**self.fixed, CELLS: cells})

    def level_functions(self, *kinds: Break) -> list["SampledTerm"]:
        """The functions of position at whose zeros it may break in these ways, inner ones first."""
        return [
            replace(self, term=level)
            for level, kind in breaks_of(self.term)
            if kind in kinds and not level.uses.isdisjoint(SPACE)
        ]

    def subdivision(self) -> Subdivision:
        """One that has not cut anything yet."""
        most = int(np.clip(_OPERATIONS // self.term.size, _FEWEST_FRAGMENTS, _MOST_FRAGMENTS))
        return Subdivision(self.simplices, most)

    def cut(self) -> Subdivision:
        """Collective. Its simplices, cut wherever it may jump or kink."""
        subdivision = self.subdivision()
        for level in self.level_functions(*Break):
            subdivision.follow(level)
        return subdivision
