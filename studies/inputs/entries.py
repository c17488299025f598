"""A value of a case with the cells or facets where it is used, and the check of its range."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from threefold.problems.mesh.simplices import Simplices
from threefold.problems.mesh.subdivision import Fragments
from threefold.studies.formulas.sampling import SampledTerm, sampled
from threefold.studies.formulas.terms import CELLS, SPACE, TIME, Formula, laws_in, numeric, uses_of

from .ranges import Range
from .section import Section, shown

# Values are checked up to this share of a cell from its rim, so that a stiffness may be zero at the
# ground's surface. No rule of quadrature has a point nearer to it.
_RIM = 1e-3
CHECK_DEGREE = 5  # the degree of the rule at whose points they are checked


def first_fault(values: np.ndarray, allowed: Range | None) -> tuple[int, str] | None:
    """Finds the first of `values` (n, *shape) that is not finite or not `allowed`.

    Returns its index and what is wrong with it, or None if all are good.
    """
    good = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    wording = "must be a finite number"
    if allowed and len(values) and good.all():
        allowed = allowed.of(values.shape[1:])
        good, wording = allowed.holds(values), allowed.wording
    if good.all():
        return None
    first = int(good.argmin())
    return first, f"{wording}, but is {shown(values[first].tolist())}"


@dataclass(frozen=True)
class Entry:
    """One key of one table, with its formula, the cells or facets where it holds, and its range.

    `where` is None for a value that belongs to no cell or facet, such as a well's rate.
    """

    section: Section
    key: str
    formula: Formula
    where: Simplices | None = None
    allowed: Range | None = None

    @property
    def name(self) -> str:
        return f"{self.section.name}.{self.key}"

    @property
    def is_uniform(self) -> bool:
        """Whether the value is the same everywhere at each time."""
        return uses_of(self.formula) <= TIME

    def check(self, times: Sequence[float] = (0.0,)) -> None:
        """Refuses the value if it is not allowed at one of these times. Collective.

        A law's values are not known before the solution is, so law_checks.py checks those.
        """
        if any(map(laws_in, self.formula.flat)):
            return
        if self.is_uniform:
            self.refuse(self._fault_in_time(np.array(times)))
        else:
            for time in times:
                self.refuse(self._fault_in_space(time))

    def refuse(self, fault: str | None) -> None:
        """Raises an error on every rank if any rank passes a `fault`. Collective."""
        for reported in filter(None, MPI.COMM_WORLD.allgather(fault)):
            raise self.section.error(self.key, reported)

    def _fault_in_time(self, times: np.ndarray) -> str | None:
        if self.where and not self.where.mask.any():
            return None
        values = numeric(self.formula, {"t": times}).reshape(-1, *self.formula.shape)
        fault = first_fault(values, self.allowed)
        return fault and fault[1] + self._when(times[fault[0]])

    def _fault_in_space(self, time: float) -> str | None:
        assert self.where
        for points, parents in self._samples(self.where, self._suspects(self.where, time)):
            values = sampled(self.formula, points, self.where.cells[parents], {"t": time})
            if fault := first_fault(values.reshape(-1, *self.formula.shape), self.allowed):
                point = points.reshape(-1, points.shape[2])[fault[0]]
                return f"{fault[1]} at {shown(point.tolist())}{self._when(time)}"
        return None

    def _samples(
        self, where: Simplices, suspects: Fragments
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields the points to check, (row, point, axis), with each row's simplex."""
        whole = Fragments.whole(where)
        yield whole.centroids, whole.parents
        if uses_of(self.formula) - TIME != {CELLS}:
            for batch in whole.batches():
                yield (
                    np.hstack([batch.inner_corners(_RIM), batch.rule(CHECK_DEGREE)[0]]),
                    batch.parents,
                )
            yield suspects.centroids, suspects.parents

    def _suspects(self, where: Simplices, time: float) -> Fragments:
        """Returns fragments that close in on any narrow spot where a scalar leaves its range.

        It is collective.
        """
        allowed = self.allowed
        if not allowed or self.formula.shape or uses_of(self.formula).isdisjoint(SPACE):
            return Fragments.whole(where)[:0]
        function = SampledTerm(self.formula.item(), where, {"t": time})

        def is_in_doubt(fragments: Fragments) -> np.ndarray:
            low, high = function.bounds(fragments.corners, fragments.parents)
            middle = function.at(fragments.centroids, fragments.parents)[:, 0]
            return allowed.holds(middle) & ~(allowed.holds(low) & allowed.holds(high))

        whole = Fragments.whole(where)
        inner = Fragments(whole.inner_corners(_RIM), whole.parents, whole.shares)
        return function.subdivision().halved(inner, is_in_doubt)

    def _when(self, time: float) -> str:
        return f" at time {time:g}" if "t" in uses_of(self.formula) else ""
