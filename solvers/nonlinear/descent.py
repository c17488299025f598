"""Newton's method for a body that yields: down the energy, and up to the load that it can carry.

The first step is elastic, and meets all the linear equations and the constraints. Later steps keep
them, so that the residual times the step is the energy's slope, on which the line search works. The
tangent of a perfectly plastic body is singular, so it keeps a share of the elastic stiffness, which
falls as the steps succeed. That is Levenberg and Marquardt's damping, and changes no solution.
"""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.declaration.constraints import Constraint
from threefold.problems.support.errors import InputError
from threefold.solvers.algebra.equations import Equations
from threefold.solvers.algebra.superposition import Superposition, data_shifted
from threefold.solvers.linear.convergence import ForcingTerm
from threefold.solvers.linear.linear_solver import LinearSolver
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.errors import CollapseError, SolveError
from threefold.solvers.support.stages import Stages

from .iteration import Iteration
from .limit import find_limit

_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-9
_FORCING = ForcingTerm(1e-6)
# A line search ends where the slope is below this share of its first, or after so many trials.
_FLAT, _MOST_TRIALS = 0.5, 6
# The body is collapsing once it has strained this many times as much as in the elastic step. Below
# its limit load, that would need a margin of about the inverse.
_RUNAWAY = 1e3
_PRECISION = 4e-3  # of the share of a load that is carried


@dataclass(frozen=True)
class _Point:
    """This rank's unknowns, and the numbers in the data that the constraints solve for."""

    unknowns: np.ndarray
    data: np.ndarray

    def towards(self, other: "_Point", share: float) -> "_Point":
        return _Point(
            self.unknowns + share * (other.unknowns - self.unknowns),
            self.data + share * (other.data - self.data),
        )


class Descent(Iteration):
    """The iteration for a problem with a `Yielding`. It meets some `constraints` in each step."""

    def __init__(
        self,
        equations: Equations,
        linear: LinearSolver,
        constraints: Superposition,
        options: UserOptions,
        stages: Stages,
    ) -> None:
        super().__init__("descent", equations, [linear], options, stages)
        yielding = self._layout.problem.yielding
        assert yielding
        self._name, self._yielding = "newton", yielding
        self._linear, self._constraints = linear, constraints
        self._data = [constant for each in constraints.constraints for constant, _ in each.data]
        self._rows = next(e.rows for e in self._layout.fields if e.field.name == yielding.field)

    def run(self, continuation: bool = True) -> None:
        """Iterates from the present unknowns, which must be those of the last solution.

        With `continuation`, a failure is followed by a search for the share of the change in the
        data that the body can carry. CollapseError is raised if that is not all of it.
        """
        self._begin()
        reached, misses = self._here(), self._constraints.misses()
        self._equations.set_origin(reached.unknowns)

        def carries(share: float) -> bool:
            nonlocal reached
            self._constraints.shortfalls = (1 - share) * misses
            if succeeded := self._iterate(reached.unknowns, share) > 0:
                reached = self._here()
            elif self._failure and not self._is_running_away():
                raise self._failure
            self._move_to(reached)
            return succeeded

        share = find_limit(carries, 0.0, 1.0, 1.0, _PRECISION) if continuation else carries(1.0)
        if share < 1:
            cause = "the body collapses" if self._collapsed else "Newton's iteration fails"
            advice = "" if self._collapsed else "; the body may be close to collapse"
            carried = f": it carried a share of {share:.3g} of the load" * continuation
            raise CollapseError(cause + carried + advice)

    def step(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, y: PETSc.Vec) -> None:
        """Computes the step y to subtract from x. SNES calls it after evaluating f at x."""
        damping, is_first = self._yielding.damping, not snes.getIterationNumber()
        self._last_norm = self._norm
        if is_first:
            damping.assign(1.0)
        try:
            start = self._here()
            self._equations.correct(self._linear.solve(self._rhs, _FORCING))
            self._constraints.forget()
            self._constraints.meet(lambda constraint: self._response(start, constraint))
            with self._stages("residual"):
                share = self._search(start, self._here(), is_first)
            factor = 0.1 if share > 0.5 else 1 if share > 0.2 else 4
            damping.assign(np.clip(factor * float(damping), _LEAST_DAMPING, 1))
            if is_first:
                damping.assign(_FIRST_DAMPING)
                self._elastic_extent = self._yielding.extent()
            self.count += 1
        except (SolveError, InputError) as error:
            self._failure = error
        y.array[:] = x.array_r - self._layout.read()

    def _search(self, start: _Point, end: _Point, whole: bool) -> float:
        """Moves to near the least energy on a line, or to its end. Returns the share of the way."""
        direction, comm = (
            (end.unknowns - start.unknowns)[self._rows],
            self._layout.problem.mesh.comm,
        )

        def slope_at(share: float) -> float:
            self._move_to(start.towards(end, share))
            return -comm.allreduce(self._equations.rhs()[self._rows] @ direction)

        first = -comm.allreduce(self._rhs[self._rows] @ direction)
        (low, down), (high, up) = (0.0, first), (1.0, slope_at(1.0))
        share, slope = high, up
        for _ in range(0 if whole or first >= 0 else _MOST_TRIALS):
            if slope <= -_FLAT * first and (share == 1 or slope >= _FLAT * first):
                break
            secant = down / (down - up) if np.isfinite(up) else 0.0
            share = low + (high - low) * float(np.clip(secant, 0.1, 0.9))
            if (slope := slope_at(share)) < 0:
                low, down = share, slope
            else:
                high, up = share, slope
        return share

    def _response(self, start: _Point, constraint: Constraint) -> np.ndarray:
        """How the step from `start` changes with a constraint's data."""
        self._layout.write(start.unknowns)
        with data_shifted(constraint, 1.0):
            self._equations.take_data()
            change = self._equations.rhs() - self._rhs
        self._equations.correct(self._linear.solve(change, _FORCING, again=True))
        return self._layout.read() - start.unknowns

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The residual does not show a new target of a constraint, so one step is always taken."""
        if not iteration:
            self._elastic_extent, self._best = np.inf, (0, np.inf)
        reason = super()._test(snes, iteration, norms)
        if reason < 0:
            self._collapsed |= self._is_running_away()
        return PETSc.SNES.ConvergedReason.ITERATING if reason > 0 and not iteration else reason

    def _diverges(self, iteration: int) -> bool:
        return super()._diverges(iteration) or self._is_running_away()

    def _is_running_away(self) -> bool:
        return self._yielding.extent() > _RUNAWAY * self._elastic_extent

    def _begin(self) -> None:
        super()._begin()
        self._collapsed = False

    def _here(self) -> _Point:
        return _Point(self._layout.read(), np.array([float(each) for each in self._data]))

    def _move_to(self, point: _Point) -> None:
        self._layout.write(point.unknowns)
        for constant, value in zip(self._data, point.data, strict=True):
            constant.assign(value)
        if self._data:
            self._equations.take_data()
