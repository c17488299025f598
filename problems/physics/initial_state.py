"""The stress and the pore pressure from which a solid starts."""

from dataclasses import dataclass, replace

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.declaration.problem import Problem
from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.fem.tensors import resized
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.assembly import interpolator

from .solid_elements import solid_fields


@dataclass(frozen=True)
class InitialState:
    pressure: fd.Function  # p_0, in the pressure's own space, so that the state can be at rest
    stress: fd.Function  # sigma_0, which is total
    stress_zz: fd.Function | None = None  # in 2D; by default, equal to its xx
    # The functions are to be filled with the steady state under the data at t = 0.
    in_equilibrium: bool = False
    # In that state, the horizontal effective stress over the vertical one, where it is positive.
    k0: Expr | None = None

    @classmethod
    def zero(cls, domain: Domain, element: str, k: int, in_equilibrium: bool) -> "InitialState":
        """A state whose spaces hold the pressure and the stress of an element of degree k."""
        mesh, degree = domain.mesh, solid_fields(domain, element, k).tensor_degree
        has_zz = in_equilibrium and domain.dimension == 2
        return cls(
            fd.Function(fd.FunctionSpace(mesh, "DG", k)),
            fd.Function(fd.TensorFunctionSpace(mesh, "DG", degree)),
            fd.Function(fd.FunctionSpace(mesh, "DG", degree)) if has_zz else None,
            in_equilibrium,
        )

    @property
    def whole_stress(self) -> Expr:
        """sigma_0 as a 3 by 3 tensor."""
        zz = self.stress[0, 0] if self.stress_zz is None else self.stress_zz
        return resized(self.stress, 3, zz)

    def given(self) -> "InitialState":
        """A state with the same functions, which are taken as they are."""
        return replace(self, in_equilibrium=False, k0=None)

    def take_from(self, solved: Problem, vertical: Expr | None = None) -> None:
        """Copies the solution of another problem on the same mesh. Collective.

        Given a `vertical` unit vector, in 3D, it sets the horizontal stresses by `k0`.
        """
        snapshot = Snapshot(solved.parts[0]).update()

        def whole(name: str) -> Expr:
            zz = snapshot.out_of_plane.get(name)
            return resized(snapshot.function(name), 3, snapshot.function(zz) if zz else 0)

        stress = effective = whole("stress")
        if "effective_stress" in snapshot.shapes:
            self.pressure.interpolate(snapshot.function("pressure"))
            effective = whole("effective_stress")
        if vertical is not None and self.k0 is not None:
            upright = fd.outer(vertical, vertical)
            at_rest = fd.inner(effective, upright) * (
                upright + self.k0 * (fd.Identity(3) - upright)
            )
            stress = fd.conditional(self.k0 > 0, stress + at_rest - effective, stress)
        interpolator(resized(stress, self.stress.ufl_shape[0]), self.stress)()
        if self.stress_zz is not None:
            interpolator(stress[2, 2], self.stress_zz)()
