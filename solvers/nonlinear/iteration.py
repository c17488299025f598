"""Newton's and Picard's iterations, in a PETSc SNES, with continuation where Newton fails."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.support.errors import InputError, hint
from threefold.solvers.algebra.equations import Equations
from threefold.solvers.linear.convergence import ForcingTerm
from threefold.solvers.linear.linear_solver import LinearSolver
from threefold.solvers.linear.petsc_errors import explained
from threefold.solvers.options.option_tree import OptionTree
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.errors import SolveError
from threefold.solvers.support.stages import Stages

_log = logging.getLogger("threefold")
_REASON = PETSc.SNES.ConvergedReason
_REASONS = {code: name for name, code in vars(_REASON).items() if name.isupper()}


_TOLERANCE = 1e-11


@dataclass(frozen=True)
class _Method:
    max_it: int
    patience: int  # the number of steps without progress after which it has diverged
    advice: str = ""
    # The residual in each field's equations must fall to this, relative to the size of their terms.
    tolerance: float = _TOLERANCE
    continuation_tolerance: float = 1e-5  # while only a fraction of the data is applied
    recovery: int = 0  # the most steps in which it may come back from a first step that overshot


_METHODS = {
    "newton": _Method(
        50, 4, "refine the mesh, or check that a steady solution exists", recovery=25
    ),
    "picard": _Method(200, 12, "try --nonlinear newton"),
    # Near its limit load, a body has points that neither flow nor unload, and the last digits come
    # slowly. Just past that load, the residual stalls at about 1e-5.
    "plastic": _Method(200, 35, tolerance=1e-9, continuation_tolerance=1e-7),
}
_PROGRESS = 0.7  # a step has made progress if the residual is below this share of the best so far
_FORCING = 1e-3  # the share of a step's gain that its linear solve may leave undone
_LOG_INTERVAL = 20  # seconds between reports of progress
_LINE_SEARCHES = ("none", "basic", "secant")
# Below this residual the solution, and so the size of the terms, hardly changes.
_SETTLED = 1e-3
# Continuation multiplies the data by up to this factor at once.
_GROWTH = 4.0
# It gives up when the factor, or the fraction of the data, falls below these.
_LEAST_GROWTH, _LEAST_FRACTION = 1.02, 1e-12


class Iteration:
    """A nonlinear iteration by the `method` "newton" or "picard". Running it is collective.

    Each step solves the linear problems `blocks` in turn. Newton's method has one, with every
    field. `count` is the number of steps of the last run, and `preset` has the SNES's default
    options.
    """

    def __init__(
        self,
        method: str,
        equations: Equations,
        blocks: Sequence[LinearSolver],
        options: UserOptions,
        stages: Stages,
    ) -> None:
        self._name, self._method = method, _METHODS[method]
        self._equations, self._options, self._stages = equations, options, stages
        layout = self._layout = equations.layout
        self._blocks = [(block, layout.rows_of(block.problem)) for block in blocks]
        self.preset = OptionTree(
            {"snes_rtol": self._method.tolerance, "snes_max_it": self._method.max_it}
        )
        self.count = 0
        self._sizes: dict[str, float] = {}  # of the terms of each field's equations
        # The largest scaled residuals from which it has reached a solution.
        self._solved_rhs_norms = np.zeros(len(blocks))
        _refuse_other_methods(options)

    def run(self, continuation: bool = True) -> None:
        """Iterates from the present unknowns to a solution, or raises SolveError."""
        self._begin()
        reason = self._iterate(self._layout.read(), 1.0)
        diverges = reason < 0 and reason != _REASON.DIVERGED_MAX_IT
        if diverges and continuation and self._name == "newton":
            _log.info("Newton's method makes no progress; raising the data step by step")
            reason = self._by_continuation()
        if reason < 0:
            limited = reason == _REASON.DIVERGED_MAX_IT
            advice = "raise -snes_max_it" if limited else self._advice()
            raise SolveError(
                f"{self._name.title()}'s iteration failed after {self.count} steps "
                f"({_REASONS[reason]}), with a relative residual of {self._norm:.1e}; {advice}"
            )

    def _begin(self) -> None:
        self.count, self._fraction_solved = 0, 0.0
        self._best = 0, np.inf  # the step with the least residual so far, and that residual
        self._has_always_fallen = True
        self._next_log = time.monotonic() + _LOG_INTERVAL

    def _advice(self) -> str:
        advice = self._layout.problem.hints.advice
        return str(
            self._failure or (advice(self._fraction_solved) if advice else self._method.advice)
        )

    def _by_continuation(self) -> int:
        """Solves for a growing fraction of the data, and returns SNES's last reason for stopping.

        After a failure it goes back to the last solution, and tries a smaller increase.
        """
        reached, values = 0.0, np.zeros(self._layout.size)
        self._equations.set_origin(values)
        fraction, growth = 1 / _GROWTH**2, _GROWTH
        while True:
            reason = self._iterate(values, fraction)
            if reason > 0:
                _log.info("solved for %.3g of the data", fraction)
                if fraction == 1:
                    return reason
                reached, values = fraction, self._layout.read()
                fraction = min(1.0, reached * growth)
                growth = min(_GROWTH, growth**1.5)
            elif reached:
                growth = (fraction / reached) ** 0.5
                fraction = reached * growth
            else:
                fraction /= _GROWTH**2
            if growth < _LEAST_GROWTH or fraction < _LEAST_FRACTION:
                _log.info("no solution was found beyond %.3g of the data", reached)
                self._fraction_solved = reached
                self._layout.write(values)
                return reason

    def _iterate(self, start: np.ndarray, fraction: float) -> int:
        """Runs one SNES with a `fraction` of the data, and returns its reason for stopping."""
        self._equations.start_from(start, fraction)
        self._least_tolerance = self._method.continuation_tolerance if fraction < 1 else 0.0
        self._norm = self._last_norm = self._norm_by_last_sizes = np.inf
        self._first_rhs_norms = np.zeros(len(self._blocks))
        self._failure: Exception | None = None
        comm = self._layout.problem.mesh.comm
        values = PETSc.Vec().createWithArray(self._layout.read(), comm=comm)
        residual, snes = values.duplicate(), PETSc.SNES().createPython(self, comm)
        # The SNES never uses its own KSP, which would otherwise take the outer solver's options.
        snes.getKSP().setOptionsPrefix("threefold_idle_")
        snes.setFunction(self._evaluate, residual)
        snes.setConvergenceTest(self._test)
        # An iteration that diverges may overflow, and is then reported as such.
        quietly = np.errstate(over="ignore", invalid="ignore")
        forced = {"snes_type": "python", "snes_python_type": None}
        with self._options.applied(self.preset, forced), explained(comm), quietly:
            snes.setFromOptions()
            snes.solve(None, values)
        reason = snes.getConvergedReason()
        if reason > 0 and fraction == 1:
            self._solved_rhs_norms = np.maximum(self._solved_rhs_norms, self._first_rhs_norms)
        for each in (snes, residual, values):
            each.destroy()
        # A linear solve that fails on the first step is no fault of the iteration.
        if self._failure and (isinstance(self._failure, InputError) or not self.count):
            raise self._failure
        return reason

    def step(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, y: PETSc.Vec) -> None:
        """Computes the step y to subtract from x. SNES calls it after evaluating f at x."""
        forcing = ForcingTerm()
        if self._name == "newton":
            # No step needs more accuracy than the iteration could use, or than is asked of it.
            wanted = _FORCING * snes.getTolerances()[0] / self._norm
            tolerance = min(_FORCING, max(_FORCING * self._norm, wanted))
            converging_fast = 100 * self._norm < self._last_norm < 0.1
            forcing = ForcingTerm(tolerance, jacobian_settled=converging_fast)
        self._last_norm = self._norm
        try:
            for index, (block, rows) in enumerate(self._blocks):
                with self._stages("residual"):
                    rhs = self._equations.rhs() if index else self._rhs
                correction = np.zeros_like(rhs)
                correction[rows] = block.solve(rhs[rows], forcing)
                self._equations.correct(correction)
            self.count += 1
        except (SolveError, InputError) as error:
            self._failure = error
        y.array[:] = x.array_r - self._layout.read()

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Evaluates the equations at x, for SNES.

        Only the norm of f has a meaning: it is the worst field's relative residual.
        """
        with self._stages("residual"):
            self._layout.write(x.array_r)
            self._rhs = self._equations.rhs()
            norms = self._equations.norms(self._rhs)
            if self._method.recovery and self._norm < np.inf:
                self._norm_by_last_sizes = self._equations.worst_ratio(norms, self._sizes)
            if not self._norm < _SETTLED:
                self._sizes = self._equations.term_sizes(self._rhs)
            self._norm = self._equations.worst_ratio(norms, self._sizes)
        f.set(self._norm / np.sqrt(f.getSize()))

    def _only_rounding_is_left(self, tolerance: float) -> bool:
        """Whether a step gained little, though it began from a negligible scaled residual.

        Equations whose terms are all zero, as in a fluid at rest, never have a residual that is
        small beside those terms. So this test uses the linear solvers' scaling instead, and
        compares with the first step, or with that of an earlier solve that began further off.
        """
        rhs_norms = np.array([block.last_rhs_norm for block, _ in self._blocks])
        self._first_rhs_norms = np.where(self._first_rhs_norms, self._first_rhs_norms, rhs_norms)
        stalled = self._norm > 0.01 * self._last_norm
        earlier = self._solved_rhs_norms * (self._name == "newton")
        negligible = min(tolerance, _TOLERANCE) * np.maximum(self._first_rhs_norms, earlier)
        return stalled and bool(np.all(rhs_norms <= negligible))

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The convergence test for SNES, which also logs the progress of a slow iteration."""
        rtol, atol, _, max_it = snes.getTolerances()
        if time.monotonic() > self._next_log:
            _log.info("%s step %d: relative residual %.1e", self._name, self.count, self._norm)
            self._next_log = time.monotonic() + _LOG_INTERVAL
        if self._failure:
            return _REASON.DIVERGED_LINEAR_SOLVE
        if self._norm <= max(rtol, atol, self._least_tolerance):
            return _REASON.CONVERGED_FNORM_RELATIVE
        if iteration and self._only_rounding_is_left(rtol):
            return _REASON.CONVERGED_FNORM_RELATIVE
        if not np.isfinite(self._norm) or self._diverges(iteration):
            return _REASON.DIVERGED_DTOL
        return _REASON.DIVERGED_MAX_IT if iteration >= max_it else _REASON.ITERATING

    def _diverges(self, iteration: int) -> bool:
        """Whether it has made no progress for too long.

        Under a law like |u| u, the first step overshoots and each later one halves the solution.
        The terms then shrink with their residual, so a run of such steps is judged by the sizes
        that the terms had one step before.
        """
        has_fallen = self._norm_by_last_sizes < _PROGRESS * self._last_norm
        self._has_always_fallen = iteration <= 1 or (self._has_always_fallen and has_fallen)
        recovering = self._has_always_fallen and 1 < iteration < self._method.recovery
        if iteration == 0 or recovering or self._norm < _PROGRESS * self._best[1]:
            self._best = iteration, self._norm
        return iteration - self._best[0] >= self._method.patience


def _refuse_other_methods(options: UserOptions) -> None:
    """Refuses the SNES options that need a Jacobian, since SNES has only a norm and a step."""
    if options.values.get("snes_type", "newtonls") != "newtonls":
        raise InputError("-snes_type: choose the method with --nonlinear newton or picard")
    if (chosen := options.values.get("snes_linesearch_type", "none")) not in _LINE_SEARCHES:
        raise InputError(
            f"-snes_linesearch_type: '{chosen}' is not available; {hint(chosen, _LINE_SEARCHES)}"
        )
