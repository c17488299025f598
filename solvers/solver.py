"""Solves a problem by one of the named solvers."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.problem import Problem

from . import presets
from .errors import SolveError
from .hybrid import HybridSystem
from .krylov import Krylov
from .monolithic import MixedSystem
from .options import Preset, UserOptions
from .stages import Stages
from .system import LinearSystem

_log = logging.getLogger("threefold")


@dataclass(frozen=True)
class _Method:
    preset: Callable[[Problem], Preset]
    hybridised: bool
    split: bool


_METHODS = {
    "lu": _Method(presets.lu, hybridised=False, split=False),
    "schur": _Method(presets.schur, hybridised=False, split=True),
    "direct": _Method(presets.direct, hybridised=True, split=False),
    "iterative": _Method(presets.iterative, hybridised=True, split=True),
}


@dataclass(frozen=True)
class Settings:
    """What the user chose. `on_tree` is told the options in effect after each new set-up."""

    solver: str = "auto"
    options: UserOptions = field(default_factory=UserOptions)
    on_tree: Callable[[Preset], None] = lambda preset: None


# Unknowns by dimension. In 3D a factorisation's cost grows as their square, but time steps that
# reuse it pay for a larger one. In 2D it stays quick, and the limit is its memory.
_LARGEST_DIRECT = {2: 10_000_000, 3: 250_000}
_LARGEST_DIRECT_IF_REUSED = {2: 10_000_000, 3: 1_500_000}
# Beyond a few ranks, a factorisation scales much worse than multigrid does.
_RANKS_FOR_FACTORISING = 8


def choose(problem: Problem, reused: bool) -> str:
    """The solver that `auto` takes."""
    limits = _LARGEST_DIRECT_IF_REUSED if reused else _LARGEST_DIRECT
    limit = limits[problem.mesh.topological_dimension]
    if problem.mesh.comm.size > _RANKS_FOR_FACTORISING:
        limit //= 4
    return "direct" if problem.unknowns.dimension <= limit else "iterative"


class Solver:
    """With `reused`, it spends memory to make later solves with the same Jacobian quick."""

    def __init__(self, problem: Problem, settings: Settings, reused: bool = False) -> None:
        self.problem, self._settings, self._reused = problem, settings, reused
        self.name = choose(problem, reused) if settings.solver == "auto" else settings.solver
        self.stages = Stages()
        self._system: LinearSystem | None = None
        self._krylov: Krylov | None = None
        # As one Slate kernel, the residual compiles and runs faster than field by field.
        self._residual = fd.Tensor(problem.residual)

    def solve(self) -> int:
        """Update the problem's unknowns, and return the number of Krylov iterations."""
        try:
            return self._solve()
        except SolveError as error:
            if self._settings.solver != "auto" or self.name != "iterative":
                raise
            _log.warning("auto falls back to direct: %s", str(error).partition(";")[0])
            self.close()
            self.name = "direct"
            return self._solve()

    def residual(self) -> fd.Cofunction:
        """At the present unknowns, without the pairs' boundary data."""
        return fd.assemble(self._residual)

    def jacobian_changed(self) -> None:
        if self._krylov:
            self._krylov.destroy()
        self._krylov = None

    def close(self) -> None:
        self.jacobian_changed()
        self._system = None
        PETSc.garbage_cleanup(self.problem.mesh.comm)

    def _solve(self) -> int:
        method, settings = _METHODS[self.name], self._settings
        with self.stages("residual"):
            self._impose_conditions()
            load = self._load()
        with self.stages("assemble"):
            system = self._system = self._system or self._new_system(method)
            fresh = self._krylov is None
            right_hand_side = system.assemble(load) if fresh else system.reduce(load)
        krylov = self._krylov = self._krylov or Krylov(
            system, method.preset(self.problem), settings.options, self.stages
        )
        try:
            solution, iterations = krylov.solve(right_hand_side)
        finally:
            if fresh:
                settings.on_tree(krylov.preset)
        with self.stages("recover"):
            if not self._reused:
                self.jacobian_changed()
            with self.problem.unknowns.solution.dat.vec as unknowns:
                unknowns.array[:] += system.recover(solution, load)
            self._impose_conditions()
        solution.destroy()
        right_hand_side.destroy()
        return iterations

    def _new_system(self, method: _Method) -> LinearSystem:
        if method.hybridised:
            return HybridSystem(self.problem, method.split, self._reused)
        return MixedSystem(self.problem, method.split)

    def _impose_conditions(self) -> None:
        for pair in self.problem.pairs:
            pair.impose(self.problem.unknowns.function(pair.field))

    def _load(self) -> np.ndarray:
        residual = self.residual()
        for pair in self.problem.pairs:
            pair.add_load(residual.subfunctions[self.problem.unknowns.positions[pair.field][0]])
        with residual.dat.vec_ro as vector:
            return -vector.array_r
