"""Translates a case file's keys into a Boussinesq problem."""

from dataclasses import replace
from functools import partial

import firedrake as fd

from threefold.problems.boussinesq.formulation import Boussinesq, Scheme
from threefold.problems.boussinesq.temperature import for_scheme
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import barycentric
from threefold.problems.physics import net_flow
from threefold.studies.inputs.boundaries import (
    Boundaries,
    DescribedCondition,
    conditions_of,
    key_and_value,
)
from threefold.studies.inputs.initial_values import initial_value
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics.flows import flow_condition
from threefold.studies.inputs.places import Place
from threefold.studies.inputs.posed_case import PosedCase, read_degree, titled
from threefold.studies.inputs.ranges import DEFINITE, NOT_NEGATIVE, POSITIVE
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from . import SYSTEM

_MATERIAL, _SOURCE = ("viscosity", "conductivity", "buoyancy"), ("body_force", "heat")
_FLOW, _HEAT_KINDS = ("velocity", "traction"), ("temperature", "heat_flux", "heat_transfer")
_HEAT = (*_HEAT_KINDS, "outside_temperature")


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    """Reads a case's keys, and poses its problem on a barycentric split of `domain`. Collective."""
    discretization = case.section("discretization").allow("degree")
    least = domain.dimension - 1
    if (degree := read_degree(case, least)) < least:
        cause = f"{degree} is unstable for boussinesq in {least + 1}D; it needs at least {least}"
        raise discretization.error("degree", cause)
    domain = barycentric(domain)
    medium = Medium(case, domain, values, _MATERIAL, _SOURCE, degree)
    viscosity = medium.formula("viscosity", POSITIVE, laws=SYSTEM.law_variables)
    shapes = [(), values.tensor]
    conductivity = medium.formula("conductivity", DEFINITE, shapes, laws=["temperature"])
    buoyancy = medium.value("buoyancy", shapes=[values.vector])
    source = medium.ufl(medium.source("heat"))
    boundaries = Boundaries.of_case(case, medium, _FLOW + _HEAT)
    flow = boundaries.assign(
        _FLOW, partial(flow_condition, boundaries, _FLOW), "no slip", Given.TRACE
    )
    heat = boundaries.assign(_HEAT, partial(_heat_condition, boundaries), "insulated")
    initial = case.section("initial").allow("velocity", "temperature")
    data = Boussinesq(
        domain,
        degree,
        lambda phi, rate: medium.ufl(viscosity, temperature=phi, shear_rate=rate),
        lambda phi: medium.ufl(conductivity, temperature=phi),
        buoyancy,
        medium.vector("body_force"),
        source,
        conditions_of(flow),
        conditions_of(heat),
        evolving=True,
        initial_velocity=initial_value(initial, "velocity", medium, degree, values.vector),
        initial_temperature=initial_value(initial, "temperature", medium, degree),
    )
    scheme = Scheme(for_scheme(data, boundaries.changing("velocity") if values.transient else None))

    def refuse_net_flow() -> None:
        outflow = net_flow.through_traces(domain, conditions_of(flow))
        outflow.refuse_unless_zero("pressure", "give a traction on a boundary")

    return PosedCase(
        scheme.problem(),
        domain,
        [[*flow, *heat]],
        titled("temperature", "velocity", "pressure", "heat_flux"),
        checks=values.as_checks(refuse_net_flow) if scheme.enclosed else [],
        reviews=[
            *medium.law_checks("viscosity", scheme.mu),
            *medium.law_checks("conductivity", scheme.conductivity),
        ],
        if_unstable="give [initial] a temperature with a small ripple in it",
    )


def _heat_condition(boundaries: Boundaries, place: Place) -> DescribedCondition:
    """Reads a temperature, a conducted flux, or a wall that passes heat to what is outside it."""
    section = place.section
    if section.one_of(*_HEAT_KINDS) != "heat_transfer":
        if "outside_temperature" in section:
            raise section.error("outside_temperature", "needs heat_transfer")
        return boundaries.scalar(place, "temperature", "heat_flux", -1)  # the scheme's is minus it
    transfer = boundaries.read(place, "heat_transfer", allowed=NOT_NEGATIVE, coefficient=True)
    outside, text = fd.Constant(0.0), "outside_temperature = 0"
    if "outside_temperature" in section:
        outside = boundaries.value(place, "outside_temperature")
        text = key_and_value(place, "outside_temperature")
    condition = Condition(place.mask, Given.NO_TRACE)
    if section.resolved["heat_transfer"] != 0:
        coefficient = boundaries.values.ufl(transfer.formula, boundaries.domain)
        condition = replace(condition, trace=outside, without_convection=True, transfer=coefficient)
    return DescribedCondition(condition, f"{key_and_value(place, 'heat_transfer')}, {text}")
