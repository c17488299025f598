"""Rigid-body motions that no condition resists: refused if the loads drive them, else removed."""

from collections.abc import Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given, Pair
from threefold.problems.mesh.domain import Domain
from threefold.problems.fem.fields import Field
from threefold.problems.fem.integrals import components, integrals, modulus
from threefold.problems.fem.tensors import rigid_motions
from threefold.problems.support.parallel import total
from threefold.problems.declaration.problem import Problem
from threefold.solvers.algebra.null_space import strongest

from .section import Section
from .loose_pieces import refuse_loose_piece
from .net_flow import BALANCED, DEGREE


@dataclass(frozen=True)
class Plate:
    facets: np.ndarray
    direction: np.ndarray
    travel: fd.Constant
    force: fd.Constant
    displacement: Expr


class FreeMotions:
    """One pin for each makes the problem solvable, and bears nothing if the loads balance."""

    def __init__(
        self,
        case: Section,
        domain: Domain,
        conditions: Sequence[Condition],
        plates: Sequence[Plate],
        body_force: Expr,
    ) -> None:
        self._case, self._domain, self._comm = case, domain, domain.mesh.comm
        self._conditions, self._plates, self._body_force = conditions, plates, body_force
        self._centre = domain.bounds.mean(axis=0)
        linear = Field("stress", (fd.VectorFunctionSpace(domain.mesh, "BDM", 1),))
        frames, fixed = Pair(linear, "", 1.0, domain.facets, conditions, 1).frames

        if (pieces := domain.pieces).count > 1:
            others = (pieces.of_facets[:, None, None] != piece for piece in range(pieces.count))
            held = np.array([not len(self._unresisted(frames, fixed | o, ())) for o in others])
            refuse_loose_piece(case, domain, held, "nothing resists rigid-body motion")
        modes = self._unresisted(frames, fixed, plates)
        # Of each free motion: the weights of the rigid motions, and the plates' travels.
        self._weights, self._travels = np.split(modes, [modes.shape[1] - len(plates)], axis=1)
        self.pins = self._pinned(frames, fixed[:, 0])
        self._counted = f"{len(modes)} rigid-body motion{'s' * (len(modes) > 1)}"
        note = f"nothing holds the body against {self._counted}, but its loads balance"
        self.notes = [f"{note}; the displacement is given without that motion"] * bool(self.pins)

    def check(self) -> None:
        if not self.pins:
            return
        domain = self._domain
        sums = np.array(integrals(domain.mesh, self._moments(self._body_force), DEGREE))
        for condition in self._conditions:
            if condition.normal_component is not None:
                moments = {"": fd.as_vector(self._moments(condition.normal_component))}
                by_facet = domain.facets.integrals(moments, DEGREE)[""]
                sums += total(self._comm, by_facet[condition.facets])
        forces = np.array([float(plate.force) for plate in self._plates])
        work = self._work(sums) + self._travels @ forces
        if np.linalg.norm(work) > BALANCED * (sums[0] + abs(forces).sum()):
            raise self._case.error(
                "boundary",
                f"nothing holds the body against {self._counted}, and the loads do not balance; "
                "give a displacement or normal_displacement on more of it",
            )

    def remove(self, problem: Problem) -> list[float]:
        """Leave a displacement that is orthogonal to them. Returns the plates' travels."""
        travels = np.array([float(plate.travel) for plate in self._plates])
        if not self.pins:
            return travels.tolist()
        displacement = problem.unknowns.function("displacement")
        trial = fd.Function(displacement.function_space().collapse())
        modes = self._at(trial.interpolate(self._domain.mesh.coordinates).dat.data_ro)

        def work(values: np.ndarray) -> np.ndarray:
            trial.dat.data[:] = values
            return self._work(np.array(integrals(self._domain.mesh, self._moments(trial), DEGREE)))

        amounts = np.linalg.solve(np.transpose([*map(work, modes)]), work(displacement.dat.data_ro))
        displacement.dat.data[:] -= np.tensordot(amounts, modes, 1)
        if "rotation" in problem.fields:
            turns = rigid_motions(self._centre[None])["rotation"][:, 0] / self._domain.diameter
            problem.unknowns.function("rotation").dat.data[:] -= amounts @ self._weights @ turns
        return (travels - amounts @ self._travels).tolist()

    def _motions(self, points: np.ndarray) -> np.ndarray:
        """(motion, ..., axis), all of a size near one."""
        offsets = (points - self._centre).reshape(-1, len(self._centre)) / self._domain.diameter
        motions = rigid_motions(offsets)["displacement"]
        return motions.reshape(len(motions), *points.shape)

    def _at(self, points: np.ndarray) -> np.ndarray:
        return np.tensordot(self._weights, self._motions(points), 1)

    def _unresisted(
        self, frames: np.ndarray, fixed: np.ndarray, plates: Sequence[Plate]
    ) -> np.ndarray:
        facets = self._domain.facets
        # On a curved wall only the mean is held.
        points = np.where(
            fixed[:, 1:].all(axis=(1, 2))[:, None, None], facets.centroids[:, None], facets.vertices
        )
        travels = [
            np.broadcast_to(-1.0 * plate.facets[:, None, None] * plate.direction, points.shape)
            for plate in plates
        ]
        gaps = np.einsum(
            "mfvx,fxd,fd->mfvd", [*self._motions(points), *travels], frames, ~fixed[:, 0]
        )
        stiffness, modes = np.linalg.eigh(
            self._comm.allreduce(np.einsum("mfvd,nfvd->mn", gaps, gaps))
        )
        return modes.T[stiffness <= 1e-13 * stiffness.max()]

    def _pinned(self, frames: np.ndarray, loaded: np.ndarray) -> list[Condition]:
        """Each pin goes where the motions that are still free are largest."""
        motions = np.einsum(
            "mfx,fxd,fd->fdm", self._at(self._domain.facets.centroids), frames, loaded
        )
        pins = []
        for _ in self._weights:
            chosen = strongest(self._comm, np.linalg.norm(motions, axis=2).ravel()).reshape(
                loaded.shape
            )
            held = total(self._comm, motions[chosen])
            motions = motions - (motions @ held)[:, :, None] * held / (held @ held)
            direction = int(total(self._comm, chosen).argmax())
            pins.append(Condition(chosen.any(axis=1), Given.PIN, direction=direction))
        return pins

    def _moments(self, vector: Expr) -> list[Expr]:
        """Its size, and its products with 1 and with each coordinate."""
        domain = self._domain
        x = (fd.SpatialCoordinate(domain.mesh) - fd.Constant(self._centre)) / fd.Constant(
            domain.diameter
        )
        return [modulus(vector), *components(fd.outer(fd.as_vector([1, *x]), vector))]

    def _work(self, moments: np.ndarray) -> np.ndarray:
        """Of a load with these moments, in each free motion."""
        dimension = self._domain.dimension
        values = self._at(self._centre + self._domain.diameter * np.eye(dimension + 1)[:, 1:])
        values[:, 1:] -= values[:, :1]
        return values.reshape(len(values), -1) @ moments[1:]
