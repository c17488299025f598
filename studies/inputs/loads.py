"""Loads that a form's own rule of quadrature would integrate badly.

A load that jumps or peaks inside a cell or facet is replaced by its projection on polynomials,
which is found by subdividing. Against the scheme's test functions, the two have the same integrals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import firedrake as fd
import numpy as np

from threefold.problems.mesh.quadrature import data_degree
from threefold.problems.mesh.simplices import Simplices
from threefold.problems.mesh.subdivision import Fragments, Subdivision
from threefold.problems.support.parallel import anywhere, total
from threefold.solvers.driver.time_quadrature import adapted_rule
from threefold.studies.formulas.algebra import joined
from threefold.studies.formulas.sampling import SampledTerm
from threefold.studies.formulas.structure import Break, degree_in, separated
from threefold.studies.formulas.switches import BESIDE, switches_of
from threefold.studies.formulas.terms import (
    SPACE,
    TIME,
    Formula,
    Term,
    as_formula,
    laws_in,
    numeric,
)

from .entries import Entry
from .rates import refuse_poor_rule
from .values import Values

_LOW_DEGREE = 3  # every form integrates a load that is a polynomial of this degree
_MOST_PRODUCTS = 32
# A load stays as it was typed if the form's rule misses less than this share of it. A smooth one
# may miss more, as that error falls with the scheme's own.
_MISSED_IF_CUT, _MISSED_IF_SMOOTH = 1e-9, 1e-3
# For a rate whose dependence on time and on position cannot be separated.
_TOLERANCE_IN_TIME, _MOST_INTERVALS, _TIMES_IN_ONE_RULE = 1e-8, 32, 11


@dataclass(frozen=True)
class LoadIntegrator:
    """Makes loads on some cells or facets integrable by a scheme of degree `k`.

    Its methods are collective. The formulas that they return can only be turned into UFL.
    """

    values: Values
    where: Simplices
    k: int

    def integrable(self, formula: Formula) -> Formula:
        """Returns the load, with a projection in place of each part that is rough in space."""
        return as_formula(np.frompyfunc(self._of_component, 1, 1)(formula))

    def is_separable(self, formula: Formula) -> bool:
        """Returns whether any unknowns in a load can be factored apart from its position."""
        return all(separated(t, laws_in(t), _MOST_PRODUCTS) is not None for t in formula.flat)

    def step_averaged(self, entry: Entry) -> Formula:
        """Returns a scalar rate such that each step takes in its integral over time.

        This is for a rate that does not separate in time and space, such as a moving source.
        rates.py deals with the others more cheaply.
        """
        term, values, measures = entry.formula.item(), self.values, self.where.measures

        @lru_cache(maxsize=_TIMES_IN_ONE_RULE)
        def means_at(time: float) -> np.ndarray:
            return self._means(SampledTerm(term, self.where, {"t": time}))

        def totals_at(time: float) -> np.ndarray:
            """Returns the integrals over space of the rate and of its absolute value."""
            means = self.where.mean_from(means_at(time), self.k + 1)
            return total(self.where.comm, measures[:, None] * np.column_stack([means, abs(means)]))

        @lru_cache(maxsize=3)
        def gain(start: float, end: float) -> np.ndarray:
            size = None

            def totals(times: np.ndarray) -> np.ndarray:
                # Raised by the rate's size, so that a total that cancels is not held to its noise.
                nonlocal size
                net, sizes = np.transpose([totals_at(time) for time in times.flat])
                size = 2 * np.mean(sizes) if size is None else size
                return net.reshape(times.shape) + size

            edges = [start, *self._passages(term, start, end), end]
            rule = adapted_rule(totals, edges, None, _TOLERANCE_IN_TIME, _MOST_INTERVALS)
            refuse_poor_rule(rule, entry, start, end)
            return np.asarray(sum(map(np.multiply, rule.weights, map(means_at, rule.times))))

        def means() -> np.ndarray:
            return values.step.rate_of(gain) if values.step.length else means_at(values.time)

        return as_formula(self._projection(means, changes=True))

    def _of_component(self, term: Term) -> Term:
        """Makes a scalar integrable. In a law, only the factors in position are projected."""
        if not (laws := laws_in(term)):
            return self._of_load(term)
        products = separated(term, laws, _MOST_PRODUCTS) or []
        loads = [self._of_load(load) for _, load in products]
        if all(new is old for new, (_, old) in zip(loads, products, strict=True)):
            return term
        return joined(np.add, [law * new for new, (law, _) in zip(loads, products, strict=True)])

    def _of_load(self, term: Term) -> Term:
        if degree_in(term, {*SPACE}) <= _LOW_DEGREE:
            return term
        values = self.values
        if (products := separated(term, TIME, _MOST_PRODUCTS)) is None:
            return self._projection(
                lambda: self._means(SampledTerm(term, self.where, {"t": values.time})), changes=True
            )
        shapes = [SampledTerm(shape, self.where) for _, shape in products]
        if not any(map(self._is_rough, shapes)):
            return term
        factors, means = as_formula([f for f, _ in products]), np.array([*map(self._means, shapes)])
        return self._projection(
            lambda: np.tensordot(numeric(factors, {"t": values.time}), means, 1), "t" in term.uses
        )

    def _is_rough(self, function: SampledTerm) -> bool:
        """Returns whether the form's own rule would miss too much of a function's integrals."""
        comm, subdivision = self.where.comm, self._subdivision(function)
        if not anywhere(comm, subdivision.fragments.shares < 1):
            return False
        fine = subdivision.means(function, subdivision.fragments, self.k + 1, self._rule + 2)
        coarse = subdivision.means(function, Fragments.whole(self.where), self.k + 1, self._rule)
        missed, size = (
            total(comm, self.where.measures * abs(each).sum(axis=1))
            for each in (fine - coarse, fine)
        )
        is_cut = anywhere(comm, function.cut().fragments.shares < 1)
        return missed > (_MISSED_IF_CUT if is_cut else _MISSED_IF_SMOOTH) * size

    def _subdivision(self, function: SampledTerm) -> Subdivision:
        subdivision = function.cut()
        subdivision.resolve(function, function.level_functions(Break.JUMP), self._rule)
        return subdivision

    def _means(self, function: SampledTerm) -> np.ndarray:
        """Returns the means of a function times each monomial, as (simplex, monomial)."""
        subdivision = self._subdivision(function)
        return subdivision.means(function, subdivision.fragments, self.k + 1, self._rule + 2)

    def _projection(self, means: Callable[[], np.ndarray], changes: bool) -> Term:
        """Returns the polynomials with these `means`, found anew each step if it `changes`."""
        space = self.where.space(self.k + 1)
        function, nodes = fd.Function(space), self.where.nodes(space)

        def update() -> None:
            function.dat.data[nodes] = self.where.projection(space, means())

        if changes:
            self.values.on_each_step(update)
        else:
            update()
        return Term("function", datum=function, uses=SPACE[:1])

    def _passages(self, term: Term, start: float, end: float) -> list[float]:
        """Finds when a jump or kink passes a corner or the middle of the bounding box.

        A short pulse that travels across the mesh begins and ends near these times.
        """
        points = [*product(*self._bounds.T), self._bounds.mean(axis=0)]
        start = max(start * (1 + BESIDE), BESIDE * end)
        knots = {
            time
            for point in points
            for time in switches_of(term, start, end, dict(zip(SPACE, point, strict=False))).knots
        }
        return sorted(time for time in knots if start < time < end * (1 - BESIDE))

    @cached_property
    def _bounds(self) -> np.ndarray:
        corners, comm = self.where.corners, self.where.comm
        lows = comm.allgather(corners.min(axis=(0, 1), initial=np.inf))
        highs = comm.allgather(corners.max(axis=(0, 1), initial=-np.inf))
        return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])

    @property
    def _rule(self) -> int:
        return data_degree(self.where.domain.dimension, self.k)
