"""Translates a case file's keys into a stress-assisted diffusion problem."""

from functools import partial

import firedrake as fd
import numpy as np

from threefold.problems.fem.conditions import Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics.loose_pieces import pieces_given, refuse_loose_piece
from threefold.problems.stress_diffusion.formulation import Law, Scheme, Solid, StressDiffusion
from threefold.problems.support.parallel import largest
from threefold.studies.formulas.sampling import sampled
from threefold.studies.formulas.terms import Formula
from threefold.studies.inputs.boundaries import (
    Boundaries,
    conditions_of,
)
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.physics import case_materials
from threefold.studies.inputs.physics.materials import ELASTIC_KEYS
from threefold.studies.inputs.physics.solids import solid_condition
from threefold.studies.inputs.posed_case import PosedCase, read_degree, titled, usual_degree
from threefold.studies.inputs.ranges import DEFINITE
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

from . import SYSTEM

_LAWS = tuple(SYSTEM.law_variables)
_MATERIAL, _SOURCE = (*ELASTIC_KEYS, "diffusivity"), ("body_force", "species")
_SPECIES = ("concentration", "flux")
_TRIALS = (0, 1e-6, 0.37, 1, 1e6, 1e30, -1e30)  # concentrations at which a source is compared


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    """Reads a case's keys, and poses its problem on `domain`. Collective."""
    case.section("discretization").allow("degree")
    degree = read_degree(case, usual_degree(domain))
    medium = Medium(case, domain, values, _MATERIAL, _SOURCE, degree)
    lame, shear = case_materials.lame_constants(medium)
    diffusivity = medium.formula("diffusivity", DEFINITE, [(), values.tensor], laws=_LAWS)
    force = medium.source("body_force", values.vector, _LAWS)
    source = medium.source("species", laws=_LAWS)
    # The scheme imposes the concentration at nodes, and its forces differentiate the displacement.
    pointwise = ("displacement", "concentration")
    boundaries = Boundaries.of_case(case, medium, ["displacement", *_SPECIES], pointwise)

    def law(formula: Formula) -> Law:
        return lambda state: medium.ufl(formula, **state)

    displaced = partial(solid_condition, boundaries)
    solid = boundaries.assign(["displacement"], displaced, "fixed", Given.TRACE)
    species = boundaries.assign(
        _SPECIES, lambda place: boundaries.scalar(place, *_SPECIES), "no flux"
    )
    fixed = pieces_given(domain, conditions_of(species), Given.TRACE) | _reacting(medium)
    refuse_loose_piece(domain, fixed, "nothing fixes the concentration")
    if not fixed.any():
        raise case.error("boundary", "nothing fixes the concentration; give one on a boundary")
    scheme = Scheme(
        StressDiffusion(
            domain,
            degree,
            Solid(medium.ufl(lame), medium.ufl(shear), fd.Constant(_least_shear(medium, shear))),
            force_law=law(force),
            source_law=law(source),
            diffusivity=law(diffusivity),
            body_force=fd.Constant([0] * domain.dimension),
            species=fd.Constant(0),
            solid_conditions=conditions_of(solid),
            species_conditions=conditions_of(species),
        )
    )
    pictures = titled("concentration", "displacement", "stress")
    reviews = medium.law_checks("diffusivity", law(diffusivity)(scheme.state(scheme.phi)))
    return PosedCase(scheme.problem(), domain, [[*solid, *species]], pictures, reviews=reviews)


def _reacting(medium: Medium) -> np.ndarray:
    """Returns the mask of the mesh's pieces in which the source depends on the concentration."""
    source, others = medium.formula("species", default=0, laws=_LAWS), dict.fromkeys(_LAWS, 0.37)
    first, *rest = (medium.in_cells(source, **others | {"concentration": c}) for c in _TRIALS)
    return medium.domain.pieces.with_cells(np.any(first != np.array(rest), axis=0))


def _least_shear(medium: Medium, shear: Formula) -> float:
    """Returns the scheme's mu_0, which must stay below twice the shear modulus everywhere."""
    domain = medium.domain
    corners = 0.97 * domain.corners + 0.03 * domain.centroids[:, None]
    near_corners = sampled(shear, corners, np.arange(len(corners)), {})
    return -max(medium.greatest(-shear), 1.5 * largest(domain.mesh.comm, -near_corners))
