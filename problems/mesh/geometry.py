"""The measures, differential operators and rigid motions of a mesh's coordinate system.

Every form takes them from here, so another coordinate system needs only another such class.
"""

from dataclasses import dataclass
from itertools import combinations

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from .quadrature import Rule, symmetric_rule

# UFL's estimate of a form's degree is exact if its materials are constant, but a short formula for
# a material can make the estimate any size.
_DEGREE_LIMIT = {"max_quadrature_degree": 24}


@dataclass(frozen=True)
class Geometry:
    """Cartesian coordinates. In 2D the body has unit thickness."""

    mesh: fd.MeshGeometry

    @property
    def dimension(self) -> int:
        return self.mesh.topological_dimension

    @property
    def normal(self) -> Expr:
        """The outward unit normal."""
        return fd.FacetNormal(self.mesh)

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
