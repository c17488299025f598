"""The three levels of the paper's saddle point (3.9), with its norms.

    B1  pressure                      on flux and strain, in the kernel of B2 on that of B3
    B2  boundary_pressure and stress  on flux and strain; the stress is in the kernel of B3
    B3  displacement and rotation     on stress

Fluxes and stresses are in H(div), boundary_pressure is in H^1/2_00, and the rest is in L2.
"""

from firedrake import dot, inner

from threefold.problems.declaration.stability import Stability
from threefold.problems.fem.fields import Unknowns
from threefold.problems.fem.multiplier import CoarseMultiplier
from threefold.problems.fem.tensors import tangential
from threefold.problems.mesh.geometry import Geometry


def threefold_saddle_point(geometry: Geometry, unknowns: Unknowns) -> Stability:
    div, grad, dx, ds = geometry.div, geometry.grad, geometry.dx(), geometry.ds()
    norms = sum(inner(*unknowns.with_test(f.name)) for f in unknowns if not f.subspace) * dx
    for name in ("flux", "stress"):
        # The bubbles' curls have no divergence.
        values, tests = unknowns.parts(name)
        norms += inner(div(values[0]), div(tests[0])) * dx
    second, stronger = ["stress"], None
    if field := unknowns.fields.get("boundary_pressure"):
        assert isinstance(field.subspace, CoarseMultiplier)
        second.insert(0, field.name)
        (phi, psi), on_gamma = unknowns.with_test(field.name), field.subspace.indicator
        along = tangential(grad(phi), geometry.normal)
        norms += on_gamma * phi * psi * ds
        stronger = on_gamma * (phi * psi + dot(along, grad(psi))) * ds
    return Stability([["pressure"], second, ["displacement", "rotation"]], norms, stronger)
