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
    """Evaluates a formula at points (row, point, axis), and returns (row, point, *shape).

    Each row's points lie in one cell, whose index is in `cells` (row,). `fixed` gives the time and
    any unknowns.
    """
    variables = {**fixed, **_by_axis(points), CELLS: cells[:, None]}
    return np.broadcast_to(numeric(formula, variables), (*points.shape[:2], *formula.shape))


def _by_axis(points: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(SPACE, np.moveaxis(points, 2, 0), strict=False))


@dataclass(frozen=True)
class SampledTerm:
    """A term on some cells or facets, as the `Sampled` function that a `Subdivision` needs.

    `fixed` gives the time and any unknowns. In the methods, `parents` (row,) has the index among
    `simplices` of the one in which each row lies.
    """

    term: Term
    simplices: Simplices
    fixed: Mapping[str, float] = field(default_factory=dict)

    def at(self, points: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """Returns its values (row, point) at points (row, point, axis)."""
        return sampled(as_formula(self.term), points, self.simplices.cells[parents], self.fixed)

    def bounds(self, corners: np.ndarray, parents: np.ndarray) -> Bounds:
        """Returns bounds on it over simplices whose corners are (row, vertex, axis)."""
        cells = self.simplices.cells[parents, None]
        return enclosure(self.term, _by_axis(corners), {**self.fixed, CELLS: cells})

    def level_functions(self, *kinds: Break) -> list["SampledTerm"]:
        """Returns the functions of position at whose zeros it may break so, inner ones first."""
        return [
            replace(self, term=level)
            for level, kind in breaks_of(self.term)
            if kind in kinds and not level.uses.isdisjoint(SPACE)
        ]

    def subdivision(self) -> Subdivision:
        """Returns a subdivision with no cuts yet, whose size is limited by the term's cost."""
        most = int(np.clip(_OPERATIONS // self.term.size, _FEWEST_FRAGMENTS, _MOST_FRAGMENTS))
        return Subdivision(self.simplices, most)

    def cut(self) -> Subdivision:
        """Returns its simplices, cut wherever it may jump or kink. Collective."""
        subdivision = self.subdivision()
        for level in self.level_functions(*Break):
            subdivision.follow(level)
        return subdivision
