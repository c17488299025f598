"""The measures, differential operators and rigid motions of a mesh's coordinate system.

Every form takes them from here, so one form serves plane, solid and axisymmetric bodies.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from .quadrature import Rule, symmetric_rule

# UFL's estimate of a form's degree is exact if its materials are constant, but a short formula for
# a material can make the estimate any size.
_DEGREE_LIMIT = {"max_quadrature_degree": 24}


@dataclass(frozen=True)
class Geometry:
    """Cartesian coordinates. In 2D the body has unit thickness."""

    axisymmetric: ClassVar[bool] = False

    mesh: fd.MeshGeometry

    @property
    def dimension(self) -> int:
        return self.mesh.topological_dimension

    @property
    def tensor_size(self) -> int:
        """The number of directions in which a body can strain."""
        return self.dimension

    @property
    def normal(self) -> Expr:
        """The outward unit normal."""
        return fd.FacetNormal(self.mesh)

    @property
    def plain(self) -> "Geometry":
        """The mesh's own geometry, without any weight."""
        return Geometry(self.mesh)

    def weighted(self, value: Expr) -> Expr:
        """A value times the weight of the measures. An H(div) field's unknown is such a product."""
        return value

    def unweighted(self, product: Expr) -> Expr:
        """The inverse of `weighted`."""
        return product

    def weights(self, points: np.ndarray) -> np.ndarray:
        """The body's volume for each unit of the mesh's, at `points` (..., axis). It is linear."""
        return np.ones(points.shape[:-1])

    def degree_for(self, degree: int) -> int:
        """The degree of the rule that `dx` takes for an integrand of this degree, up to 5 in 3D."""
        return 5 if self.dimension == 3 else degree

    def dx(self, rule: Rule | None = None) -> fd.Measure:
        """The measure of cells. Without a `rule`, it integrates polynomial terms exactly."""
        if rule is None:
            return fd.dx(self.mesh, metadata=_DEGREE_LIMIT)
        if isinstance(rule, int) and self.mesh.ufl_cell().is_simplex:
            rule = symmetric_rule(self.dimension, rule)
        if isinstance(rule, int):
            return fd.dx(self.mesh, degree=rule)
        # The degree is not used, but without one TSFC warns of its own estimate.
        return fd.dx(self.mesh, scheme=rule, degree=0)

    def ds(self, degree: int | None = None) -> fd.Measure:
        """The measure of boundary facets. Without a `degree`, it is exact as `dx` is."""
        if degree is None:
            return fd.ds(self.mesh, metadata=_DEGREE_LIMIT)
        return fd.ds(self.mesh, degree=degree)

    def dS(self, degree: int) -> fd.Measure:  # noqa: N802 (UFL's name)
        """The measure of the facets between cells."""
        return fd.dS(self.mesh, degree=degree)

    def grad(self, field: Expr) -> Expr:
        return fd.grad(field)

    def div(self, field: Expr) -> Expr:
        """The divergence of a vector, or of each row of a tensor."""
        return fd.div(field)

    def div_of_weighted(self, product: Expr) -> Expr:
        """The same from the `weighted` field, but for the share of any hoop entry."""
        return self.unweighted(fd.div(product))

    def rigid_motions(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluates the translations, then the rotations about the origin, at `points`.

        `points` is (point, axis). Returns the displacements, and the entries above the diagonal of
        their rotation tensors. Both arrays are (motion, point, component).
        """
        count, dimension = points.shape
        planes = list(combinations(range(dimension), 2))
        moved = np.zeros((dimension + len(planes), count, dimension))
        rotation = np.zeros((dimension + len(planes), count, len(planes)))
        moved[:dimension] = np.eye(dimension)[:, None]
        for plane, (i, j) in enumerate(planes):
            moved[dimension + plane, :, i] = points[:, j]
            moved[dimension + plane, :, j] = -points[:, i]
            rotation[dimension + plane, :, plane] = 1
        return moved, rotation


@dataclass(frozen=True)
class Axisymmetric(Geometry):
    """A body of revolution, of which the mesh is a section: x is the radius, and y the axis.

    Integrals are over the whole ring. Vectors stay in the section, and so do gradients. A tensor's
    third direction is the hoop.

    The unknown of a stress or a flux is its product with the hoop's length. That keeps its
    divergence in the space of its multiplier, as in the plane. Otherwise tall cells near the axis
    would not be in balance at each point, and would get even the ground's own weight far wrong.
    """

    axisymmetric: ClassVar[bool] = True

    @property
    def tensor_size(self) -> int:
        return 3

    @property
    def radius(self) -> Expr:
        return fd.SpatialCoordinate(self.mesh)[0]

    def weighted(self, value: Expr) -> Expr:
        return 2 * np.pi * self.radius * value

    def unweighted(self, product: Expr) -> Expr:
        # Terms on the boundary are also evaluated on the axis, where their factor is zero.
        return product / (2 * np.pi * fd.max_value(self.radius, 1e-60))

    def weights(self, points: np.ndarray) -> np.ndarray:
        return 2 * np.pi * points[..., 0]

    def degree_for(self, degree: int) -> int:
        return degree + 1

    def dx(self, rule: Rule | None = None) -> "_Revolved":
        return _Revolved(self.radius, super().dx(rule + 1 if isinstance(rule, int) else rule))

    def ds(self, degree: int | None = None) -> "_Revolved":
        return _Revolved(self.radius, super().ds(None if degree is None else degree + 1))

    def dS(self, degree: int) -> "_Revolved":  # noqa: N802 (UFL's name)
        return _Revolved(self.radius("+"), super().dS(degree + 1))

    def div(self, field: Expr) -> Expr:
        """The divergence of a vector, or of the rows of a 3 by 3 tensor. It is for data."""
        if len(field.ufl_shape) == 1:
            return fd.div(field) + field[0] / self.radius
        rows = [self.div(fd.as_vector([field[i, 0], field[i, 1]])) for i in range(2)]
        return fd.as_vector([rows[0] - field[2, 2] / self.radius, rows[1]])

    def rigid_motions(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Only a translation along the axis leaves the hoops as they are."""
        moved, rotation = super().rigid_motions(points)
        return moved[1:2], rotation[1:2]


@dataclass(frozen=True)
class _Revolved:
    """A measure of the section, times the length of the hoop through each point."""

    radius: Expr
    measure: fd.Measure

    def __rmul__(self, integrand: Expr) -> Form:
        return 2 * np.pi * self.radius * integrand * self.measure
