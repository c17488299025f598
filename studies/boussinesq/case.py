"""Translates a case file's keys into a Boussinesq problem."""

from functools import partial

from threefold.problems.boussinesq.formulation import Boussinesq, Scheme
from threefold.problems.boussinesq.temperature import for_scheme
from threefold.problems.fem.conditions import Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import barycentric
from threefold.problems.physics import net_flow
from threefold.studies.inputs.boundaries import Boundaries, conditions_of
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics.flows import flow_condition
from threefold.studies.inputs.posed_case import PosedCase, read_degree, titled
from threefold.studies.inputs.ranges import DEFINITE, POSITIVE
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from . import SYSTEM

_MATERIAL, _SOURCE = ("viscosity", "conductivity", "buoyancy"), ("body_force", "heat")
_FLOW, _HEAT = ("velocity", "traction"), ("temperature", "heat_flux")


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
    conductivity = medium.value("conductivity", DEFINITE, [(), values.tensor])
    buoyancy = medium.value("buoyancy", shapes=[values.vector])
    source = medium.ufl(medium.source("heat"))
    boundaries = Boundaries.of_case(case, medium, _FLOW + _HEAT)
    flow = boundaries.assign(
        _FLOW, partial(flow_condition, boundaries, _FLOW), "no slip", Given.TRACE
    )
    # The scheme's flux is minus the heat's.
    heat = boundaries.assign(_HEAT, lambda place: boundaries.scalar(place, *_HEAT, -1), "insulated")
    data = Boussinesq(
        domain,
        degree,
        lambda phi, rate: medium.ufl(viscosity, temperature=phi, shear_rate=rate),
        conductivity,
        buoyancy,
        medium.vector("body_force"),
        source,
        conditions_of(flow),
        conditions_of(heat),
    )
    scheme = Scheme(for_scheme(data))
    if scheme.enclosed:
        outflow = net_flow.through_traces(domain, conditions_of(flow))
        outflow.refuse_unless_zero("pressure", "give a traction on a boundary")
    pictures = titled("temperature", "velocity", "pressure", "heat_flux")
    reviews = medium.law_checks("viscosity", scheme.mu)
    return PosedCase(scheme.problem(), domain, [[*flow, *heat]], pictures, reviews=reviews)
