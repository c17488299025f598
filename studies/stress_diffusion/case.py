"""Translates a case file's keys into a stress-assisted diffusion problem."""

import logging
from functools import partial

import firedrake as fd
import numpy as np

from threefold.problems.fem.conditions import Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics.loose_pieces import pieces_given, refuse_loose_piece
from threefold.problems.stress_diffusion.formulation import Law, Scheme, StressDiffusion
from threefold.problems.stress_diffusion.solids import Solid
from threefold.problems.support.parallel import largest
from threefold.studies.formulas.sampling import sampled
from threefold.studies.formulas.terms import ZERO, Formula, as_formula, uses_of
from threefold.studies.inputs.boundaries import (
    Boundaries,
    conditions_of,
)
from threefold.studies.inputs.initial_values import initial_value
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics.materials import BEDDED_KEYS, STRENGTH_KEYS
from threefold.studies.inputs.physics.skeleton import SKELETON_KEYS, first_given, read_skeleton
from threefold.studies.inputs.physics.solid_elements import read_discretization, warn_of_flat_cells
from threefold.studies.inputs.physics.solids import SOLID_KEYS, solid_condition
from threefold.studies.inputs.physics.stages import STAGE_KEYS
from threefold.studies.inputs.posed_case import PosedCase, read_degree, titled, usual_degree
from threefold.studies.inputs.ranges import DEFINITE
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from . import SYSTEM

_log = logging.getLogger("threefold")
_LAWS = tuple(SYSTEM.law_variables)
_MATERIAL, _SOURCE = (*SKELETON_KEYS, "diffusivity", "swelling"), ("body_force", "species")
_SPECIES = ("concentration", "flux")
_BEYOND_THE_PAPER = ("swelling", *BEDDED_KEYS, *STRENGTH_KEYS, *SOLID_KEYS[1:], "element")
_TRIALS = (0, 1e-6, 0.37, 1, 1e6, 1e30, -1e30)  # concentrations at which a source is compared


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    """Reads a case's keys, and poses its problem on `domain`. Collective."""
    element: str | None = None
    if reason := first_given(case, _BEYOND_THE_PAPER):
        element, degree = read_discretization(case, domain)
    else:
        case.section("discretization").allow("degree", "element")
        degree = read_degree(case, usual_degree(domain))
    medium = Medium(case, domain, values, _MATERIAL, _SOURCE, degree, STAGE_KEYS)
    for region in medium.layers.giving(*STAGE_KEYS):
        cause = "stress-diffusion has no stages, as its concentration is continuous between cells"
        raise region.section.error(None, f"cannot be placed or removed; {cause}")
    skeleton = read_skeleton(medium)
    lame, shear = skeleton.lame, skeleton.shear
    if "t" in uses_of(shear) and not element:
        cause = 'in the paper\'s scheme the stiffness is fixed in time; set element = "afw"'
        raise case.error("discretization", cause)
    diffusivity = medium.formula("diffusivity", DEFINITE, [(), values.tensor], laws=_LAWS)
    force = medium.source("body_force", values.vector, _LAWS)
    source = medium.source("species", laws=_LAWS)
    # The concentration is imposed at nodes, and the paper's forces differentiate the displacement.
    pointwise = ["concentration", *["displacement"] * (not element)]
    boundaries = Boundaries.of_case(case, medium, [*SOLID_KEYS, *_SPECIES], pointwise)

    def law(formula: Formula) -> Law:
        return lambda state: medium.ufl(formula, **state)

    solid = boundaries.assign(
        SOLID_KEYS, partial(solid_condition, boundaries), "fixed", Given.TRACE
    )
    species = boundaries.assign(
        _SPECIES, lambda place: boundaries.scalar(place, *_SPECIES), "no flux"
    )
    if not values.transient:
        fixed = pieces_given(domain, conditions_of(species), Given.TRACE) | _reacting(medium)
        refuse_loose_piece(domain, fixed, "nothing fixes the concentration")
        if not fixed.any():
            raise case.error("boundary", "nothing fixes the concentration; give one on a boundary")
    # As a load, and not a law, a force is known when the body's supports are checked.
    is_law, no_force = not uses_of(force).isdisjoint(_LAWS), as_formula([ZERO] * domain.dimension)
    initial = case.section("initial").allow("concentration")
    scheme = Scheme(
        StressDiffusion(
            domain,
            degree,
            Solid(medium.ufl(lame), medium.ufl(shear), fd.Constant(_least_shear(medium, shear))),
            force_law=law(force if is_law else no_force),
            source_law=law(source),
            diffusivity=law(diffusivity),
            body_force=medium.ufl(no_force if is_law else force),
            species=fd.Constant(0),
            solid_conditions=conditions_of(solid),
            species_conditions=conditions_of(species),
            element=element,
            swelling=medium.value("swelling", default=0) if element else 0,
            law=skeleton.law,
            strength=skeleton.strength,
            evolving=values.transient,
            initial=initial_value(initial, "concentration", medium, degree + 1),
        )
    )
    if is_law and scheme.supports and scheme.supports.free.pins:
        cause = "is a law, so it need not balance, but nothing holds the body; hold it somewhere"
        raise case.section("source").error("body_force", cause)

    def warn() -> None:
        if element:
            _log.warning(
                "note: the paper's scheme has no %s, so the solid is the mixed one", reason
            )
            warn_of_flat_cells(element, domain)

    pictures = titled("concentration", "displacement", "stress")
    reviews = medium.law_checks("diffusivity", law(diffusivity)(scheme.state(scheme.phi)))
    return PosedCase(scheme.problem(), domain, [[*solid, *species]], pictures, warn, (), reviews)


def _reacting(medium: Medium) -> np.ndarray:
    """Returns the mask of the mesh's pieces in which the source depends on the concentration."""
    source, others = medium.formula("species", default=0, laws=_LAWS), dict.fromkeys(_LAWS, 0.37)
    first, *rest = (medium.in_cells(source, **others | {"concentration": c}) for c in _TRIALS)
    return medium.domain.pieces.with_cells(np.any(first != np.array(rest), axis=0))


def _least_shear(medium: Medium, shear: Formula) -> float:
    """Returns the scheme's mu_0, which must stay below twice the shear modulus everywhere."""
    domain = medium.domain
    corners = 0.97 * domain.corners + 0.03 * domain.centroids[:, None]
    cells, least = np.arange(len(corners)), []
    for time in medium.values.some_times:
        least.append(medium.values.at(shear, domain.centroids, time=time))
        least.append(1.5 * sampled(shear, corners, cells, {"t": time}).ravel())
    return -largest(domain.mesh.comm, -np.concatenate(least))
