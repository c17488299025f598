"""A case for scripts and notebooks."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, cast

import firedrake as fd

from threefold.problems.support.errors import InputError, hint
from threefold.solvers.nonlinear.solver import Settings
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.errors import SolveError
from threefold.solvers.support.names import SOLVERS
from threefold.studies.inputs import case_file
from threefold.studies.inputs.mesh_source import read_mesh
from threefold.studies.inputs.sweep import key_parts

from .simulation import Simulation


class Case:
    """A case of any of the five systems, to solve and step from Python. It writes no file.

    Making one checks the whole input, and solves nothing yet.

    Args:
        source: The path of a case file, or a dict with the same tables, whose paths start from the
            working directory.
        set: Dotted key → a value to give it, as `--set` does.
        solver: The name of any of the solvers.
    """

    def __init__(
        self,
        source: str | PathLike[str] | Mapping[str, Any],
        set: Mapping[str, Any] | None = None,
        solver: str = "auto",
    ) -> None:
        if solver not in SOLVERS:
            raise InputError(f"solver '{solver}' is unknown; {hint(solver, SOLVERS)}")
        changes = [(key_parts(key), value) for key, value in (set or {}).items()]
        if isinstance(source, Mapping):
            case = case_file.case_of(source, "", changes)
        else:
            case = case_file.read_case(Path(source), changes)
        self._unchecked = case_file.read_petsc_options(case)
        self._options = UserOptions(self._unchecked)
        self._simulation = Simulation(
            case, read_mesh(case, case.units.folder), Settings(solver, self._options)
        )
        self._remaining = self._simulation.run()

    def steps(self) -> Iterator[dict[str, Any]]:
        """Solves each time step or adaptive cycle in turn, or makes the one steady solve.

        After a `break`, another loop goes on from there.

        Returns:
            For each, a dict like those in `results.json`.
        """
        for step in self._remaining:
            if self._unchecked:
                self._options.warn_of_unused(self.mesh.comm, among=self._unchecked)
                self._unchecked = {}
            yield cast(dict[str, Any], step)
        if not self._simulation.complete:
            raise SolveError("an earlier solve of this case failed or was interrupted")

    def solve(self) -> dict[str, Any]:
        """Takes all the steps that are left, and returns the last."""
        for _ in self.steps():
            pass
        return cast(dict[str, Any], self._simulation.last)

    def safety_factor(self) -> float | None:
        """Takes the steps that are left, and then reduces the strength, as `--safety` does.

        Returns:
            The factor by which cohesion and tan(friction) can be divided, or `None` if the body
            stands even when that is 1000.
        """
        self._simulation.refuse_safety()
        self.solve()
        return self._simulation.safety().factor

    @property
    def time(self) -> float:
        """The time that has been reached, which is 0 in a steady case."""
        return self._simulation.last.get("time", 0.0)

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The present mesh, which an adaptive case replaces in each cycle.

        Navier-Stokes/Darcy has its fields on the two parts of it.
        """
        return self._simulation.posed.domain.mesh

    @property
    def fields(self) -> list[str]:
        """The names of the fields, derived ones too."""
        return [name for each in self._simulation.observer.snapshots for name in each.shapes]

    def function(self, name: str) -> fd.Function:
        """A copy of a field as it is now, as a discontinuous function with its physical sign."""
        if name not in self.fields:
            raise InputError(f"no field '{name}'; {hint(name, self.fields)}")
        if not self._simulation.count:
            raise InputError("nothing has been solved yet; call solve() or steps() first")
        snapshots = self._simulation.observer.snapshots
        return next(each for each in snapshots if name in each.shapes).function(name)
