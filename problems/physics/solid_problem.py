"""The mixed solid as a problem of its own, with no fluid or species."""

from dataclasses import replace
from functools import partial

import firedrake as fd

from threefold.problems.declaration.hints import Hints, Hybridisation
from threefold.problems.declaration.problem import Outputs, Part, Problem
from threefold.problems.fem.fields import Unknowns

from .body import Body
from .mixed_solid import SOLID_LEVELS, MixedSolid
from .rigid_motions import moving_rigidly
from .stress_invariants import SELDOM_PLOTTED, stress_invariants


def solid_problem(body: Body, ill_conditioned: bool = False) -> Problem:
    """The problem of a body under its loads. Collective."""
    return _problem(MixedSolid(body, Unknowns(*body.fields)), ill_conditioned)


def solid_alone(solid: MixedSolid) -> Problem:
    """A copy of a solid as it now is. Its pore pressure or swelling stays so. Collective."""
    body = replace(solid.body, initial=solid.body.initial and solid.body.initial.given())
    copy = replace(solid, body=body, unknowns=Unknowns(*body.fields))
    problem, own, theirs = _problem(copy, False), copy.unknowns, solid.unknowns
    for name in own.fields:
        for here, there in zip(own.positions[name], theirs.positions[name], strict=True):
            own.solution.subfunctions[here].assign(theirs.solution.subfunctions[there])
    for memory, original in zip(problem.memories, solid.path()["memories"], strict=True):
        memory.function.assign(original.function)
    return problem


def _problem(solid: MixedSolid, ill_conditioned: bool) -> Problem:
    body, unknowns, supports = solid.body, solid.unknowns, solid.body.supports
    own, stress = solid.outputs(), solid.whole("stress")[0]
    first = {name: own[name] for name in ("stress", "displacement")}
    part = Part(
        domain=body.domain,
        unknowns=unknowns,
        equations=solid.equations(),
        pairs=[body.pair],
        quadrature=body.rule,
        outputs=Outputs(
            fields=first | {"pressure": -fd.tr(stress) / stress.ufl_shape[0]} | own,
            potentials=lambda: {"displacement": solid.potential()},
            out_of_plane=solid.out_of_plane,
            on_facets=lambda _: supports.forces(unknowns, body.pair),
            readings=supports.readings,
            derived=stress_invariants(body.domain, strength=body.strength),
            secondary=["strain", "rotation", *SELDOM_PLOTTED],
            seniority=body.stages.seniority if body.stages else None,
        ),
        balances={"momentum": solid.balance()},
        measured=lambda: [solid.measured()],
        **solid.path(),
    )
    hybridisation = Hybridisation(
        {"mechanics": solid.traces, "pressure": ["pressure"]},
        solid.stiff_mode("pressure"),
        moving_rigidly(solid.geometry, "displacement"),
    )
    return Problem(
        parts=[part],
        constraints=supports.constraints(unknowns, body.pair),
        hints=Hints(
            levels=SOLID_LEVELS,
            hybridisation=hybridisation,
            symmetric=solid.symmetric,
            ill_conditioned=ill_conditioned,
        ),
        initial=body.equilibrium(
            partial(solid_problem, ill_conditioned=ill_conditioned), solid.start
        ),
        checks=[supports.free.check],
        reviews=solid.reviews(),
        notes=supports.free.notes,
        solid_alone=partial(solid_alone, solid) if body.strength else None,
    )
