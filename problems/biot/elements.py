"""Stable elements for elasticity with weakly imposed symmetry."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ..errors import InputError
from ..fields import Field


@dataclass(frozen=True)
class SolidFields:
    strain: Field
    stress: Field
    displacement: Field
    rotation: Field


def row_curl(bubbles: Expr) -> Expr:
    """The tensor whose rows are the curls of the rows of `bubbles`."""
    if bubbles.ufl_shape == (2,):
        return fd.as_tensor([[bubbles[i].dx(1), -bubbles[i].dx(0)] for i in range(2)])
    return fd.as_tensor([fd.curl(bubbles[i, :]) for i in range(3)])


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


def peers(mesh: fd.MeshGeometry, k: int) -> SolidFields:
    """The paper's (5.1) and (5.2): RT_k and P_k, each with the curls of bubbles."""
    if k > 1:
        raise InputError(
            f"degree {k} is not available with peers, whose bubbles are independent of its "
            "polynomials only for degrees 0 and 1; use the element afw"
        )
    dimension = mesh.topological_dimension
    rows = fd.VectorFunctionSpace if dimension == 2 else fd.TensorFunctionSpace
    bubbles = rows(mesh, "B", dimension + 1 + k)

    def enriched(polynomial: Expr, bubble: Expr) -> Expr:
        return polynomial + row_curl(bubble)

    return SolidFields(
        Field("strain", (fd.TensorFunctionSpace(mesh, "DG", k), bubbles), enriched),
        Field("stress", (fd.VectorFunctionSpace(mesh, "RT", k + 1), bubbles), enriched),
        Field("displacement", (fd.VectorFunctionSpace(mesh, "DG", k),)),
        _rotation(mesh, "CG", k + 1),
    )


def arnold_falk_winther(mesh: fd.MeshGeometry, k: int) -> SolidFields:
    """BDM_k+1 rows. C maps the strain space into itself, so this element does not lock."""
    return SolidFields(
        Field("strain", (fd.TensorFunctionSpace(mesh, "DG", k + 1),)),
        Field("stress", (fd.VectorFunctionSpace(mesh, "BDM", k + 1),)),
        Field("displacement", (fd.VectorFunctionSpace(mesh, "DG", k),)),
        _rotation(mesh, "DG", k),
    )


def _rotation(mesh: fd.MeshGeometry, family: str, degree: int) -> Field:
    entries = fd.FunctionSpace if mesh.topological_dimension == 2 else fd.VectorFunctionSpace
    return Field("rotation", (entries(mesh, family, degree),), skew_tensor)


ELEMENTS: dict[str, Callable[[fd.MeshGeometry, int], SolidFields]] = {
    "peers": peers,
    "afw": arnold_falk_winther,
}
