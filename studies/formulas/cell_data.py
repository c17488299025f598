"""Gives the components of a mesh file's cell data the shape of the value that they are for.

A file holds a tensor as a row of numbers, and does not say in which order. It often has three
dimensions for a flat mesh.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI

from threefold.problems.support.parallel import anywhere

from .algebra import FormulaError
from .terms import SPACE

_COMPONENTS = {SPACE[i] + SPACE[j]: (i, j) for i, j in product(range(3), repeat=2)}
_USUAL_ORDERS = {
    2: ["xx", "yy"],
    3: ["xx", "yy", "zz"],
    4: ["xx", "yy", "zz", "xy"],
    6: ["xx", "yy", "zz", "xy", "yz", "xz"],
}


def shaped(data: np.ndarray, shapes: Sequence[tuple[int, ...]], order: Any = None) -> np.ndarray:
    """Reshapes cell data from (cell, ...) to (cell, *shape), for one of `shapes`. Collective.

    `order` is the case's list of component names, if it gave one. Data that fit none of the shapes
    are returned as they are, for the caller to refuse.
    """
    count, ranks = int(np.prod(data.shape[1:])), {len(shape): shape for shape in shapes}
    rows = data.reshape(len(data), count)
    if order is not None:
        if 2 not in ranks:
            raise FormulaError("order is for the components of a tensor, which this key is not")
        return _flattened(_in_order(rows, order, ranks[2][0]), ranks[2])
    if 2 in ranks and data.ndim == 2 and count in _USUAL_ORDERS and not _reads_by_rows(rows, ranks):
        example = ", ".join(f'"{name}"' for name in _USUAL_ORDERS[count])
        raise FormulaError(
            f"the cell data have {count} components, in an order that the file does not state; "
            f"give it beside the field, as in order = [{example}]"
        )
    for shape in shapes:
        for side in {3, *shape}:
            if count == side ** len(shape):
                return _flattened(rows.reshape(len(rows), *[side] * len(shape)), shape)
    return data


def _reads_by_rows(rows: np.ndarray, ranks: dict[int, tuple[int, ...]]) -> bool:
    """Returns whether four components are surely (xx, xy, yx, yy). Collective.

    They are if that makes every tensor diagonal or definite. To pass this test, (xx, yy, zz, xy)
    would need more shear than normal stress in every cell.
    """
    if rows.shape[1] != 4 or ranks[2] != (2, 2):
        return False
    xx, xy, yx, yy = rows.T
    is_plain = ((xy + yx) ** 2 < 4 * xx * yy) | ((xy == 0) & (yx == 0))
    return not anywhere(MPI.COMM_WORLD, ~is_plain)


def _in_order(rows: np.ndarray, order: Any, dimension: int) -> np.ndarray:
    """Builds 3 by 3 tensors. A component that `order` omits is its transpose's, or else zero."""
    names = [str(name).strip().lower() for name in order] if isinstance(order, list) else [""]
    if not set(names) <= set(_COMPONENTS) or len(set(names)) < len(names):
        raise FormulaError('order is a list of components, such as "xx" and "xy", each named once')
    if len(names) != rows.shape[1]:
        raise FormulaError(
            f"order names {len(names)} components, but the cell data have {rows.shape[1]}"
        )
    if lacking := [2 * axis for axis in SPACE[:dimension] if 2 * axis not in names]:
        raise FormulaError(f'order lacks "{lacking[0]}"')
    tensors, (i, j) = np.zeros((len(rows), 3, 3)), np.transpose([_COMPONENTS[n] for n in names])
    tensors[:, j, i] = rows
    tensors[:, i, j] = rows
    return tensors


def _flattened(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Drops the z components on a 2D mesh. A vector's must be zero, or a load would be lost."""
    if len(shape) == 1 and values.shape[1] > shape[0]:
        lost = abs(values[:, 2]) > 1e-6 * abs(values).max(axis=1)
        if anywhere(MPI.COMM_WORLD, lost):
            raise FormulaError("the cell data have a z component, but the mesh has only x and y")
    return values[:, *map(slice, shape)]
