"""Small formulas on vectors and tensors, and fields of skew and of trace-free tensors."""

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from .fields import Field


def components(expression: Expr) -> list[Expr]:
    """The scalar entries of an expression of any shape, row by row."""
    return [expression[index] for index in np.ndindex(expression.ufl_shape)]


def magnitude(expression: Expr) -> Expr:
    """The absolute value, or the Euclidean or Frobenius norm."""
    return fd.sqrt(fd.inner(expression, expression))


def resized(tensor: Expr, size: int, zz: Expr = 0) -> Expr:
    """A tensor with `size` rows and columns. A plane one gains `zz`, and a scalar is isotropic."""
    tensor = fd.as_ufl(tensor)
    if not tensor.ufl_shape:
        return tensor * fd.Identity(size)
    if tensor.ufl_shape[0] == size:
        return tensor
    plane = [[tensor[i, j] for j in range(2)] for i in range(2)]
    return fd.as_tensor(plane if size == 2 else [*([*row, 0] for row in plane), [0, 0, zz]])


def isotropic_part(value: Expr) -> Expr:
    """The mean of a tensor's diagonal, or a scalar as it is."""
    return fd.tr(value) / value.ufl_shape[0] if value.ufl_shape else value


def row_curl(rows: Expr) -> Expr:
    """The tensor whose rows are the curls of some scalars in 2D, or of a tensor's rows in 3D."""
    if rows.ufl_shape == (2,):
        return fd.as_tensor([[rows[i].dx(1), -rows[i].dx(0)] for i in range(2)])
    return fd.as_tensor([fd.curl(rows[i, :]) for i in range(3)])


def skew_entries(mesh: fd.MeshGeometry, family: str, degree: int) -> WithGeometry:
    """The space of the entries above a skew tensor's diagonal: one in 2D, and three in 3D."""
    entries = fd.FunctionSpace if mesh.topological_dimension == 2 else fd.VectorFunctionSpace
    return entries(mesh, family, degree)


def skew_tensor(upper: Expr) -> Expr:
    """The skew tensor with these entries above its diagonal."""
    if upper.ufl_shape == ():
        return fd.as_tensor([[0, upper], [-upper, 0]])
    xy, xz, yz = upper
    return fd.as_tensor([[0, xy, xz], [-xy, 0, yz], [-xz, -yz, 0]])


def trace_free(name: str, mesh: fd.MeshGeometry, k: int) -> Field:
    """A field of discontinuous tensors of degree k without a trace.

    Its symmetric and skew parts have a space each, since a viscous stress sees only the first.
    """
    count = 2 if mesh.topological_dimension == 2 else 5

    def combine(symmetric: Expr, skew: Expr) -> Expr:
        if count == 2:
            xx, xy = symmetric
            return fd.as_tensor([[xx, xy], [xy, -xx]]) + skew_tensor(skew)
        xx, yy, xy, xz, yz = symmetric
        return fd.as_tensor([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]]) + skew_tensor(skew)

    spaces = fd.VectorFunctionSpace(mesh, "DG", k, dim=count), skew_entries(mesh, "DG", k)
    return Field(name, spaces, combine)


def tangential(value: Expr, normal: Expr) -> Expr:
    """A vector's part along a facet, or a gradient's derivatives along it."""
    return fd.dot(value, fd.Identity(len(normal)) - fd.outer(normal, normal))
