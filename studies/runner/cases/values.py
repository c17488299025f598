"""A case's formulas: reads and checks them, gives them to UFL, and keeps them up with the time."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from threefold.problems.domain import Domain
from threefold.solvers.stepping import Step

from ..algebra import described, is_time
from ..expressions import LAW_RANKS, Scope
from ..section import REQUIRED, Section, brief
from ..terms import (
    CELLS,
    SPACE,
    TABLE,
    TESTS,
    Formula,
    Term,
    as_formula,
    numeric,
    symbolic,
    uses_of,
)
from .mesh_source import MeshSource
from .precedence import Precedence

Shape = tuple[int, ...]
_Slot = tuple[fd.Constant, int]
_TIMES_CHECKED = 8
_SINGLE_NUMBERS, _PACKED_NUMBERS = 16, 256


@dataclass(frozen=True)
class Range:
    """`holds` takes values (..., *shape) to a mask (...)."""

    holds: Callable[[np.ndarray], np.ndarray]
    wording: str
    of_tensors: "Range | None" = None

    def of(self, formula: Formula) -> "Range":
        return self.of_tensors if self.of_tensors and formula.shape else self


POSITIVE = Range(lambda value: value > 0, "must be positive")
NOT_NEGATIVE = Range(lambda value: value >= 0, "must not be negative")


class Values:
    def __init__(self, case: Section, mesh: MeshSource, dimension: int, end: float | None) -> None:
        self._case, self._mesh, self._end = case, mesh, end
        self.vector, self.tensor = (dimension,), (dimension, dimension)
        self.step = Step(0.0, 0.0)
        self.coefficients_change = False
        self.precedence = Precedence()
        self._axes = SPACE[:dimension]
        self._timed: list[Term] = []
        self._coefficients: dict[tuple[Term, fd.MeshGeometry], Expr] = {}
        self._updates: list[Callable[[], object]] = []
        self._scopes: dict[Hashable, Scope] = {}  # each reads a constant once
        # Unused ones too: a mistake in one should not wait for its first use.
        constants, scope = case.section("constants"), self._scope(LAW_RANKS, None)
        for name in constants:
            with constants.blamed(name), suppress(_NeedsCells):
                _keep_plain(constants, name, scope.formula(constants.raw(name)))

    @property
    def transient(self) -> bool:
        return self._end is not None

    def read(
        self,
        section: Section,
        key: str,
        shapes: Sequence[Shape] = ((),),
        default: Any = REQUIRED,
        *,
        laws: Iterable[str] = (),
        cells_of: Domain | None = None,
        coefficient: bool = False,
    ) -> Formula:
        """A `coefficient` multiplies an unknown. `cells_of` allows the mesh file's cell data."""
        with section.blamed(key):
            formula = self._scope(laws, cells_of, shapes).formula(section.raw(key, default))
        if formula.shape not in shapes:
            wanted = " or ".join(map(described, shapes))
            raise section.error(key, f"needs {wanted}, not {described(formula.shape)}")
        if "t" in uses_of(formula):
            if not self.transient:
                raise section.error(key, "changes in time, but without [time] the case is steady")
            self._timed += formula.flat
            self.coefficients_change |= coefficient
        if not uses_of(formula):
            self.check(section, key, formula, np.zeros((1, *self.vector)))
        _keep_plain(section, key, formula)
        return formula

    def check(
        self,
        section: Section,
        key: str,
        formula: Formula,
        points: np.ndarray,
        allowed: Range | None = None,
        cells: np.ndarray | None = None,
    ) -> None:
        """Collective. A law's values are not known before the solution is."""
        if not (uses := uses_of(formula)).isdisjoint(LAW_RANKS):
            return
        times, fault = self._times_to_check(formula, allowed), None
        for time in times if len(points) else ():
            values = self.at(formula, points if uses - {"t"} else points[:1], cells, time)
            finite = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
            good, wording = finite, "must be a finite number"
            if allowed and finite.all():
                good, wording = allowed.of(formula).holds(values), allowed.of(formula).wording
            if not good.all():
                fault = f"{wording}, but is {shown(values[first := good.argmin()].tolist())}"
                fault += f" at {shown(points[first].tolist())}" * bool(uses & {*SPACE, CELLS})
                fault += f" at time {time:g}" * ("t" in uses)
                break
        for reported in filter(None, MPI.COMM_WORLD.allgather(fault)):
            raise section.error(key, reported)

    def at(
        self,
        formula: Formula,
        points: np.ndarray,
        cells: np.ndarray | None = None,
        time: float | None = None,
        **laws: float,
    ) -> np.ndarray:
        """(point, *shape). The points lie in `cells`, which by default are all this rank's."""
        variables = dict(zip(self._axes, points.T, strict=True)) | laws
        variables["t"] = self.step.time if time is None else time
        variables[CELLS] = slice(None) if cells is None else cells
        return np.broadcast_to(numeric(formula, variables), (len(points), *formula.shape))

    def ufl(self, formula: Formula | Term, domain: Domain, **laws: Expr) -> Expr:
        position = dict(zip(self._axes, fd.SpatialCoordinate(domain.mesh), strict=True))
        slots = _slots()
        return symbolic(
            as_formula(formula), position | laws, lambda t: self._coefficient(t, domain, slots)
        )

    def on_each_step(self, update: Callable[[], object]) -> None:
        self._updates.append(update)
        update()

    def move_to(self, step: Step) -> None:
        self.step = step
        for update in self._updates:
            update()

    def knots(self) -> tuple[list[float], list[float]]:
        """The times at which a value that has been read has a kink or a jump, and the jumps."""
        return _knots(self._timed)

    def _coefficient(self, term: Term, domain: Domain, slots: Iterator[_Slot]) -> Expr:
        if (term, domain.mesh) in self._coefficients:
            return self._coefficients[term, domain.mesh]
        formula = as_formula(term)
        if CELLS in term.uses:
            coefficient = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0))
            nodes = coefficient.cell_node_map().values.ravel()

            def update() -> None:
                coefficient.dat.data[nodes] = self.at(formula, domain.centroids)
        else:
            constant, index = next(slots)
            coefficient = constant[index] if constant.ufl_shape else constant

            def update() -> None:
                entries = np.array(constant.values())
                entries[index] = numeric(formula, {"t": self.step.time})
                constant.assign(entries.reshape(constant.ufl_shape))

        if "t" in term.uses:
            self._updates.append(update)
        update()
        self._coefficients[term, domain.mesh] = coefficient
        return coefficient

    def _scope(
        self, laws: Iterable[str], domain: Domain | None, shapes: Sequence[Shape] | None = None
    ) -> Scope:
        def cell_data(name: str) -> np.ndarray:
            if domain is None:
                raise _NeedsCells
            return _fitted(self._mesh.cell_values(name, domain.centroids), shapes or ())

        variables: dict[str, Shape] = dict.fromkeys((*self._axes, "t"), ())
        variables |= {name: self.vector * LAW_RANKS[name] for name in laws}
        allowed = domain is not None or shapes is None
        scope = Scope(self._case.constants, variables, *self.vector, cell_data if allowed else None)
        kind = tuple(variables), domain and domain.mesh, shapes and tuple(shapes)
        return self._scopes.setdefault(kind, scope)

    def _times_to_check(self, formula: Formula, allowed: Range | None) -> list[float]:
        if self._end is None or "t" not in uses_of(formula):
            return [0.0]
        knots = [time for time in _knots(formula.flat)[0] if time < self._end]
        some = knots[:: 1 + len(knots) // 100]
        if knots and allowed and uses_of(formula) <= {"t", TABLE}:
            # What is the same everywhere can be tried in every row of a table at once.
            values = np.nan_to_num(numeric(formula, {"t": np.array(knots)}))
            some.append(knots[allowed.of(formula).holds(values).argmin()])
        return [*some, *np.linspace(0, self._end, _TIMES_CHECKED + 1)[1:]]


def _slots() -> Iterator[_Slot]:
    """For a formula's numbers. Each constant is an argument of a kernel, which must have few."""
    for _ in range(_SINGLE_NUMBERS):
        yield fd.Constant(0.0), 0
    while True:
        packed = fd.Constant(np.zeros(_PACKED_NUMBERS))
        yield from ((packed, index) for index in range(_PACKED_NUMBERS))


class _NeedsCells(Exception):  # noqa: N818 (it is no error)
    """A constant names cell data, which are read only where it is used."""


def _keep_plain(section: Section, key: str, formula: Formula) -> None:
    """However a fixed value was typed, results and restarts see its number."""
    if not uses_of(formula):
        if not np.isfinite(value := numeric(formula, {})).all():
            raise section.error(key, f"must be a finite number, not {shown(value.tolist())}")
        section.resolved[key] = value.tolist()


def _knots(roots: Iterable[Term]) -> tuple[list[float], list[float]]:
    knots, jumps = set(), set()
    for term in Term("all", *roots).walk():
        if term.operation == "table":
            knots.update(term.datum.times.tolist())
            jumps.update(term.datum.jumps.tolist())
        elif (
            term.operation in TESTS[:4] and is_time(term.operands[0]) and not term.operands[1].uses
        ):
            jumps.add(float(numeric(as_formula(term.operands[1]), {})))
    return sorted(t for t in knots | jumps if t > 0), sorted(t for t in jumps if t > 0)


def _fitted(data: np.ndarray, shapes: Sequence[Shape]) -> np.ndarray:
    """Mesh files hold a tensor as a row, and often have three dimensions for a flat mesh."""
    count = int(np.prod(data.shape[1:]))
    for shape in shapes:
        for side in {3, *shape}:
            if count == side ** len(shape):
                return (
                    data.reshape(-1, *[side] * len(shape))[:, *map(slice, shape)]
                    if shape
                    else data.ravel()
                )
    return data


def shown(value: Any) -> str:
    """A value of a case file, briefly."""
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, Mapping):
        return "a table"
    return f"{value + 0:g}" if isinstance(value, float | int) else brief(value)
