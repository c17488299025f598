"""Solves a problem once, linear or not, and meets its constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.declaration.constraints import Constraint
from threefold.problems.declaration.problem import Problem
from threefold.problems.support.errors import InputError
from threefold.solvers.algebra.equations import Equations
from threefold.solvers.algebra.null_space import mode_vector
from threefold.solvers.algebra.superposition import PROBE, Superposition, data_shifted
from threefold.solvers.linear.convergence import ForcingTerm
from threefold.solvers.linear.linear_solver import LinearSolver
from threefold.solvers.options.option_tree import OptionTree
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.errors import SolveError
from threefold.solvers.support.stages import Stages

from .iteration import Iteration
from .plastic_newton import PlasticNewton

# Iterative refinement stops at this residual in each field's equations, relative to their terms.
_REFINED, _MOST_SOLVES = 1e-9, 8
_LARGE = 100_000  # unknowns
# In a nonlinear problem, a constraint's data have settled once they change by less than this share.
_SETTLED, _MOST_UPDATES = 1e-9, 30


@dataclass(frozen=True)
class Settings:
    """What the user chose. `on_tree` is told the options in effect whenever they are new."""

    solver: str = "auto"
    options: UserOptions = field(default_factory=UserOptions)
    on_tree: Callable[[OptionTree], None] = lambda preset: None
    nonlinear: str | None = None  # by default, the method that the problem prefers


class Solver:
    """With `reused`, it spends memory to make later solves with the same Jacobian quick.

    It notices by itself when the Jacobian has changed. Making one, and every method, is collective.
    """

    def __init__(self, problem: Problem, settings: Settings, reused: bool = False) -> None:
        self.problem, self._settings = problem, settings
        self.stages = Stages()
        self.nonlinear_iterations: int | None = None  # of the last solve, if it iterated
        self._equations = Equations(problem)
        self._tree: OptionTree | None = None
        layout, hints, options = self._equations.layout, problem.hints, settings.options
        solved_for = [each for each in problem.constraints if each.mode is None]
        with_modes = [each for each in problem.constraints if each.mode is not None]
        method = _nonlinear_method(problem, settings.nonlinear)
        self._by_solving = Superposition(solved_for, layout, affine=not method)
        self._by_modes = Superposition(with_modes, layout)

        blocks, reused = {"": problem}, reused or bool(solved_for) or hints.ill_conditioned
        if method == "picard" and hints.fixed_point:
            blocks = {f"{name}_": block for name, block in hints.fixed_point().items()}
            options.share(list(blocks))
            reused = True
        self._linear = []
        for prefix, block in blocks.items():
            varying = [part.jacobian_depends_on(problem) for part in block.parts]
            self._linear.append(
                LinearSolver(block, settings.solver, options, self.stages, reused, varying, prefix)
            )
        self._watches = [block.watch_matrices() for block in blocks.values()]
        self._continuation, self._borrows = True, False
        self._iteration: Iteration | None = None
        if problem.yielding:
            own = self._equations, self._linear[0], self._by_solving
            self._iteration = PlasticNewton(*own, options, self.stages)
        elif method:
            self._iteration = Iteration(method, self._equations, self._linear, options, self.stages)

    @property
    def name(self) -> str:
        """The linear solver in use, which `auto` may change after a failure."""
        return self._linear[0].name

    @property
    def slow_to_set_up(self) -> bool:
        """Whether a new matrix costs more than a dozen solves, as a large factorisation does."""
        large = self.problem.dimension > _LARGE and self.problem.mesh.topological_dimension == 3
        return large and self.name in ("lu", "direct") and not self._iteration

    @property
    def iterates(self) -> bool:
        """Whether it solves by Newton's or Picard's iteration."""
        return self._iteration is not None

    @property
    def keeps_factors(self) -> bool:
        """Whether all its matrices last from solve to solve, as long as their coefficients do."""
        return not any(linear.varies for linear in self._linear)

    @property
    def matrices(self) -> int:
        """How many matrices it has assembled and factorised, or set up multigrid for."""
        return sum(linear.matrices for linear in self._linear)

    def borrow(self, lender: "Solver") -> None:
        """Solves from now on with the factors of a `reused` solver, and assembles no matrix.

        Both problems must be linear, on one mesh, and differ only slightly in their coefficients.
        Each solve must follow the lender's own of the same step. It corrects twice, which leaves an
        error of the square of that difference.
        """
        assert not (self._iteration or lender._iteration)
        self._linear, self._borrows = lender._linear, True

    def solve(self, continuation: bool = True) -> int:
        """Updates the problem's unknowns, and returns the most Krylov iterations of one solve.

        With `continuation`, the data are raised bit by bit if Newton's method diverges.
        """
        self._continuation = continuation
        for linear in self._linear:
            linear.most_iterations = 0
        if self._tree is None:
            self._settings.options.files.begin(self.problem.mesh.comm)
        for part in self.problem.parts:
            part.unknowns.take_values()
        self.problem.update()
        watched = zip(self._linear, self._watches, strict=True)
        if changed := [linear for linear, watch in watched if watch.changed()]:
            self.jacobian_changed(*changed)
        try:
            if self._iteration:
                self._solve_nonlinear()
            else:
                self._solve_linear()
        except (InputError, SolveError):
            # Not for any other error, which this rank may have alone.
            self._report_tree()
            raise
        self._report_tree()
        with self.stages("recover"):
            self._equations.refuse_unbalanced_data()
            self._by_modes.meet(partial(mode_vector, self._equations.layout))
        for part in self.problem.parts:
            part.unknowns.give_values()
        if self._by_solving.constraints:
            self.problem.update()
        for review in self.problem.reviews:
            review()
        return max(linear.most_iterations for linear in self._linear)

    def residual(self, part: int = 0) -> fd.Cofunction:
        """One part's residual at the present unknowns, without its load or its pairs' data."""
        return self._equations.raw_residual(part)

    def jacobian_changed(self, *blocks: LinearSolver) -> None:
        """Drops what was computed from the coefficients or the mesh: of some `blocks`, or all."""
        self._by_solving.forget()
        self._by_modes.forget()
        self._equations.null_space = None
        for linear in () if self._borrows else blocks or self._linear:
            linear.jacobian_changed()

    def close(self) -> None:
        """Frees the matrices and their factors."""
        for linear in () if self._borrows else self._linear:
            linear.close()
        PETSc.garbage_cleanup(self.problem.mesh.comm)

    def _solve_linear(self) -> None:
        """An ill-conditioned problem is solved again for what is left, as long as that helps."""
        equations, last = self._equations, math.inf
        least = 1 + self._borrows
        for count in range(_MOST_SOLVES if self.problem.hints.ill_conditioned else least):
            with self.stages("residual"):
                rhs = self._rhs(new_data=not count or bool(self._by_solving.constraints))
                if count >= least:
                    defect = equations.worst_ratio(equations.norms(rhs), equations.term_sizes(rhs))
                    if not _REFINED < defect < last / 2:
                        return
                    last = defect
            equations.correct(self._linear[0].solve(rhs, ForcingTerm()))
            self._by_solving.meet(self._response)

    def _solve_nonlinear(self) -> None:
        """Constraints get a Newton iteration of their own, round that for the equations."""
        self.nonlinear_iterations, constraints = 0, self._by_solving.constraints
        for _ in range(_MOST_UPDATES):
            self._iterate()
            if self.problem.yielding:  # its iteration meets them in each step
                return
            self._by_solving.forget()
            if all(map(_has_settled, constraints, self._by_solving.meet(self._response))):
                return
        raise SolveError(
            f"the constraints, such as a given total force, were not met in {_MOST_UPDATES} "
            "updates; check that the body can bear them"
        )

    def _rhs(self, new_data: bool = True) -> np.ndarray:
        """The right-hand side for a correction of the present unknowns."""
        if new_data:
            self._equations.take_data()
        self._equations.start_from(self._equations.layout.read())
        return self._equations.rhs()

    def _iterate(self) -> None:
        assert self._iteration and self.nonlinear_iterations is not None
        with self.stages("residual"):
            self._equations.take_data()
        try:
            self._iteration.run(self._continuation)
        finally:
            self.nonlinear_iterations += self._iteration.count

    def _response(self, constraint: Constraint) -> np.ndarray:
        """How the solution changes with a constraint's data. In a linear problem it is exact."""
        layout, weight = self._equations.layout, PROBE if self._iteration else 1.0
        solution = layout.read()
        with data_shifted(constraint, weight):
            if self._iteration:
                self._iterate()
            else:
                self._equations.correct(self._linear[0].solve(self._rhs(), ForcingTerm()))
        return (layout.read() - solution) / weight

    def _report_tree(self) -> None:
        presets = [self._iteration.preset] if self._iteration else []
        presets += [linear.tree for linear in self._linear]
        tree = OptionTree(
            {name: value for preset in presets for name, value in preset.options.items()},
            {prefix: inner for preset in presets for prefix, inner in preset.inner.items()},
        )
        if tree != self._tree:
            self._settings.on_tree(tree)
        self._tree = tree


def _has_settled(constraint: Constraint, weight: float) -> bool:
    return all(
        abs(weight * change) <= _SETTLED * (abs(float(constant)) + PROBE * abs(change))
        for constant, change in constraint.data
    )


def _nonlinear_method(problem: Problem, chosen: str | None) -> str | None:
    preferred = problem.hints.method or ("newton" if problem.nonlinear else None)
    if chosen and not preferred:
        raise InputError("--nonlinear: this problem is linear")
    if chosen == "picard" and not problem.hints.fixed_point:
        raise InputError("--nonlinear: this problem has no picard iteration; use newton")
    return chosen or preferred
