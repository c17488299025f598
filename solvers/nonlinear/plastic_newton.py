"""Newton's method for a body that yields, and the search for the load that it can carry.

The first step is elastic. It meets all the linear equations and the constraints, and later steps
keep them, so each iterate is in equilibrium, and only the law is still to be met. The law damps its
own slopes, which does more than a line search can.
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

# The damping of the first step, and of the others for each unit of the residual.
_ELASTIC, _DAMPING = 1e30, 0.3
_FORCING = ForcingTerm(1e-6)
# The body is collapsing once it has strained this many times as much as in the elastic step. Below
# its limit load, that would need a margin of about the inverse.
_RUNAWAY = 1e3
_PRECISION = 4e-3  # of the share of a load that is carried
_CYCLE = 8  # steps without progress, after which the plastic strain so far is kept


@dataclass(frozen=True)
class _State:
    """This rank's unknowns and memories, and the numbers in the data that are solved for."""

    unknowns: np.ndarray
    remembered: list[np.ndarray]
    data: list[float]


class PlasticNewton(Iteration):
    """The iteration for a problem with a `Yielding`. It meets some `constraints` in each step."""

    def __init__(
        self,
        equations: Equations,
        linear: LinearSolver,
        constraints: Superposition,
        options: UserOptions,
        stages: Stages,
    ) -> None:
        super().__init__("plastic", equations, [linear], options, stages)
        self._problem = problem = self._layout.problem
        assert problem.yielding
        self._name, self._yielding = "newton", problem.yielding
        self._linear, self._constraints = linear, constraints
        self._data = [constant for each in constraints.constraints for constant, _ in each.data]

    def run(self, continuation: bool = True) -> None:
        """Iterates from the present unknowns, which must be those of the last solution.

        With `continuation`, a failure is followed by a search for the share of the change in the
        data that the body can carry. CollapseError is raised if that is not all of it.
        """
        self._begin()
        reached, misses, has_run_away = self._state(), self._constraints.misses(), False
        self._equations.set_origin(reached.unknowns)

        def carries(share: float) -> bool:
            nonlocal reached, has_run_away
            self._constraints.shortfalls = (1 - share) * misses
            if self._iterate(reached.unknowns, share) > 0:
                reached = self._state()
                return True
            has_run_away |= self._is_running_away()
            if self._failure and not self._is_running_away():
                raise self._failure
            self._restore(reached)
            return False

        share = find_limit(carries, 0.0, 1.0, 1.0, _PRECISION) if continuation else carries(1.0)
        if share < 1:
            cause = "the body collapses"
            if not has_run_away:
                cause = f"Newton's iteration does not settle, and it may be that {cause}"
            raise CollapseError(
                cause + f": it carried a share of {share:.3g} of the load" * continuation
            )

    def step(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, y: PETSc.Vec) -> None:
        """Computes the step y to subtract from x. SNES calls it after evaluating f at x."""
        iteration, self._last_norm = snes.getIterationNumber(), self._norm
        if self._is_cycling(iteration):
            for memory in self._problem.memories:
                memory.commit()
            self._problem.update()
        self._yielding.damping.assign(_DAMPING * self._norm if iteration else _ELASTIC)
        with self._stages("residual"):
            self._yielding.follow()
        try:
            start = self._layout.read()
            self._equations.correct(self._linear.solve(self._rhs, _FORCING))
            if self._data:
                self._constraints.forget()
                self._constraints.meet(lambda constraint: self._response(start, constraint))
                self._equations.take_data()
            self.count += 1
        except (SolveError, InputError) as error:
            self._failure = error
        y.array[:] = x.array_r - self._layout.read()

    def _response(self, start: np.ndarray, constraint: Constraint) -> np.ndarray:
        """How the step from `start` changes with a constraint's data."""
        self._layout.write(start)
        with data_shifted(constraint, 1.0):
            self._equations.take_data()
            change = self._equations.rhs() - self._rhs
        self._equations.correct(self._linear.solve(change, _FORCING, again=True))
        return self._layout.read() - start

    def _is_cycling(self, iteration: int) -> bool:
        """Whether to end a step of the flow rule here, and to go on from its plastic strain.

        With less dilation than friction, one step may have no solution, and points then switch for
        ever between flowing and unloading. A collapse is as slow to converge, but keeps moving.
        """
        stalled = iteration - self._best[0]
        if self._yielding.associated or not stalled or stalled % _CYCLE:
            return False
        return self._extents[-1] < 2 * self._extents[-_CYCLE]

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The residual does not show a new target of a constraint, so one step is always taken."""
        if not iteration:
            self._best, self._extents = (0, np.inf), []
            return PETSc.SNES.ConvergedReason.ITERATING
        self._extents.append(self._yielding.extent())
        return super()._test(snes, iteration, norms)

    def _diverges(self, iteration: int) -> bool:
        return super()._diverges(iteration) or self._is_running_away()

    def _is_running_away(self) -> bool:
        return bool(self._extents) and self._extents[-1] > _RUNAWAY * self._extents[0]

    def _state(self) -> _State:
        remembered = [each.function.dat.data_ro.copy() for each in self._problem.memories]
        return _State(self._layout.read(), remembered, [float(each) for each in self._data])

    def _restore(self, state: _State) -> None:
        self._layout.write(state.unknowns)
        for memory, values in zip(self._problem.memories, state.remembered, strict=True):
            memory.function.dat.data_wo[:] = values
        for constant, value in zip(self._data, state.data, strict=True):
            constant.assign(value)
        self._equations.take_data()
