"""Curls, rotations, trace-free gradients, rigid motions and other small tensor formulas."""

from collections.abc import Callable
from itertools import combinations

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from .fields import Field


def row_curl(rows: Expr) -> Expr:
    """The tensor whose rows are the curls of these."""
    if rows.ufl_shape == (2,):
        return fd.as_tensor([[rows[i].dx(1), -rows[i].dx(0)] for i in range(2)])
    return fd.as_tensor([fd.curl(rows[i, :]) for i in range(3)])


def skew_entries(mesh: fd.MeshGeometry, family: str, degree: int) -> WithGeometry:
    entries = fd.FunctionSpace if mesh.topological_dimension == 2 else fd.VectorFunctionSpace
    return entries(mesh, family, degree)


def skew_tensor(upper: Expr) -> Expr:
    """The skew tensor with these entries above its diagonal."""
    if upper.ufl_shape == ():
        return fd.as_tensor([[0, upper], [-upper, 0]])
    xy, xz, yz = upper
    return fd.as_tensor([[0, xy, xz], [-xy, 0, yz], [-xz, -yz, 0]])


def rigid_motions(points: np.ndarray) -> dict[str, np.ndarray]:
    """Displacement and rotation of each translation and each turn: (motion, point, component)."""
    count, dimension = points.shape
    planes = list(combinations(range(dimension), 2))
    displacement = np.zeros((dimension + len(planes), count, dimension))
    rotation = np.zeros((dimension + len(planes), count, len(planes)))
    displacement[:dimension] = np.eye(dimension)[:, None]
    for plane, (i, j) in enumerate(planes):
        displacement[dimension + plane, :, i] = points[:, j]
        displacement[dimension + plane, :, j] = -points[:, i]
        rotation[dimension + plane, :, plane] = 1
    return {"displacement": displacement, "rotation": rotation}


def moving_rigidly(trace: str) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """The rigid motions of a system whose only vector is `trace`."""
    return lambda points: {trace: rigid_motions(points)["displacement"]}


def trace_free(name: str, mesh: fd.MeshGeometry, k: int) -> Field:
    """Discontinuous tensors without a trace. A viscous stress does not see their skew part."""
    count = 2 if mesh.topological_dimension == 2 else 5

    def combine(symmetric: Expr, skew: Expr) -> Expr:
        if count == 2:
            xx, xy = symmetric
            return fd.as_tensor([[xx, xy], [xy, -xx]]) + skew_tensor(skew)
        xx, yy, xy, xz, yz = symmetric
        return fd.as_tensor([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]]) + skew_tensor(skew)

    spaces = fd.VectorFunctionSpace(mesh, "DG", k, dim=count), skew_entries(mesh, "DG", k)
    return Field(name, spaces, combine)


def shear_rate(t: Expr) -> Expr:
    """|t|, but with a derivative at zero."""
    return fd.sqrt(fd.inner(t, t) + 1e-30)


def drag(mobility: Expr, flux: Expr) -> Expr:
    """The flux over a mobility, which is a scalar or a tensor."""
    return fd.inv(mobility) * flux if mobility.ufl_shape else flux / mobility


def tangential(value: Expr, normal: Expr) -> Expr:
    """A vector's part along a facet, or a gradient's derivatives along it."""
    return fd.dot(value, fd.Identity(len(normal)) - fd.outer(normal, normal))
