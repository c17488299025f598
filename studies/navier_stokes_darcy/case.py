"""Translates a case file's keys into a Navier-Stokes/Darcy problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Given
from threefold.problems.fem.multiplier import FacetMultiplier
from threefold.problems.mesh.domain import Domain
from threefold.problems.navier_stokes_darcy.formulation import (
    Fluid,
    NavierStokesDarcy,
    Porous,
    Scheme,
)
from threefold.problems.navier_stokes_darcy.hydrostatics import Hydrostatics
from threefold.problems.navier_stokes_darcy.interface import INTERFACE, Subdomains, split
from threefold.problems.navier_stokes_darcy.pieces import refuse_loose_pieces
from threefold.problems.physics import net_flow
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import uses_of
from threefold.studies.inputs.boundaries import Boundaries, DescribedCondition, conditions_of
from threefold.studies.inputs.initial_values import initial_value
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics import case_materials
from threefold.studies.inputs.physics.flows import flow_condition
from threefold.studies.inputs.places import Place, boundaries_on, read_boundaries
from threefold.studies.inputs.posed_case import PosedCase, read_degree
from threefold.studies.inputs.ranges import NOT_NEGATIVE, POSITIVE, SEMIDEFINITE
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from . import FLOW_PICTURES, HIGHEST_DEGREE

_OF_POROUS = ("mobility", "permeability", "slip", "storage")
_MATERIAL, _SOURCE = ("viscosity", "density", "porous", *_OF_POROUS), ("body_force", "fluid")
_ON_FLUID = ("velocity", "traction", "pseudotraction")
# The scheme divides by the slip, so a slip length counts as at least this share of a cell.
_LEAST_SLIP = 1e-9


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    """Reads a case's keys, and poses its problem on the two parts of `domain`. Collective."""
    discretization = case.section("discretization").allow("degree")
    if (k := read_degree(case, 0)) > HIGHEST_DEGREE:
        cause = f"may be at most {HIGHEST_DEGREE} in navier-stokes-darcy, not {k}"
        raise discretization.error("degree", cause)
    domains = _split(case, Medium(case, domain, values, _MATERIAL, _SOURCE))
    free, bed = (
        Medium(case, part, values, _MATERIAL, _SOURCE, k)
        for part in (domains.fluid, domains.porous)
    )
    storage, storing = _storage(case, bed)
    stores = storage is not None
    on_fluid, on_porous = _conditions(case, domains, values, k, stores)
    initial = case.section("initial").allow("velocity", "pressure")
    if "pressure" in initial and not stores:
        raise initial.error("pressure", "needs [time], and a porous part with a storage")
    viscosity = free.formula("viscosity", POSITIVE, laws=["shear_rate"])

    def viscosity_at(rate: Expr) -> Expr:
        return free.ufl(viscosity, shear_rate=rate)

    at_rest = fd.Constant(0.0)
    least_slip = _LEAST_SLIP * fd.CellDiameter(domains.fluid.mesh) / viscosity_at(at_rest)
    fluid = Fluid(
        viscosity_at,
        free.value("density", NOT_NEGATIVE),
        _slip(domains, bed, least_slip),
        free.vector("body_force"),
        conditions_of(on_fluid),
        initial=initial_value(initial, "velocity", free, k, values.vector),
    )
    mobility = case_materials.mobility(bed, viscosity_laws=["shear_rate"])
    for medium in (free, bed) if "shear_rate" in uses_of(mobility) else (free,):
        _refuse_unbounded_viscosity(case, medium)
    porous = Porous(
        bed.ufl(mobility, shear_rate=at_rest),
        bed.ufl(bed.source("fluid", stored=stores)),
        conditions_of(on_porous),
        bed.vector("body_force"),
        storage,
        initial_value(initial, "pressure", bed, k),
    )
    refuse_loose_pieces(domains, fluid.conditions, porous.conditions, storing)
    still = Hydrostatics.under(domains, fluid.body_force)
    scheme = Scheme(NavierStokesDarcy(domains, k, fluid, porous, still, values.transient))

    def refuse_net_flow() -> None:
        outflow = net_flow.through_traces(domains.fluid, fluid.conditions)
        outflow += net_flow.through_fluxes(domains.porous, porous.conditions)
        outflow += net_flow.from_source(domains.porous, porous.source)
        outflow.refuse_unless_zero("pressure", "give a pressure on a boundary")

    return PosedCase(
        scheme.problem(),
        domain,
        [on_fluid, on_porous],
        FLOW_PICTURES,
        checks=values.as_checks(refuse_net_flow) if scheme.enclosed else [],
        reviews=free.law_checks("viscosity", scheme.viscosity),
    )


def _storage(case: Section, bed: Medium) -> tuple[Expr | None, np.ndarray]:
    """Reads the storage, which is None unless it acts, and masks the cells where it does."""
    if not bed.layers.giving("storage"):
        return None, ~bed.layers.everywhere
    storage = bed.formula("storage", NOT_NEGATIVE, default=0)
    if "t" in uses_of(storage):
        raise case.section("material").error("storage", "cannot change in time in this system")
    storing = (bed.in_cells(storage) > 0) & bed.values.transient
    return bed.ufl(storage) if anywhere(bed.domain.mesh.comm, storing) else None, storing


