"""Estimate, mark and refine, for any problem that declares error indicators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, sqrt

import firedrake as fd
import numpy as np

from threefold.problems.declaration.measured import Squares
from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import refined
from threefold.problems.mesh.transfer import Lookup
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import largest, total

INDICATOR = "error_indicator"
# Cells are marked down to this fraction of the largest indicator. It is a little under the half
# of Barrios, Behrens and Bustinza, so that rounding never decides a tie.
_THRESHOLD = 0.5 * (1 - 1e-6)
# To mark a share of the estimator, the fraction is the first of these that marks enough. They are
# few, so that neither rounding nor the partition changes the choice.
_THRESHOLDS = 2 * _THRESHOLD * 0.9 ** np.arange(200)
# Smaller cells, relative to the domain, are not marked. A divergence's square outweighs a cell's
# other terms by 1 / h^2, so these would have no digits left.
_SMALLEST_CELL = 1e-6


@dataclass(frozen=True)
class Adaptation:
    """How to adapt the mesh: until the estimator is below `tolerance`, within `max_dofs`."""

    pose: Callable[[Domain], Problem]  # gives the same problem on a refined domain
    tolerance: float = 0.0
    max_dofs: float = inf
    refine: Callable[[Domain, np.ndarray], Domain] = refined  # takes the marked cells


@dataclass(frozen=True)
class Gathered:
    """What the steps so far have shown of the error in space."""

    sizes: Sequence[float] = ()  # the largest squared size of each of the estimator's terms
    span: float = 0.0  # the time that they cover
    integral: float = 0.0  # of the squared estimator over that time
    worst: float = 0.0  # the largest estimator at a time that is shown

    @property
    def estimator(self) -> float:
        """That of the whole run: the larger of its root mean square in time and the `worst`."""
        return max(sqrt(self.integral / self.span), self.worst)

    def relative(self, terms: Sequence[Squares]) -> tuple["Gathered", list[Squares]]:
        """Divides each term by the largest size that it has had, which the result remembers."""
        earlier = self.sizes or [0.0] * len(terms)
        sizes = [max(each.size, size) for each, size in zip(terms, earlier, strict=True)]
        return replace(self, sizes=sizes), [
            Squares(each.domain, each.by_cell / (size or inf))
            for each, size in zip(terms, sizes, strict=True)
        ]

    def after(self, length: float, estimator: float, shown: bool) -> "Gathered":
        """Adds a step of some length."""
        integral = self.integral + length * estimator**2
        worst = max(self.worst, estimator * shown)
        return replace(self, span=self.span + length, integral=integral, worst=worst)


def estimator(terms: Sequence[Squares]) -> float:
    """The estimate of the whole error, which is the indicators' Euclidean norm. Collective."""
    square = sum(float(total(each.domain.mesh.comm, each.by_cell)) for each in terms)
    if not isfinite(square):
        raise InputError("estimator: is not finite in every cell")
    return sqrt(square)


class Indicators:
    """Adds up squared indicators in the cells of a domain, from it or from meshes made of it."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._lookups = domain, dict[fd.MeshGeometry, Lookup]()

    def __call__(
        self, terms: Sequence[Squares], weight: float = 1.0, earlier: fd.Function | None = None
    ) -> fd.Function:
        """Returns the roots of the weighted sums, with the squares of any `earlier`. Collective."""
        indicators = fd.Function(fd.FunctionSpace(self._domain.mesh, "DG", 0), name=INDICATOR)
        nodes = indicators.cell_node_map().values.ravel()
        before = 0 if earlier is None else earlier.dat.data_ro[nodes] ** 2
        indicators.dat.data_wo[nodes] = np.sqrt(before + weight * sum(map(self._by_cell, terms)))
        return indicators

    def _by_cell(self, term: Squares) -> np.ndarray:
        if (mesh := term.domain.mesh) is self._domain.mesh:
            return term.by_cell
        if mesh not in self._lookups:
            self._lookups[mesh] = Lookup(self._domain.mesh, term.domain.centroids)
        return self._lookups[mesh].summed(term.by_cell)


def marked(domain: Domain, indicators: fd.Function, share: float | None) -> np.ndarray:
    """Masks the cells to refine: enough for a `share` of the squared estimator, if that is given.

    That is Dorfler's marking. Collective.
    """
    comm = domain.mesh.comm
    by_cell = indicators.dat.data_ro[indicators.cell_node_map().values.ravel()]
    by_cell[domain.cell_diameters < _SMALLEST_CELL * domain.diameter] = 0
    peak, threshold = largest(comm, by_cell), _THRESHOLD
    if share:
        classes = np.searchsorted(-_THRESHOLDS * peak, -by_cell)
        sums = comm.allreduce(np.bincount(classes, by_cell**2, len(_THRESHOLDS) + 1)).cumsum()
        threshold = _THRESHOLDS[np.argmax(sums >= share * sums[-1])]
    return by_cell >= threshold * peak
