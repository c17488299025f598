"""Firedrake's own `DirichletBC`s as the essential conditions of fields."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from threefold.problems.mesh.domain import refuse_missing_tags
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere


class Dirichlet:
    """The conditions on one of the spaces in `whole`. Their values are read at every solve."""

    def __init__(self, whole: WithGeometry, index: int, bcs: Sequence[fd.DirichletBC]) -> None:
        self._bcs, self._scratch = bcs, fd.Function(whole)
        self._own = self._scratch.subfunctions[index]
        self._own.dat.data[:] = 1
        for bc in bcs:
            bc.zero(self._scratch)
        self.fixed = self._own.dat.data_ro.ravel() == 0

    def impose(self, values: np.ndarray) -> None:
        for bc in self._bcs:
            bc.apply(self._scratch)
        values[self.fixed] = self._own.dat.data_ro.ravel()[self.fixed]

    def clear(self, values: np.ndarray) -> None:
        values[self.fixed] = 0


def by_field(
    whole: WithGeometry, names: Sequence[str], bcs: Sequence[fd.DirichletBC]
) -> dict[str, Dirichlet]:
    """Checks a user's `bcs`, and groups them by the `names` of the spaces in `whole`."""
    groups: dict[int, list[fd.DirichletBC]] = {}
    for number, bc in enumerate(bcs):
        if not isinstance(bc, fd.DirichletBC):
            raise InputError(f"bcs[{number}]: must be a DirichletBC, not {type(bc).__name__}")
        if bc.parent_function_space != whole or (len(whole) > 1 and bc.function_space() == whole):
            raise InputError(
                f"bcs[{number}]: is not on a part of the solution's space W; use W.sub(i) for it"
            )
        index = bc.function_space_index() if len(whole) > 1 else 0
        tags = [tag for tag in bc.sub_domain if isinstance(tag, int)]
        mesh = bc.function_space().mesh()
        refuse_missing_tags(f"bcs[{number}]", tags, mesh, "Face Sets")
        if not anywhere(mesh.comm, np.array(len(bc.nodes) > 0)):
            raise InputError(
                f"bcs[{number}]: {names[index]} has no degree of freedom there; "
                "put the condition of a discontinuous field in the form"
            )
        groups.setdefault(index, []).append(bc)
    return {names[index]: Dirichlet(whole, index, group) for index, group in groups.items()}
