"""The first guess of a nonlinear step, from the last two solutions."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from threefold.problems.mesh.transfer import copy_values
from threefold.solvers.algebra.layout import Layout
from threefold.solvers.nonlinear.solver import Solver

from .state import GUESS_NAMES, SavedGuesses


class Guesses:
    """Extrapolates the unknowns in time. In a linear problem it does nothing. All is collective.

    `past` has up to two pairs of a time and this rank's unknowns, of which the latest is first.
    Assigning an earlier value of it undoes the solves since then.
    """

    def __init__(self, solver: Solver, saved: SavedGuesses | None) -> None:
        self._problem, self._layout = solver.problem, Layout(solver.problem)
        self.past: list[tuple[float, np.ndarray]] = []
        if not solver.iterates:
            return
        for part in self._problem.parts:
            part.unknowns.take_values()
        self.past = [(0.0, self._layout.read())]
        if saved:
            self.past = []
            for time, prefix in zip(saved.times, GUESS_NAMES, strict=False):
                for name, function in self._by_name(prefix):
                    if name in saved.functions:
                        copy_values(saved.functions[name], function)
                self.past.append((time, self._layout.read()))

    def predict(self, time: float, afresh: bool) -> None:
        """Gives the unknowns their likely values at a time. No trend outlasts a jump.

        A body that yields starts from the last solution, from which its load can be raised.
        """
        if not self.past:
            return
        last, values = self.past[0]
        follows_trend = len(self.past) > 1 and not (afresh or self._problem.yielding)
        if follows_trend and last != self.past[1][0]:
            earlier, before = self.past[1]
            values = values + (time - last) / (last - earlier) * (values - before)
        self._layout.write(values)
        for part in self._problem.parts:
            part.unknowns.give_values()

    def add(self, time: float, afresh: bool) -> None:
        """Remembers the present unknowns."""
        if self.past:
            self.past = [(time, self._layout.read()), *self.past[: not afresh]]

    def saved(self, mesh: fd.MeshGeometry) -> SavedGuesses | None:
        """Copies for a checkpoint of `mesh`. From other meshes, only DG functions can be read back.

        They are enough for the systems that have such meshes, whose other fields enter linearly.
        """
        if not self.past:
            return None
        present, functions = self._layout.read(), {}
        for (_, values), prefix in zip(self.past, GUESS_NAMES, strict=False):
            self._layout.write(values)
            for name, function in self._by_name(prefix):
                space = function.function_space()
                if space.mesh() is mesh or space.finat_element.is_dg():
                    functions[name] = fd.Function(function, name=name)
        self._layout.write(present)
        return SavedGuesses([time for time, _ in self.past], functions)

    def _by_name(self, prefix: str) -> Iterator[tuple[str, fd.Function]]:
        """The parts of the solution, but for multipliers and other fields on facets."""
        for unknowns in (part.unknowns for part in self._problem.parts):
            for field in unknowns:
                if field.subspace or field.spaces[0].ufl_element().family() == "HDiv Trace":
                    continue
                for index, position in enumerate(unknowns.positions[field.name]):
                    name = prefix + field.name + f".{index}" * bool(index)
                    yield name, unknowns.solution.subfunctions[position]
