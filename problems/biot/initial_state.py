"""The pressure and the stress from which a Biot problem starts."""

from dataclasses import dataclass

import firedrake as fd

from threefold.problems.declaration.problem import Problem
from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics.solid_elements import ELEMENTS


@dataclass(frozen=True)
class InitialState:
    pressure: fd.Function  # p_0, in the pressure's own space, so that the state can be at rest
    stress: fd.Function  # sigma_0
    stress_zz: fd.Function | None = None  # in plane strain; by default, equal to its xx
    # The functions are to be filled with the steady state under the data at t = 0.
    in_equilibrium: bool = False

    @classmethod
    def zero(cls, domain: Domain, element: str, k: int, in_equilibrium: bool) -> "InitialState":
        """A state whose spaces hold the pressure and the stress of an element of degree k."""
        mesh = domain.mesh
        _, *bubbles = ELEMENTS[element](mesh, k).stress.spaces
        degree = max([k + 1, *(space.ufl_element().degree() - 1 for space in bubbles)])
        has_zz = in_equilibrium and domain.dimension == 2
        return cls(
            fd.Function(fd.FunctionSpace(mesh, "DG", k)),
            fd.Function(fd.TensorFunctionSpace(mesh, "DG", degree)),
            fd.Function(fd.FunctionSpace(mesh, "DG", degree)) if has_zz else None,
            in_equilibrium,
        )

    def take_from(self, solved: Problem) -> None:
        """Copies the solution of another Biot problem on the same mesh. Collective."""
        snapshot = Snapshot(solved.parts[0]).update()
        self.pressure.interpolate(snapshot.function("pressure"))
        self.stress.interpolate(snapshot.function("stress"))
        if self.stress_zz is not None:
            self.stress_zz.interpolate(snapshot.function(snapshot.out_of_plane["stress"]))
