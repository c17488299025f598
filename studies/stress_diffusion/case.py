"""Poses a case file's stress-assisted diffusion problem."""

import firedrake as fd

from threefold.problems.conditions import Condition, Given
from threefold.problems.domain import Domain
from threefold.problems.stress_diffusion.formulation import Law, Scheme, Solid, StressDiffusion
from threefold.studies.runner.cases import properties
from threefold.studies.runner.cases.boundaries import Boundaries, Stated, conditions_of, stating
from threefold.studies.runner.cases.case import PosedCase, Side, read_degree, titled
from threefold.studies.runner.cases.loose_pieces import refuse_unfixed_piece
from threefold.studies.runner.cases.medium import Medium
from threefold.studies.runner.cases.places import Place, read_boundaries
from threefold.studies.runner.cases.values import Values
from threefold.studies.runner.materials import ELASTIC_KEYS
from threefold.studies.runner.section import Section
from threefold.studies.runner.terms import Formula, uses_of

TABLES = ()
_LAWS = ("stress", "pseudostress", "displacement", "concentration")
_SPECIES = ("concentration", "flux")


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    case.section("discretization").allow("degree")
    degree = read_degree(case, 1 if domain.dimension == 2 else 0)
    medium = Medium(case, domain, values, [*ELASTIC_KEYS, "diffusivity"], ["body_force", "species"])
    lame, shear = properties.lame_constants(medium)
    diffusivity = medium.formula(
        "diffusivity", properties.DEFINITE, [(), values.tensor], laws=_LAWS
    )
    force = medium.formula("body_force", None, [values.vector], [0] * domain.dimension, _LAWS)
    source = medium.formula("species", default=0, laws=_LAWS)
    boundaries = Boundaries(
        read_boundaries(case, domain, ["displacement", *_SPECIES]), domain, values
    )

    def displaced(place: Place) -> Stated:
        value = boundaries.unless_zero(place, "displacement", values.vector)
        return Stated(Condition(place.mask, Given.TRACE, value), stating(place, "displacement"))

    def law(formula: Formula) -> Law:
        return lambda state: medium.ufl(formula, **state)

    solid = boundaries.assign(["displacement"], displaced, "fixed", Given.TRACE)
    species = boundaries.assign(
        _SPECIES, lambda place: boundaries.scalar(place, *_SPECIES), "no flux"
    )
    if "concentration" not in uses_of(source):
        if all(each.given is Given.NO_TRACE for each in conditions_of(species)):
            raise case.error("boundary", "nothing fixes the concentration; give one on a boundary")
        refuse_unfixed_piece(case, domain, conditions_of(species), "concentration")
    scheme = Scheme(
        StressDiffusion(
            domain,
            degree,
            Solid(medium.ufl(lame), medium.ufl(shear), fd.Constant(-medium.greatest(-shear))),
            force_law=law(force),
            source_law=law(source),
            diffusivity=law(diffusivity),
            body_force=fd.Constant([0] * domain.dimension),
            species=fd.Constant(0),
            solid_conditions=conditions_of(solid),
            species_conditions=conditions_of(species),
        )
    )
    side = Side(domain, [*solid, *species], scheme.boundary_integrals)
    return PosedCase(
        scheme.problem(), domain, [side], titled("concentration", "displacement", "stress")
    )
