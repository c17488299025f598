"""Poses a case file's Biot problem."""

from collections.abc import Sequence
from functools import partial

import firedrake as fd
import numpy as np

from threefold.problems.biot.elements import ELEMENTS
from threefold.problems.biot.formulation import Biot
from threefold.problems.biot.material import Material
from threefold.problems.conditions import Condition, Given, Pair
from threefold.problems.domain import Domain
from threefold.problems.kinematics import rigid_motions
from threefold.problems.parallel import anywhere
from threefold.problems.problem import Problem
from threefold.studies.runner.case import (
    Boundary,
    PosedCase,
    Stated,
    read_boundaries,
    read_conditions,
)
from threefold.studies.runner.section import Section

from .parameters import read_material, warn_of_locking

_SOLID = ("displacement", "traction", "normal_displacement", "normal_traction")
_FLUID = ("pressure", "flux")


def pose(case: Section, domain: Domain, steady: bool) -> PosedCase:
    dimension = domain.dimension
    discretization = case.section("discretization").allow("degree", "element")
    element = discretization.choice("element", ELEMENTS, default="afw")
    degree = discretization.integer("degree", 0, default=1 if dimension == 2 else 0)
    material = read_material(case.section("material"))
    source = case.section("source").allow("body_force", "fluid", unsupported=["fluid_weight"])

    boundaries = read_boundaries(case, domain)
    for boundary in boundaries.values():
        boundary.section.allow(
            *_SOLID,
            "tangential_displacement",
            *_FLUID,
            unsupported=("plate_force", "leakage", "outside_pressure"),
        )
    solid = read_conditions(
        boundaries, domain, partial(_solid_condition, domain), "free of traction"
    )
    fluid = read_conditions(boundaries, domain, _fluid_condition, "no flow")
    problem = Biot(
        domain,
        Material(**{name: fd.Constant(value) for name, value in material.items()}),
        element,
        degree,
        body_force=fd.Constant(source.numbers("body_force", [dimension], [0] * dimension)),
        source=fd.Constant(source.number("fluid", 0)),
        solid_conditions=[stated.condition for stated in solid],
        fluid_conditions=[stated.condition for stated in fluid],
        steady=steady,
    ).problem()
    _refuse_free_motion(case, domain, problem.pairs[0])
    _refuse_free_pressure(case, problem, material, steady)
    warn_of_locking(element, material["lame"], material["shear"])
    return PosedCase(problem, [*solid, *fluid], partial(_facet_integrals, problem))


def _solid_condition(domain: Domain, boundary: Boundary) -> Stated | None:
    section, key = boundary.section, boundary.section.one_of(*_SOLID)
    no_slip = "tangential_displacement" in section
    if no_slip:
        section.one_of("tangential_displacement", "displacement", "traction")
        if section.number("tangential_displacement") != 0:
            raise section.error("tangential_displacement", "can only be 0")
    if key is None and not no_slip:
        return None

    vector: Sequence[float] = [0.0] * domain.dimension
    along_normal = 0.0
    if key in ("displacement", "traction"):
        vector = section.numbers(key, [domain.dimension])
        text = f"{key} = [{', '.join(f'{x:g}' for x in vector)}]"
    else:
        key = key or "normal_traction"
        along_normal = section.number(key, 0)
        text = f"{key} = {along_normal:g}, " + ("no slip" if no_slip else "no shear")
    # One form for vectors and normal values alike, so that they share a kernel.
    value = fd.Constant(vector) + fd.Constant(along_normal) * fd.FacetNormal(domain.mesh)
    datum = value if along_normal or any(vector) else None
    if key.endswith("traction"):
        given = Given.TANGENTIAL_TRACE if no_slip else Given.NO_TRACE
        return Stated(Condition(boundary.facets, given, normal_component=datum), text)
    given = Given.TRACE if key == "displacement" or no_slip else Given.NORMAL_TRACE
    return Stated(Condition(boundary.facets, given, trace=datum), text)


def _fluid_condition(boundary: Boundary) -> Stated | None:
    if (key := boundary.section.one_of(*_FLUID)) is None:
        return None
    value = boundary.section.number(key)
    if key == "pressure":
        condition = Condition(boundary.facets, Given.TRACE, trace=fd.Constant(value))
    else:
        # The scheme's flux is minus Darcy's.
        condition = Condition(boundary.facets, Given.NO_TRACE, normal_component=fd.Constant(-value))
    return Stated(condition, f"{key} = {value:g}")


def _facet_integrals(problem: Problem, residual: fd.Cofunction) -> dict[str, np.ndarray]:
    solid, fluid = problem.pairs
    unknowns = problem.unknowns
    darcy_residual = residual.subfunctions[unknowns.positions["flux"][0]]
    return {
        "force": solid.normal_integrals(unknowns.function("stress")),
        "flux": -fluid.normal_integrals(unknowns.function("flux"))[:, 0],
        "mean_pressure": fluid.trace_integrals(darcy_residual)[:, 0],
    }


def _refuse_free_motion(case: Section, domain: Domain, solid: Pair) -> None:
    frames, fixed = solid.frames
    points = (domain.facets.vertices - domain.bounds.mean(axis=0)) / domain.diameter
    motions = rigid_motions(points.reshape(-1, domain.dimension))["displacement"]
    motions = motions.reshape(len(motions), *points.shape)
    resisted = np.einsum("mfvx,fxd,fd->mfvd", motions, frames, ~fixed)
    gram = domain.mesh.comm.allreduce(np.einsum("mfvd,nfvd->mn", resisted, resisted))
    stiffness = np.linalg.eigvalsh(gram)
    if free := int(np.sum(stiffness <= 1e-14 * stiffness.max())):
        raise case.error(
            "boundary",
            f"nothing holds the body against {free} rigid-body motion{'s' * (free > 1)}; "
            "give a displacement or normal_displacement on more of it",
        )


def _refuse_free_pressure(
    case: Section, problem: Problem, material: dict[str, float], steady: bool
) -> None:
    solid, fluid = problem.pairs
    comm = problem.mesh.comm
    drained = anywhere(comm, ~fluid.frames[1])
    swells = any(
        anywhere(comm, condition.facets)
        for condition in solid.conditions
        if condition.given in (Given.NO_TRACE, Given.TANGENTIAL_TRACE)
    )
    stores = not steady and (material["storage"] > 0 or (material["biot"] > 0 and swells))
    if not drained and not stores:
        reason = "the case is steady" if steady else "nothing can store fluid"
        raise case.error(
            "boundary", f"nothing fixes the pressure, as {reason}; give a pressure on a boundary"
        )
