"""The class that the Biot paper's examples are written with."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.biot.material import Material
from threefold.problems.fem.multiplier import surface_of
from threefold.problems.mesh.domain import Domain, domain_of, refuse_missing_tags
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Variant
from threefold.studies.inputs.system_study import Function, SystemStudy, described

from .manufactured import InL2, Manufactured, Meshes, strain_of
from .parameters import read_material, warn_of_locking
from .published import EXAMPLES, SYMBOLS, with_published_data

_log = logging.getLogger("threefold")
# The paper's; two that fail, on the bulk's own facets with the ends fixed or free; and none.
MULTIPLIERS = ("coarse", "fine", "fine-free", "none")
_NUMBERS = ("lame", "shear", "biot", "storage")


@dataclass(frozen=True, kw_only=True)
class BiotStudy(SystemStudy):
    """Biot's equations with an exact solution, from which the data follow.

    The displacement and the normal flux are given on Γ, and the traction and the pressure on the
    rest of the boundary. As in the paper, the flux's condition has a multiplier on a coarser mesh,
    which is zero at the ends of Γ. It stands for the pressure, so it cannot converge unless that is
    zero there too. `--set multiplier=none` imposes the flux without one, as every adaptive study
    and every study in time does.

    Args:
        displacement: The exact displacement.
        pressure: The exact pressure.
        gamma: The tags of Γ.
        multiplier_mesh: Like `mesh`, and gives the mesh whose Γ the multiplier is on. By default
            that is `mesh` with half as many cells a side.
        lame: Lamé's λ. This and the next four are the defaults of `--set`.
        shear: The shear modulus μ.
        biot: Biot's coefficient.
        storage: The storage c₀.
        mobility: κ: a number, or a law of `x`, `strain` and `pressure` that gives a scalar or a
            symmetric tensor.
        errors_in_l2: Measure the errors in L² alone, and divide the flux's by the mobility.
        axisymmetric: The mesh is the section of a body of revolution, with the radius `x[0]`. A
            law's `strain` is then 3 by 3. Such a study has no multiplier, and no `peers`.
    """

    displacement: Function
    pressure: Function
    gamma: Sequence[int]
    multiplier_mesh: Callable[[int], fd.MeshGeometry] | None = None
    lame: float = 1.0
    shear: float = 1.0
    biot: float = 0.1
    storage: float = 0.1
    mobility: float | Function = 1.0
    errors_in_l2: bool = False
    axisymmetric: bool = False

    _EXAMPLES, _SYMBOLS, _ELEMENTS = EXAMPLES, SYMBOLS, {"peers": 0, "afw": 0, "cgg": 1}

    def _read_parameters(self, settings: Section) -> dict[str, Any]:
        defaults = {name: described(getattr(self, name)) for name in (*_NUMBERS, "mobility")}
        material = read_material(settings, defaults, also=["multiplier"])
        multiplier = settings.choice("multiplier", MULTIPLIERS, "coarse")
        return material if multiplier == "coarse" else material | {"multiplier": multiplier}

    @property
    def _elements(self) -> Mapping[str, int]:
        return {n: k for n, k in self._ELEMENTS.items() if n != "peers" or not self.axisymmetric}

    def _made_from(self, domain: Domain) -> Meshes:
        domain = replace(self._with_gamma("mesh", domain.mesh), axisymmetric=self.axisymmetric)
        return Meshes(domain, list(map(str, self.gamma)), None)

    def _meshes(self, size: int) -> Meshes:
        if self.axisymmetric:
            return self._made_from(self._domain(size))
        if self.cells is None and not self.multiplier_mesh:
            raise InputError("multiplier_mesh: is needed where mesh is given the level")
        bulk, names = self._with_gamma("mesh", self.mesh(size)), list(map(str, self.gamma))
        coarse = self.multiplier_mesh or (lambda cells: self.mesh(max(cells // 2, 1)))
        surface = surface_of(self._with_gamma("multiplier_mesh", coarse(size)), names)
        return Meshes(bulk, names, surface)

    def _with_gamma(self, what: str, mesh: Any) -> Domain:
        domain = domain_of(mesh, what)
        refuse_missing_tags(f"gamma: in {what}", self.gamma, mesh, "Face Sets")
        on_gamma = domain.facets.tagged(self.gamma)
        if not (anywhere(mesh.comm, on_gamma) and anywhere(mesh.comm, ~on_gamma)):
            raise InputError("gamma: must be a part of the boundary, and not the whole of it")
        return domain

    def _meshes_by_name(self, meshes: Meshes) -> dict[str, fd.MeshGeometry]:
        return {"mesh": meshes.domain.mesh}

    def _pose(self, meshes: Meshes, variant: Variant) -> Posed:
        assert variant.element is not None
        _warn_of_locking(variant.element, variant.parameters["lame"], variant.parameters["shear"])
        kind = variant.parameters.get("multiplier", "coarse" if meshes.multiplier_mesh else "none")
        if kind != "none" and not meshes.multiplier_mesh:
            raise InputError(
                "--set: multiplier: a study that is adaptive, in time or axisymmetric has none"
            )
        meshes, x = (
            _with_multiplier(meshes, kind, variant),
            fd.SpatialCoordinate(meshes.domain.mesh),
        )

        def pressure(x: Expr) -> Expr:
            return self._value("pressure", variant, (), x=x)

        def mobility(fields: Mapping[str, Expr]) -> Expr:
            own = {name: fields[name] for name in ("strain", "pressure")}
            return self._law("mobility", variant, x=x, **own)

        u = self._value("displacement", variant, x.ufl_shape, x=x)
        numbers = {name: variant.constant(name) for name in _NUMBERS}
        state = {"strain": strain_of(u, meshes.domain), "pressure": pressure(x)}
        material = Material.isotropic(**numbers, mobility=mobility(state))
        exact = (InL2 if self.errors_in_l2 else Manufactured)(
            meshes, material, lambda _: u, pressure
        )
        data = exact.data(
            variant.element, variant.degree, kind != "none", self._rate if self._steps else None
        )
        data, multiplier = (
            replace(data, mobility_law=mobility),
            data.weak_flux and data.weak_flux.multiplier,
        )
        if multiplier and multiplier.misses_at_rim(pressure):
            _warn_of_the_ends()
        if variant.as_published:
            data = with_published_data(data, exact.sigma, self.paper != "Example 2")
        # The tables count phi even where it is zero.
        unsolved = multiplier.dimension if multiplier and not data.weak_flux else 0
        return exact.posed(data.problem(), unsolved)


def _with_multiplier(meshes: Meshes, kind: str, variant: Variant) -> Meshes:
    if kind == "none" and variant.as_published:
        raise InputError("--set: multiplier: the paper has one, so none cannot be --as-published")
    if kind in ("coarse", "none"):
        return meshes
    if kind == "fine-free" and not variant.inf_sup:
        # MUMPS would report success.
        raise InputError("--set: multiplier: fine-free is singular, so it is only for --inf-sup")
    own_facets = surface_of(meshes.domain, meshes.gamma)
    return replace(meshes, multiplier_mesh=own_facets, free_ends=kind == "fine-free")


# Each warning is given once, for all the levels of a study.
_warn_of_locking = cache(warn_of_locking)


@cache
def _warn_of_the_ends() -> None:
    _log.warning(
        "warning: the exact pressure is not zero at the ends of Gamma, where the paper's "
        "multiplier is. So the multiplier cannot converge, and the other fields lose their rates; "
        "change the pressure, or --set multiplier=none"
    )
