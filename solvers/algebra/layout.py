"""A problem's unknowns as one array on each rank: part after part, and space after space."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from threefold.problems.declaration.problem import Part, Problem
from threefold.problems.fem.fields import Field

from .dofs import starts_of


def flat(function: fd.Function | fd.Cofunction) -> np.ndarray:
    """This rank's values of a function as one array, space after space."""
    return np.concatenate([piece.dat.data_ro.ravel() for piece in function.subfunctions])


@dataclass(frozen=True)
class FieldRows:
    """Where one field of one part is in the array."""

    part: Part
    field: Field
    rows: slice
    first_space: slice  # the rows of its first space, on which conditions act


class Layout:
    """The positions of a problem's fields in this rank's array of `size` unknowns."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fields: list[FieldRows] = []
        self._starts = [0]
        for part in problem.parts:
            starts = [self._starts[-1] + start for start in starts_of(part.unknowns.space)]
            self._starts.append(starts[-1])
            for field in part.unknowns:
                spaces = part.unknowns.positions[field.name]
                rows = slice(starts[spaces.start], starts[spaces.stop])
                first_space = slice(starts[spaces.start], starts[spaces.start + 1])
                self.fields.append(FieldRows(part, field, rows, first_space))
        self.size = self._starts[-1]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Splits an array into a view for each part."""
        return np.split(values, self._starts[1:-1])

    def rows_of(self, block: Problem) -> np.ndarray:
        """Where the array of a problem that has only some of the fields is in this one."""
        rows = {entry.field: entry.rows for entry in self.fields}
        # An array follows the order of the spaces, which need not be that of elimination.
        own = sorted(Layout(block).fields, key=lambda entry: entry.rows.start)
        return np.r_[tuple(rows[entry.field] for entry in own)]

    def read(self) -> np.ndarray:
        """A new array with the present values of the problem's unknowns."""
        return np.concatenate([flat(part.unknowns.solution) for part in self.problem.parts])

    def write(self, values: np.ndarray) -> None:
        """Gives the problem's unknowns these values. Collective."""
        for part, own in zip(self.problem.parts, self.split(values), strict=True):
            pieces = np.split(own, starts_of(part.unknowns.space)[1:-1])
            for function, piece in zip(part.unknowns.solution.subfunctions, pieces, strict=True):
                function.dat.data_wo.reshape(-1)[:] = piece
