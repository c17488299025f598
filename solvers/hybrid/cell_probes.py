"""What is read from the cells' own matrices, where a problem does not know its material."""

import firedrake as fd
import numpy as np

from threefold.problems.declaration.problem import Part
from threefold.problems.support.parallel import global_argmax
from threefold.solvers.algebra.dofs import cell_dofs

from .cell_layout import CellLayout


class Gauge:
    """Measures each cell's modulus, for a constant `value` of a field such as a stress.

    If the field's equation has -(stress, test) / modulus, directly or once a strain is eliminated,
    this finds that modulus to within a small factor. Making one is collective.
    """

    def __init__(self, part: Part, layout: CellLayout, field: str, value: np.ndarray) -> None:
        space = part.unknowns.fields[field].spaces[0]
        constant = fd.Function(space).interpolate(fd.Constant(value))
        self._values = constant.dat.data_ro_with_halos.ravel()[cell_dofs(space)]
        self._squares = np.sum(value**2) * part.domain.cell_volumes
        self._own = slice(layout.rows[field][0], layout.rows[field][-1] + 1)
        self._others = np.setdiff1d(layout.local, layout.rows[field])

    def moduli(self, cells: slice, matrices: np.ndarray) -> np.ndarray:
        """The modulus of each of some cells, from their matrices, (cell, row, column)."""
        values, own, others = self._values[cells], self._own, self._others
        row = (values[:, None] @ matrices[:, own])[:, 0]
        column = (matrices[:, :, own] @ values[:, :, None])[:, :, 0]
        gains = _ratios(row[:, others] * column[:, others], matrices[:, others, others])
        energies = np.sum(row[:, own] * values, axis=1) - gains.sum(axis=1)
        # Any modulus gives the right solution.
        return np.where(energies, _ratios(-self._squares[cells], energies), 1.0)


class CellPin:
    """Makes one cell's matrix resist a null mode, given as this rank's mixed vector.

    The data have no component along the mode, so the pin bears no load. Making one is collective.
    """

    def __init__(self, part: Part, layout: CellLayout, mode: np.ndarray) -> None:
        weights = abs(np.append(mode, 0))[layout.indices]
        chosen = global_argmax(part.mesh.comm, weights.ravel())
        self._places = np.argwhere(chosen.reshape(weights.shape))

    def add_to(self, cells: slice, matrices: np.ndarray) -> None:
        """Doubles the pivot of the pinned unknown, if it is in one of these cells."""
        for cell, row in self._places:
            if cells.start <= cell < cells.stop:
                matrix = matrices[cell - cells.start]
                matrix[row, row] += _guessed_pivots(matrix)[row] or 1.0


def _guessed_pivots(matrix: np.ndarray) -> np.ndarray:
    """The diagonal. Where that is zero, what eliminating the other unknowns would put there."""
    pivots = matrix.diagonal().copy()
    for _ in range(3):  # as many levels as a threefold saddle point has
        pivots = np.where(pivots, pivots, -_ratios(matrix * matrix.T, pivots).sum(axis=1))
    return pivots


def _ratios(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Divides, and gives zero where the divisor is zero."""
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
