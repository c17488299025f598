"""The solvers as functions of a user's own problem."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from threefold.problems.support.errors import InputError, hint
from threefold.problems.support.parallel import anywhere
from threefold.problems.variational.variational_problem import (
    VariationalProblem,
    declaration_of,
    solution_of,
    time_of,
)
from threefold.solvers.algebra.layout import flat
from threefold.solvers.analysis.inf_sup_constants import inf_sup_constants
from threefold.solvers.driver.driver import Driver, Solved
from threefold.solvers.driver.own_steps import OwnSteps
from threefold.solvers.driver.stepping import Stepping
from threefold.solvers.nonlinear.solver import Settings
from threefold.solvers.options.user_options import UserOptions, as_options
from threefold.solvers.support.errors import SolveError
from threefold.solvers.support.names import SOLVERS

_KEYS = ("solver", "dofs", "linear_iterations", "nonlinear_iterations", "estimator")


class Solver:
    """Solves one problem again and again, or steps it through time.

    Each solve reads the coefficients and the boundary values as they then are. The solver keeps its
    factors until something in the Jacobian changes, and notices that itself. If a solve fails, the
    solution and the time stay as they were.

    Args:
        problem: A `VariationalProblem`.
        solver: `"auto"`, `"lu"`, `"schur"`, `"riesz"`, `"direct"` or `"iterative"`.
        options: PETSc's options, in a dict that may be nested, with `True` for a flag. They apply
            to this solver alone. `PETSC_OPTIONS` and the command line override them.
    """

    _reused = True

    def __init__(
        self,
        problem: VariationalProblem,
        solver: str = "auto",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._problem = _checked(problem)
        if solver not in SOLVERS:
            raise InputError(f"solver: '{solver}' is unknown; {hint(str(solver), SOLVERS)}")
        self._unchecked_options = as_options(options or {})
        self._settings = Settings(solver, UserOptions(self._unchecked_options))
        self._solution, self._time = solution_of(problem), time_of(problem)
        self._driver: Driver | None = None
        # The scheme, the time and the solution of the last step, from which later ones can go on.
        self._last_step: tuple[str, float, np.ndarray] | None = None

    def solve(self) -> dict[str, Any]:
        """Solves F = 0, without the time derivative of anything `stored`.

        The result goes into the problem's function, whose present value is Newton's first guess.

        Returns:
            A dict with `solver`, `dofs` and `linear_iterations`. A nonlinear problem adds
            `nonlinear_iterations`, and one with an estimator adds `estimator`.
        """
        return _record(self._advance(self._driver_for(None)))

    def steps(
        self,
        end: float,
        step: float | None = None,
        scheme: str | None = None,
        tolerance: float | None = None,
    ) -> Iterator[dict[str, Any]]:
        """Takes steps from the present time and solution, and yields after each.

        A later call goes on from where this one has got to. If you change the solution or the time,
        the scheme starts afresh from them. A nonlinear step that fails is cut.

        Args:
            end: The time to stop at. The last step is cut short to land on it.
            step: The length of a step or, with a `tolerance`, of the longest.
            scheme: `"bdf2"`, the default, whose first step is backward Euler's, or
                `"backward-euler"`. Chosen steps have their own.
            tolerance: Steps are chosen to keep the error of each field that `stored` tests near
                this share of that field's size.

        Returns:
            For each step, the dict that `solve` gives, with the `time` at its end. A chosen step
            adds its `time_error` and its `factorisations`.
        """
        # Bad arguments are refused at once, and not only when the loop starts.
        steps = OwnSteps(end, step, scheme, tolerance)
        self._driver_for(steps.from_now(self._time))
        return self._steps(steps)

    def _steps(self, steps: OwnSteps) -> Iterator[dict[str, Any]]:
        stepping = None
        while True:
            goes_on = self._is_at_last_step(steps.method)
            if not (stepping and goes_on and self._is_up_to_date()):
                stepping = steps.from_now(self._time)
            if stepping.schedule.following(float(self._time)) is None:
                return
            driver = self._driver_for(stepping)
            driver.go_on(stepping, afresh=not (goes_on and driver.state.count))
            solved = self._advance(driver)
            self._last_step = steps.method, solved.time, flat(self._solution)
            yield {"time": solved.time, **_record(solved), **solved.remarks}

    def _is_at_last_step(self, scheme: str) -> bool:
        if not self._last_step or self._last_step[:2] != (scheme, float(self._time)):
            return False
        return not anywhere(self._solution.comm, self._last_step[2] != flat(self._solution))

    def _is_up_to_date(self) -> bool:
        declared = declaration_of(self._problem, in_time=True)
        return bool(self._driver and self._driver.problem is declared)

    def _driver_for(self, stepping: Stepping | None) -> Driver:
        """The driver that there is, unless the equations are no longer those that it has."""
        declared = declaration_of(self._problem, in_time=stepping is not None)
        if not self._driver or self._driver.problem is not declared:
            self._close()
            self._driver = Driver(declared, self._settings, stepping, reused=self._reused)
        return self._driver

    def _advance(self, driver: Driver) -> Solved:
        unknowns, time = driver.problem.unknowns, float(self._time)
        unknowns.take_values()
        before = [part.data_ro.copy() for part in unknowns.solution.dat]
        try:
            solved = driver.advance()
        except BaseException as error:
            for part, values in zip(unknowns.solution.dat, before, strict=True):
                part.data_wo[:] = values
            unknowns.give_values()
            self._time.assign(time)
            if isinstance(error, InputError | SolveError):  # which every rank has
                driver.close()
            raise
        if given := self._unchecked_options:
            self._settings.options.warn_of_unused(self._problem.mesh.comm, among=given)
            self._unchecked_options = {}
        return solved

    def _close(self) -> None:
        if self._driver:
            self._driver.close()
        self._driver = None


class _SingleUse(Solver):
    """It spends no memory on later solves."""

    _reused = False


def solve(
    problem: VariationalProblem, solver: str = "auto", options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Solves once, as `Solver(problem, solver, options).solve()` does, and keeps no factors."""
    once = _SingleUse(problem, solver, options)
    record = once.solve()
    once._close()
    return record


def inf_sup(problem: VariationalProblem) -> dict[str, float]:
    """The discrete inf-sup constant of each saddle-point level of a linear problem."""
    return inf_sup_constants(declaration_of(_checked(problem)))


def _record(solved: Solved) -> dict[str, Any]:
    return {key: value for key in _KEYS if (value := getattr(solved, key)) is not None}


def _checked(problem: Any) -> VariationalProblem:
    if not isinstance(problem, VariationalProblem):
        raise InputError(
            f"problem: must be threefold's VariationalProblem, not {type(problem).__name__}"
        )
    return problem
