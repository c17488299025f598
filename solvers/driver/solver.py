"""Solves a problem, linear or not, as the user's settings say."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import firedrake as fd
from firedrake.petsc import PETSc

from threefold.problems.support.errors import InputError
from threefold.problems.declaration.problem import Problem

from .controls import Controls
from threefold.solvers.linear.convergence import Leeway
from threefold.solvers.algebra.equations import Equations
from threefold.solvers.support.errors import SolveError
from threefold.solvers.linear.linear_solver import LinearSolver
from threefold.solvers.nonlinear.iteration import Iteration
from threefold.solvers.options.option_tree import Preset
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.stages import Stages

# Of the residual in each field's equations, relative to the size of their terms.
_REFINED, _MOST_SOLVES = 1e-9, 8
_LARGE = 300_000  # unknowns


@dataclass(frozen=True)
class Settings:
    """What the user chose. `on_tree` is told the options in effect whenever they are new."""

    solver: str = "auto"
    options: UserOptions = field(default_factory=UserOptions)
    on_tree: Callable[[Preset], None] = lambda preset: None
    nonlinear: str | None = None  # by default, the method that the problem prefers


class Solver:
    """With `reused`, it spends memory to make later solves with the same Jacobian quick."""

    def __init__(self, problem: Problem, settings: Settings, reused: bool = False) -> None:
        self.problem, self._settings = problem, settings
        self.stages = Stages()
        self._equations = Equations(problem)
        self._tree: Preset | None = None
        method, options = _nonlinear_method(problem, settings.nonlinear), settings.options
        blocks, reused = {"": problem}, reused or bool(problem.controls) or problem.ill_conditioned
        if method == "picard" and problem.fixed_point:
            blocks = {f"{name}_": block for name, block in problem.fixed_point().items()}
            options.share(list(blocks))
            reused = True
        self._linear = [
            LinearSolver(
                block, settings.solver, options, self.stages, reused and not block.iteration, prefix
            )
            for prefix, block in blocks.items()
        ]
        self._controls = Controls(
            problem.controls, self._equations, partial(self._linear[0].solve, leeway=Leeway())
        )
        self._iteration = None
        if method:
            self._iteration = Iteration(method, self._equations, self._linear, options, self.stages)

    @property
    def name(self) -> str:
        return self._linear[0].name

    @property
    def slow_to_set_up(self) -> bool:
        """Whether a new matrix costs more than a dozen solves, as a large factorisation does."""
        large = self.problem.dimension > _LARGE and self.problem.mesh.topological_dimension == 3
        return large and self.name in ("lu", "direct")

    @property
    def nonlinear_iterations(self) -> int | None:
        return self._iteration.count if self._iteration else None

    def solve(self) -> int:
        """Update the problem's unknowns, and return the most Krylov iterations of one solve."""
        equations = self._equations
        for linear in self._linear:
            linear.most_iterations = 0
        if self._tree is None:
            self._settings.options.files.begin(self.problem.mesh.comm)
        try:
            with self.stages("residual"):
                equations.take_data()
            if self._iteration:
                self._iteration.run()
            else:
                self._solve_linear()
        except (InputError, SolveError):
            # Not for any other error, which this rank may have alone.
            self._report_tree()
            raise
        self._report_tree()
        with self.stages("recover"):
            equations.finish()
        return max(linear.most_iterations for linear in self._linear)

    def residual(self, part: int = 0) -> fd.Cofunction:
        """Of one part, at the present unknowns, without its load or the pairs' boundary data."""
        return self._equations.raw_residual(part)

    def jacobian_changed(self) -> None:
        self._controls.jacobian_changed()
        for linear in self._linear:
            linear.jacobian_changed()

    def close(self) -> None:
        for linear in self._linear:
            linear.close()
        PETSc.garbage_cleanup(self.problem.mesh.comm)

    def _solve_linear(self) -> None:
        """An ill-conditioned problem is solved again for what is left, as long as that helps."""
        equations, last = self._equations, math.inf
        for count in range(_MOST_SOLVES if self.problem.ill_conditioned else 1):
            with self.stages("residual"):
                if count and self.problem.controls:
                    equations.take_data()
                equations.start_from(equations.layout.read())
                load = equations.load()
                if count:
                    defect = equations.worst_ratio(load, equations.term_sizes(load))
                    if not _REFINED < defect < last / 2:
                        return
                    last = defect
            equations.correct(self._linear[0].solve(load, Leeway()))
            if self.problem.controls:
                self._controls.meet_targets()

    def _report_tree(self) -> None:
        presets = [self._iteration.preset] if self._iteration else []
        presets += [linear.tree for linear in self._linear]
        tree = Preset(
            {name: value for preset in presets for name, value in preset.options.items()},
            {prefix: inner for preset in presets for prefix, inner in preset.inner.items()},
        )
        if tree != self._tree:
            self._settings.on_tree(tree)
        self._tree = tree


def _nonlinear_method(problem: Problem, chosen: str | None) -> str | None:
    if chosen and not problem.iteration:
        raise InputError("--nonlinear: this problem is linear")
    if chosen == "picard" and not problem.fixed_point:
        raise InputError("--nonlinear: this problem has no picard iteration; use newton")
    return chosen or problem.iteration
