"""Poses a case file's Boussinesq problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.boussinesq.formulation import Boussinesq, Scheme
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import anywhere, total
from threefold.problems.mesh.refinement import barycentric
from threefold.studies.inputs import net_flow
from threefold.studies.inputs.boundaries import Boundaries, conditions_of
from threefold.studies.inputs.posed_case import ZERO_MEAN, PosedCase, Side, read_degree, titled
from threefold.studies.inputs.entries import POSITIVE
from threefold.studies.inputs.flows import flow_condition, refuse_drift
from threefold.studies.inputs.loose_pieces import pieces_given, refuse_loose_piece
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.places import read_boundaries
from threefold.studies.inputs.properties import DEFINITE
from threefold.studies.inputs.values import Values
from threefold.studies.inputs.section import Section, shown

TABLES = ()
_MATERIAL, _SOURCE = ("viscosity", "conductivity", "buoyancy"), ("body_force", "heat")
_FLOW, _HEAT = ("velocity", "traction"), ("temperature", "heat_flux")


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    discretization, least = case.section("discretization").allow("degree"), domain.dimension - 1
    if (degree := read_degree(case, least)) < least:
        cause = f"{degree} is unstable for boussinesq in {least + 1}D; it needs at least {least}"
        raise discretization.error("degree", cause)
    domain = barycentric(domain)
    medium = Medium(case, domain, values, _MATERIAL, _SOURCE, degree)
    viscosity = medium.formula("viscosity", POSITIVE, laws=["temperature", "shear_rate"])
    conductivity = medium.value("conductivity", DEFINITE, [(), values.tensor])
    buoyancy, source = (
        medium.value("buoyancy", shapes=[values.vector]),
        medium.ufl(medium.source("heat")),
    )
    boundaries = Boundaries(read_boundaries(case, domain, _FLOW + _HEAT), domain, values, degree)
    flow = boundaries.assign(
        _FLOW, partial(flow_condition, boundaries, _FLOW), "no slip", Given.TRACE
    )
    # The scheme's flux is minus the heat's.
    heat = boundaries.assign(_HEAT, lambda place: boundaries.scalar(place, *_HEAT, -1), "insulated")
    refuse_drift(case, domain, conditions_of(flow))
    for unknown, held in (
        ("temperature", pieces_given(domain, conditions_of(heat), Given.TRACE)),
        ("pressure", pieces_given(domain, conditions_of(flow), Given.NO_TRACE)),
    ):
        refuse_loose_piece(case, domain, held, f"nothing fixes the {unknown}")

    # The scheme's error grows with the temperature itself, so it is given the difference from this.
    reference = fd.Constant(_mean_given(domain, conditions_of(heat)))
    crossed, notes = _crossed(domain, conditions_of(flow)), []
    conditions = [
        part
        for each in conditions_of(heat)
        for part in _for_scheme(domain, each, crossed, reference)
    ]
    if all(each.given is Given.NO_TRACE for each in conditions):
        conditions.append(pin := _level(case, domain, conditions, source, crossed))
        place = shown(total(domain.mesh.comm, domain.facets.centroids[pin.facets]).tolist())
        notes.append(f"no boundary fixes the temperature, so it is taken as 0 at {place}")
    scheme = Scheme(
        Boussinesq(
            domain,
            degree,
            lambda phi, rate: medium.ufl(viscosity, temperature=phi + reference, shear_rate=rate),
            conductivity,
            buoyancy,
            medium.vector("body_force") + reference * buoyancy,
            source,
            conditions_of(flow),
            conditions,
        )
    )
    if scheme.free_mode:
        terms = net_flow.through_traces(domain, conditions_of(flow))
        net_flow.refuse_net_outflow(case, terms, "pressure", "give a traction on a boundary")
        notes.append(ZERO_MEAN)
    problem = scheme.problem()
    problem = replace(problem, outputs={**problem.outputs, "temperature": scheme.phi + reference})

    def facet_integrals(_: fd.Cofunction) -> dict[str, np.ndarray]:
        integrals = scheme.boundary_integrals()
        return integrals | {
            "carried_heat": integrals["carried_heat"] + float(reference) * integrals["flux"]
        }

    side = Side(domain, [*flow, *heat], facet_integrals)
    pictures = titled("temperature", "velocity", "pressure", "heat_flux")
    reviews = medium.law_checks("viscosity", scheme.mu)
    return PosedCase(problem, domain, [side], pictures, notes, reviews=reviews)


def _mean_given(domain: Domain, conditions: Sequence[Condition]) -> float:
    sums, facets = np.zeros(2), domain.facets
    for condition in conditions:
        if condition.trace is not None:
            both = facets.integrals({"": fd.as_vector([condition.trace, 1])}, net_flow.DEGREE)[""]
            sums += total(domain.mesh.comm, both[condition.facets])
    return sums[0] / sums[1] if sums[1] else 0.0


def _crossed(domain: Domain, flow: Sequence[Condition]) -> np.ndarray:
    """The facets through which fluid may pass."""
    crossed, n = ~domain.whole_boundary, fd.FacetNormal(domain.mesh)
    for condition in flow:
        if condition.given is Given.NO_TRACE:
            crossed |= condition.facets
        elif (u := condition.trace) is not None:
            squares = {"across": fd.dot(u, n) ** 2, "whole": fd.dot(u, u)}
            across, whole = domain.facets.integrals(squares, net_flow.DEGREE).values()
            crossed |= condition.facets & (across > 1e-20 * whole)
    return crossed


def _for_scheme(
    domain: Domain, condition: Condition, crossed: np.ndarray, reference: Expr
) -> list[Condition]:
    if condition.trace is not None:
        return [replace(condition, trace=condition.trace - reference)]
    parts = [
        replace(condition, facets=condition.facets & ~crossed),
        replace(condition, facets=condition.facets & crossed, without_convection=True),
    ]
    return [part for part in parts if anywhere(domain.mesh.comm, part.facets)]


def _level(
    case: Section, domain: Domain, heat: Sequence[Condition], source: Expr, crossed: np.ndarray
) -> Condition:
    """Fixes the temperature at one wall facet, if the heat that enters also leaves."""
    terms = net_flow.through_fluxes(domain, heat, sign=-1) + net_flow.from_source(domain, source)
    advice = "give a temperature on a boundary"
    heated = any(size for _, size in terms)
    if not anywhere(domain.mesh.comm, ~crossed) or (heated and anywhere(domain.mesh.comm, crossed)):
        raise case.error("boundary", f"nothing fixes the temperature; {advice}")
    net_flow.refuse_net_outflow(case, terms, "temperature", advice)
    return net_flow.pin(domain, ~crossed)
