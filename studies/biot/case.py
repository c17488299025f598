"""Translates a case file's keys into a Biot problem."""

import logging

from threefold.problems.biot.formulation import Biot, Scheme
from threefold.problems.fem.integrals import integrals
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.domain import Domain
from threefold.studies.formulas.terms import Formula, as_formula, uses_of
from threefold.studies.inputs.boundaries import Boundaries, conditions_of
from threefold.studies.inputs.conditioning import ill_conditioned
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics.initial_state import Initial
from threefold.studies.inputs.physics.materials import MOBILITY_KEYS
from threefold.studies.inputs.physics.skeleton import SKELETON_KEYS
from threefold.studies.inputs.physics.solid_elements import read_discretization, warn_of_flat_cells
from threefold.studies.inputs.physics.solids import SOLID_KEYS, solid_conditions
from threefold.studies.inputs.physics.stages import STAGE_KEYS, read_stages
from threefold.studies.inputs.posed_case import PosedCase, titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from .drainage import FLUID_KEYS, Drainage
from .inner_drainage import InnerDrainage
from .material import read_material
from .parameters import COUPLING, warn_of_locking
from .pressure_checks import PressureChecks
from .short_steps import ShortSteps
from .wells import read_wells

_log = logging.getLogger("threefold")
_MATERIAL = (*SKELETON_KEYS, *COUPLING, *MOBILITY_KEYS)
_SOURCE, _REGIONAL = ("body_force", "fluid", "fluid_weight"), (*STAGE_KEYS, "k0", "pressure")


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    """Reads a case's keys, and poses its problem on `domain`. Collective."""
    element, degree = read_discretization(case, domain)
    medium = Medium(case, domain, values, _MATERIAL, _SOURCE, degree, _REGIONAL)
    initial = Initial(case.section("initial"), medium, element, ("pressure", "stress"))
    own, stages = read_material(medium, initial.state), read_stages(medium)
    material, lame, shear = own.material, own.skeleton.lame, own.skeleton.shear
    body_force, source = medium.vector("body_force"), medium.ufl(medium.source("fluid"))
    wells = read_wells(case.section("well"), medium, material.mobility)
    boundaries = Boundaries.of_case(case, medium, SOLID_KEYS + FLUID_KEYS)
    solid, fluid = solid_conditions(boundaries), Drainage(boundaries, material.mobility)
    inside = InnerDrainage(case, medium)
    fluid_weight = medium.vector("fluid_weight") if medium.layers.giving("fluid_weight") else None
    initial.check_values()
    pressure_checks = PressureChecks(
        medium, own, conditions_of(solid), fluid, inside, wells, stages
    )
    data = Biot(
        domain,
        material,
        element,
        degree,
        body_force,
        source,
        conditions_of(solid),
        fluid.conditions,
        steady=not values.transient,
        fluid_weight=fluid_weight,
        mobility_law=own.law,
        resistance=fluid.resistance,
        wells=wells,
        initial=initial.state,
        ill_conditioned=ill_conditioned(medium, own.mobility, shear),
        stores=pressure_checks.stores,
        rate_of=values.rate_of,
        drains=inside.drains,
        given_pressure=inside.given,
        stages=stages,
    )
    problem = (scheme := Scheme(data)).problem()
    if problem.initial:
        # The values are still those of t = 0, at which that problem is solved.
        pressure_checks.check_equilibrium()
        for check in problem.checks:
            check()
    if not pressure_checks.may_change:
        pressure_checks.check()

    def warn() -> None:
        warn_of_locking(element, medium.greatest(lame / shear), 1)
        warn_of_flat_cells(element, domain)
        if fluid.pressure_varies or "pressure" in case.section("initial"):
            _warn_of_weightless_fluid(medium, data)
        _warn_of_total_laws(as_formula(lame + shear), own.biot, own.storage)
        initial.note_imbalance(scheme.body)

    reviews = [
        check
        for key in ("mobility", "permeability")
        for check in medium.law_checks(key, scheme.mobility)
    ]
    if values.transient and "adapt" not in case:
        capacity = as_formula(own.storage + own.biot * own.biot / (lame + 2 * shear))
        drained = fluid.drained, own.mobility, capacity
        reviews.append(ShortSteps(problem, values, *drained, initial.state).review)
    pictures = ["pressure", "displacement", "flux", "effective_stress"]
    return PosedCase(
        problem,
        domain,
        [[*solid, *fluid.described]],
        titled(*pictures, "plastic_strain" if material.strength else "fluid_content"),
        warn,
        checks=[pressure_checks.check] if pressure_checks.may_change else [],
        reviews=reviews,
    )


def _warn_of_weightless_fluid(medium: Medium, data: Biot) -> None:
    if data.fluid_weight is not None or not medium.layers.giving("body_force"):
        return
    if integrals(data.domain.geometry, [magnitude(data.body_force)], 2)[0]:
        _log.warning(
            "warning: the body has a weight but its fluid has none, so a hydrostatic pressure "
            "will drain away; give source.fluid_weight, as zero if that is meant"
        )


def _warn_of_total_laws(stiffness: Formula, biot: Formula, storage: Formula) -> None:
    """Warns of a coefficient that changes in time, which may be meant incrementally."""
    laws = {
        "the stiffness": (stiffness, "strain that the body already has"),
        "biot": (biot, "stress and the fluid content that it already has"),
        "storage": (storage, "pressure of the fluid that is already stored"),
    }
    for name, (formula, changed) in laws.items():
        if "t" in uses_of(formula):
            _log.warning(
                "warning: %s changes in time, and the law is total, not incremental, so a new "
                "value also changes the %s",
                name,
                changed,
            )
