"""Stable elements for elasticity with weakly imposed symmetry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.fem.fields import Field
from threefold.problems.fem.tensors import row_curl, skew_entries, skew_tensor
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError


@dataclass(frozen=True)
class SolidFields:
    """The unknowns of a mixed solid. A tensor field may have a second space, of bubbles.

    In a body of revolution, its last space holds its hoop entry, which its value leaves out.
    """

    strain: Field
    stress: Field
    displacement: Field
    rotation: Field

    def __iter__(self) -> Iterator[Field]:
        return iter((self.strain, self.stress, self.displacement, self.rotation))

    @property
    def tensor_degree(self) -> int:
        """The degree of the polynomials that hold the strain and the stress."""
        first, *others = (space.ufl_element().degree() for space in self.stress.spaces)
        return int(max([first, *(degree - 1 for degree in others)]))


def peers(mesh: fd.MeshGeometry, k: int) -> SolidFields:
    """RT_k and P_k, each with the curls of bubbles.

    They are (5.1) and (5.2) of Bustos, Gatica, Ruiz-Baier and Venegas.
    """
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


def cockburn_gopalakrishnan_guzman(mesh: fd.MeshGeometry, k: int) -> SolidFields:
    """RT_k rows with bubbles that have no divergence, which together are BDFM_k+1.

    It has AFW's order with traces of one degree less. At k = 1 these are the very bubbles of "A new
    elasticity element made for enforcing weak stress symmetry"; above that there are a few more,
    which change neither its stability nor its order. The strain has AFW's space, or it would lock.
    """
    if k < 1:
        raise InputError(
            "degree 0 is not available with cgg, which starts at degree 1; use the element afw"
        )
    stress = Field("stress", (fd.VectorFunctionSpace(mesh, "BDFM", k + 1),))
    return replace(arnold_falk_winther(mesh, k), stress=stress)


def _rotation(mesh: fd.MeshGeometry, family: str, degree: int) -> Field:
    return Field("rotation", (skew_entries(mesh, family, degree),), skew_tensor)


ELEMENTS: dict[str, Callable[[fd.MeshGeometry, int], SolidFields]] = {
    "peers": peers,
    "afw": arnold_falk_winther,
    "cgg": cockburn_gopalakrishnan_guzman,
}


def solid_fields(domain: Domain, element: str, k: int) -> SolidFields:
    """One of the `ELEMENTS`, with a hoop strain and stress in P_k+1 if the body has them.

    Such a body cannot have bubbles.
    """
    plane = ELEMENTS[element](domain.mesh, k)
    if not domain.axisymmetric:
        return plane
    hoop = fd.FunctionSpace(domain.mesh, "DG", k + 1)

    def with_hoop(field: Field) -> Field:
        return Field(field.name, (*field.spaces, hoop), lambda *parts: field.combine(*parts[:-1]))

    stress = replace(plane.stress, combine=domain.geometry.unweighted)
    return replace(plane, strain=with_hoop(plane.strain), stress=with_hoop(stress))
