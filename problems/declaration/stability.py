"""What the inf-sup constants of a linear problem refer to: its multipliers, and its norms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ufl
from firedrake import curl, div, grad, inner
from firedrake.functionspaceimpl import WithGeometry
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.fields import Unknowns
from threefold.problems.mesh.geometry import Geometry

# The integrands of scalar products.
PRODUCTS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "L2": inner,
    "H1": lambda u, v: inner(u, v) + inner(grad(u), grad(v)),
    "H2": lambda u, v: inner(u, v) + PRODUCTS["H1"](grad(u), grad(v)),
    "Hdiv": lambda u, v: inner(u, v) + inner(div(u), div(v)),
    "Hcurl": lambda u, v: inner(u, v) + inner(curl(u), curl(v)),
}
_OF_SPACES = {ufl.HDiv: "Hdiv", ufl.HCurl: "Hcurl", ufl.H2: "H2"}


def natural_norm(space: WithGeometry) -> str:
    """The key in `PRODUCTS` of a space's own norm.

    H1 is taken cell by cell, so it also suits an element such as Crouzeix and Raviart's.
    """
    if space.finat_element.is_dg():
        return "L2"
    return _OF_SPACES.get(space.ufl_element().sobolev_space, "H1")


@dataclass(frozen=True)
class Stability:
    """Saddle-point levels and norms. Each form is a scalar product of unknowns with their tests."""

    # The multipliers of each saddle-point level, the innermost first. They constrain the fields
    # of earlier levels and of none. With no levels, the constant is that of the whole form.
    levels: Sequence[Sequence[str]]
    norms: Form
    # The fields that this has are in the norm halfway between it and `norms`, as H^1/2 is.
    stronger_norms: Form | None = None


def in_natural_norms(
    geometry: Geometry, unknowns: Unknowns, levels: Sequence[Sequence[str]] = ()
) -> Stability:
    """Puts each field in the norm of its Sobolev space."""
    products = [PRODUCTS[natural_norm(f.spaces[0])](*unknowns.with_test(f.name)) for f in unknowns]
    return Stability(levels, sum(products) * geometry.dx())
