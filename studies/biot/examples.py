"""What the Biot paper's examples have in common."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import firedrake as fd
from firedrake import as_vector, cos, pi, sin
from ufl.core.expr import Expr

from threefold.problems.biot.material import Material
from threefold.problems.fem.multiplier import surface_of
from threefold.problems.mesh.domain import box
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant

from .manufactured import Manufactured, Meshes
from .parameters import read_material, warn_of_locking
from .published import with_published_data

ELEMENTS = ("peers", "afw")
# The paper's, and two that fail: on the bulk's own facets, with its ends fixed or free.
MULTIPLIERS = ("coarse", "fine", "fine-free")


def unit_box(dimension: int, cells: int, multiplier_cells: int) -> Meshes:
    """Returns meshes of the unit square or cube, with Gamma on the sides through the origin."""
    gamma = ["xmin", "ymin", "zmin"][:dimension]
    bulk, coarse = (
        box([0] * dimension, [1] * dimension, [max(count, 1)] * dimension)
        for count in (cells, multiplier_cells)
    )
    return Meshes(bulk, gamma, surface_of(coarse, gamma))


def waves(x: Expr) -> Expr:
    """Returns the displacement of Examples 1 and 2."""
    return 0.05 * as_vector([cos(1.5 * pi * (x[0] + x[1])), sin(1.5 * pi * (x[0] - x[1]))])


def sines(x: Expr) -> Expr:
    """Returns the pressure of Examples 1 and 3."""
    value = sin(pi * x[0]) * sin(pi * x[1])
    return value if len(x) == 2 else value * sin(pi * x[2])


@dataclass(frozen=True)
class Example:
    """An exact solution, with the parameters of (6.1) and a mobility exp(`exponent`(x))."""

    displacement: Callable[[Expr], Expr]
    pressure: Callable[[Expr], Expr]
    exponent: Callable[[Expr], Expr]
    mobility: str  # the mobility's formula, as text for the reader
    pressure_vanishes_on_gamma: bool = True

    def read_parameters(self, settings: Section) -> dict[str, Any]:
        defaults = {"lame": 1, "shear": 1, "biot": 0.1, "storage": 0.1, "mobility": self.mobility}
        material = read_material(settings, defaults, also=["multiplier"])
        multiplier = settings.choice("multiplier", MULTIPLIERS, "coarse")
        return material if multiplier == "coarse" else material | {"multiplier": multiplier}

    def pose(self, meshes: Meshes, variant: Variant) -> Posed:
        assert variant.element is not None
        values = dict(variant.parameters)
        warn_once(variant)
        meshes = _with_multiplier(meshes, values.pop("multiplier", "coarse"), variant)
        mobility = values.pop("mobility")
        # A constant mobility has the same form as the paper's, so they share their kernels.
        factor, varies = (1.0, 1.0) if mobility == self.mobility else (mobility, 0.0)
        x = fd.SpatialCoordinate(meshes.domain.mesh)
        material = Material.isotropic(
            **{name: fd.Constant(value) for name, value in values.items()},
            mobility=fd.Constant(factor) * fd.exp(fd.Constant(varies) * self.exponent(x)),
        )
        exact = Manufactured(meshes, material, self.displacement, self.pressure)
        data = exact.data(variant.element, variant.degree)
        multiplier = data.weak_flux and data.weak_flux.multiplier
        if variant.as_published:
            data = with_published_data(data, exact.sigma, self.pressure_vanishes_on_gamma)
        problem = data.problem()
        # The tables count phi even where it is zero.
        unsolved = multiplier.dimension if multiplier and not data.weak_flux else 0
        return exact.posed(problem, unsolved)


def _with_multiplier(meshes: Meshes, name: str, variant: Variant) -> Meshes:
    if name == "coarse":
        return meshes
    if name == "fine-free" and not variant.inf_sup:
        # MUMPS would report success.
        raise InputError("--set: multiplier: fine-free is singular, so it is only for --inf-sup")
    own_facets = surface_of(meshes.domain, meshes.gamma)
    return replace(meshes, multiplier_mesh=own_facets, free_ends=name == "fine-free")


def warn_once(variant: Variant) -> None:
    """Warns if the element will lock, once for all the levels of a study."""
    _warn(variant.element, variant.parameters["lame"], variant.parameters["shear"])


_warn = cache(warn_of_locking)
