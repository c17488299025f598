"""Checks a material law on the solution, since its values are not known before that is."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from .entries import CHECK_DEGREE, Entry, first_fault
from .section import shown


def check_law(entries: Sequence[Entry], value: Expr, mesh: fd.MeshGeometry) -> None:
    """Refuses a solution for which a law gives what its key does not allow. Collective.

    `value` is the law in UFL, as an expression of the problem's unknowns. `entries` say which table
    gave it in which cells.
    """
    values, points = (_at_points(each, mesh) for each in (value, mesh.coordinates))
    for entry in entries:
        assert entry.where
        own, text = values[entry.where.mask].reshape(-1, *value.ufl_shape), None
        if fault := first_fault(own, entry.allowed):
            point = points[entry.where.mask].reshape(len(own), -1)[fault[0]]
            text = f"{fault[1]} at {shown(point.tolist())} in the solution that was found"
        entry.refuse(text)


def _at_points(expression: Expr, mesh: fd.MeshGeometry) -> np.ndarray:
    """Evaluates an expression at the points of a quadrature rule, as (cell, point, *shape)."""
    element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), CHECK_DEGREE, quad_scheme="default")
    shape = expression.ufl_shape
    space = fd.FunctionSpace(mesh, fd.TensorElement(element, shape=shape) if shape else element)
    return fd.Function(space).interpolate(expression).dat.data_ro[space.cell_node_map().values]