def _refuse_unbounded_viscosity(case: Section, medium: Medium) -> None:
    """Refuses a viscosity that is zero or infinite at rest.

    Newton's method starts from rest, and the porous part has the viscosity at rest.
    """
    viscosity = medium.formula("viscosity", POSITIVE, laws=["shear_rate"])
    at_rest = medium.in_cells(viscosity, shear_rate=0)
    if anywhere(medium.domain.mesh.comm, ~(np.isfinite(at_rest) & (at_rest > 0))):
        cause = "must be positive and finite at shear_rate = 0; add a plateau, as Carreau's law has"
        raise case.section("material").error("viscosity", cause)


def _split(case: Section, medium: Medium) -> Subdomains:
    """Cuts the mesh into its free fluid and its porous part, by the key `porous`."""
    porous, comm = medium.layers.flag("porous"), medium.domain.mesh.comm
    for region in medium.layers.regions:
        for key in (*_OF_POROUS, "fluid"):
            if key in region.section and not anywhere(comm, porous & region.mask):
                cause = "has no meaning in the free fluid; add porous = true"
                raise region.section.error(key, cause)
    if not (anywhere(comm, porous) and anywhere(comm, ~porous)):
        cause = "navier-stokes-darcy needs a region with porous = true, and free fluid beside it"
        raise case.error("region", cause)
    return split(medium.domain, porous)


def _conditions(
    case: Section, domains: Subdomains, values: Values, k: int, stores: bool
) -> tuple[list[DescribedCondition], list[DescribedCondition]]:
    """Reads the conditions on the fluid, and those on the porous part.

    A boundary may touch both parts. Its `pressure` then serves each that has no other key.
    """
    places = read_boundaries(case, domains.whole, (*_ON_FLUID, "pressure", "flux"))
    free, bed = (_touching(part, places) for part in (domains.fluid, domains.porous))
    for place in places:
        section, on_fluid = place.section, place.section.one_of(*_ON_FLUID)
        if on_fluid and place.name not in free:
            cause = "this boundary lies on the porous part alone; give pressure or flux"
            raise section.error(on_fluid, cause)
        if "flux" in section and place.name not in bed:
            cause = "this boundary lies on the free fluid alone; give a velocity"
            raise section.error("flux", cause)
        if (on_fluid or place.name not in free) and ("flux" in section or place.name not in bed):
            section.one_of("pressure", on_fluid or "flux")
    fluid = Boundaries(list(free.values()), domains.fluid, values, k)
    porous = Boundaries(list(bed.values()), domains.porous, values, k)

    def porous_condition(place: Place) -> DescribedCondition:
        if "flux" in place.section:
            return porous.flux(place, "flux", stored=stores)
        return porous.trace(place, "pressure")

    fluid_condition = partial(flow_condition, fluid, _ON_FLUID)
    in_fluid = fluid.assign((*_ON_FLUID, "pressure"), fluid_condition, "no slip", Given.TRACE)
    in_porous = porous.assign(("pressure", "flux"), porous_condition, "no flow")
    return _outer(domains.fluid, in_fluid, "fluid"), _outer(domains.porous, in_porous, "porous")


def _touching(part: Domain, places: Sequence[Place]) -> dict[str, Place]:
    """Returns the places that touch a part, less any facets on the interface."""
    outer = ~part.facets_of([INTERFACE])
    own = (replace(place, mask=place.mask & outer) for place in boundaries_on(part, places))
    return {place.name: place for place in own if anywhere(part.mesh.comm, place.mask)}


def _outer(
    part: Domain, described: Sequence[DescribedCondition], label: str
) -> list[DescribedCondition]:
    """Takes the interface out of a part's conditions, and puts `label` before their texts."""
    outer = ~part.facets_of([INTERFACE])
    return [
        DescribedCondition(
            replace(each.condition, facets=each.condition.facets & outer), f"{label}: {each.text}"
        )
        for each in described
    ]


def _slip(domains: Subdomains, bed: Medium, least: Expr) -> Expr:
    """Reads the slip on the porous side of the interface, and puts it on the fluid's facets."""
    wet, dry, values = domains.fluid, domains.porous, bed.values
    on_fluid, on_porous = (part.facets_of([INTERFACE]) for part in (wet, dry))
    slip = bed.formula("slip", SEMIDEFINITE, [(), values.tensor])
    source, target = FacetMultiplier(dry, on_porous, 0), FacetMultiplier(wet, on_fluid, 0)
    entries = [wet.facets.function(np.ones(len(on_fluid))) for _ in slip.flat]
    nodes = wet.facets.nodes(entries[0].function_space())[on_fluid, 0]

    def update() -> None:
        given = values.at(slip, dry.facets.centroids[on_porous], dry.facets.cells[on_porous])
        for entry, own in zip(entries, given.reshape(-1, slip.size).T, strict=True):
            entry.dat.data[nodes] = target.taken_from(source, own)

    if "t" in uses_of(slip):
        values.on_each_step(update)
    else:
        update()
    if not slip.shape:
        return fd.max_value(entries[0], least)
    rows = [entries[start:][: wet.dimension] for start in range(0, slip.size, wet.dimension)]
    return fd.as_tensor(rows) + least * fd.Identity(wet.dimension)
