"""The three levels of the paper's saddle point (3.9), with its norms.

    B1  pressure                      on flux and strain, in the kernel of B2 on that of B3
    B2  boundary_pressure and stress  on flux and strain; the stress is in the kernel of B3
    B3  displacement and rotation     on stress

Fluxes and stresses are in H(div), boundary_pressure is in H^1/2_00, and the rest is in L2.
"""

import firedrake as fd
from firedrake import div, dot, dx, grad, inner

from threefold.problems.fem.tensors import tangential
from threefold.problems.fem.multiplier import CoarseMultiplier
from threefold.problems.declaration.problem import Problem
from threefold.problems.declaration.stability import Stability


def threefold_saddle_point(problem: Problem) -> Stability:
    unknowns, stronger = problem.unknowns, None
    bulk = [field.name for field in unknowns if not field.subspace]
    norms = sum(inner(*unknowns.with_test(name)) for name in bulk) * dx
    for name in ("flux", "stress"):
        # The bubbles' curls have no divergence.
        values, tests = unknowns.parts(name)
        norms += inner(div(values[0]), div(tests[0])) * dx
    second = ["stress"]
    if field := unknowns.fields.get("boundary_pressure"):
        assert isinstance(field.subspace, CoarseMultiplier)
        second.insert(0, field.name)
        phi, psi = unknowns.with_test(field.name)
        on_gamma, along = (
            field.subspace.indicator,
            tangential(grad(phi), fd.FacetNormal(problem.mesh)),
        )
        norms += on_gamma * phi * psi * fd.ds
        stronger = on_gamma * (phi * psi + dot(along, grad(psi))) * fd.ds
    return Stability([["pressure"], second, ["displacement", "rotation"]], norms, stronger)
