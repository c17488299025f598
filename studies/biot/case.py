"""Translates a case file's keys into a Biot problem."""

import logging

from threefold.problems.biot.formulation import Biot
from threefold.problems.biot.material import Material
from threefold.problems.fem.integrals import integrals
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.domain import Domain
from threefold.studies.formulas.terms import Formula, as_formula, uses_of
from threefold.studies.inputs.boundaries import Boundaries, conditions_of
from threefold.studies.inputs.conditioning import ill_conditioned
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics import case_materials
from threefold.studies.inputs.physics.solid_elements import read_discretization, warn_of_flat_cells
from threefold.studies.inputs.physics.solids import SOLID_KEYS, solid_conditions
from threefold.studies.inputs.posed_case import PosedCase, titled
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from .drainage import FLUID_KEYS, Drainage
from .initial import Initial
from .parameters import COUPLING, MATERIAL_KEYS, warn_of_locking
from .pressure_checks import PressureChecks
from .short_steps import ShortSteps
from .wells import read_wells

_log = logging.getLogger("threefold")
_SOURCE = ("body_force", "fluid", "fluid_weight")


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    """Reads a case's keys, and poses its problem on `domain`. Collective."""
    element, degree = read_discretization(case, domain)
    medium = Medium(case, domain, values, MATERIAL_KEYS, _SOURCE, degree)
    lame, shear = case_materials.lame_constants(medium)
    mobility = case_materials.mobility(medium)
    biot, storage = (medium.formula(key, allowed) for key, allowed in COUPLING.items())
    material = Material.isotropic(*map(medium.ufl, (lame, shear, biot, storage, mobility)))
    body_force, source = medium.vector("body_force"), medium.ufl(medium.source("fluid"))
    wells = read_wells(case.section("well"), domain, values, degree)
    boundaries = Boundaries.of_case(case, medium, SOLID_KEYS + FLUID_KEYS)
    solid, fluid = solid_conditions(boundaries), Drainage(boundaries, material.mobility)
    fluid_weight = medium.vector("fluid_weight") if medium.layers.giving("fluid_weight") else None
    pressure_checks = PressureChecks(medium, biot, storage, conditions_of(solid), fluid)
    initial = Initial(case.section("initial"), domain, values, element, degree)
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
        resistance=fluid.resistance,
        wells=wells,
        initial=initial.state,
        ill_conditioned=ill_conditioned(medium, mobility, shear),
        stores=pressure_checks.stores,
        rate_of=values.rate_of,
    )
    problem = data.problem()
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
        _warn_of_total_laws(as_formula(lame + shear), biot, storage)
        initial.note_imbalance(data)

    capacity = as_formula(storage + biot * biot / (lame + 2 * shear))
    short_steps = ShortSteps(problem, values, fluid.drained, mobility, capacity, initial.state)
    return PosedCase(
        problem,
        domain,
        [[*solid, *fluid.described]],
        titled("pressure", "displacement", "flux", "effective_stress", "fluid_content"),
        warn,
        checks=[pressure_checks.check] if pressure_checks.may_change else [],
        reviews=[short_steps.review] if values.transient and "adapt" not in case else [],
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
