"""Rigid-body motions that no condition resists: refused if the loads drive them, else removed."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.declaration.constraints import Constraint, integral_of
from threefold.problems.declaration.hints import NearNullSpace
from threefold.problems.fem.conditions import Condition, Given, Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.integrals import integrals
from threefold.problems.fem.tensors import components, magnitude
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.geometry import Geometry
from threefold.problems.support.errors import PosingError
from threefold.problems.support.parallel import global_argmax, total

from .loose_pieces import refuse_loose_piece
from .net_flow import BALANCED, DEGREE
from .plates import Plate


def moving_rigidly(geometry: Geometry, trace: str) -> NearNullSpace:
    """The near null space of a system with one vector `trace`, and perhaps a rotation.

    A small part of a body of revolution moves almost as freely as one of a plane body.
    """
    motions = geometry.plain.rigid_motions
    return lambda points: dict(zip((trace, "rotation"), motions(points), strict=True))


class FreeMotions:
    """Finds the rigid motions that a solid's conditions leave free. All is collective.

    One pin for each makes the problem solvable, and bears nothing if the loads balance.
    """

    def __init__(
        self,
        domain: Domain,
        conditions: Sequence[Condition],
        plates: Sequence[Plate],
        body_force: Expr,
    ) -> None:
        self._domain, self._comm = domain, domain.mesh.comm
        self._conditions, self._plates, self._body_force = conditions, plates, body_force
        self._centre = domain.bounds.mean(axis=0)
        offset = fd.SpatialCoordinate(domain.mesh) - fd.Constant(self._centre)
        self._linears = fd.as_vector([1, *(offset / fd.Constant(domain.diameter))])
        linear = Field("stress", (fd.VectorFunctionSpace(domain.mesh, "BDM", 1),))
        bare = [Condition(each.facets, each.given) for each in conditions]
        frames, fixed = Pair(linear, "", 1.0, domain.facets, bare, 1).frames

        if (pieces := domain.pieces).count > 1:
            others = (pieces.of_facets[:, None, None] != piece for piece in range(pieces.count))
            held = np.array([not len(self._unresisted(frames, fixed | o, ())) for o in others])
            refuse_loose_piece(domain, held, "nothing resists rigid-body motion")
        modes = self._unresisted(frames, fixed, plates)
        # Of each free motion: the weights of the rigid motions, and the plates' travels.
        self._weights, self._travels = np.split(modes, [modes.shape[1] - len(plates)], axis=1)
        self.pins = self._pinned(frames, fixed[:, 0])
        self._counted = f"{len(modes)} rigid-body motion{'s' * (len(modes) > 1)}"
        note = f"nothing holds the body against {self._counted}, but its loads balance"
        self.notes = [f"{note}; the displacement is given without that motion"] * bool(self.pins)

    def check(self) -> None:
        """Refuses loads that do work in a free motion."""
        if not self.pins:
            return
        domain = self._domain
        sums = np.array(integrals(domain.geometry, self._moments(self._body_force), DEGREE))
        for condition in self._conditions:
            if condition.normal_component is not None:
                moments = fd.as_vector(self._moments(condition.normal_component))
                sums += total(self._comm, domain.facets.integral(moments, DEGREE)[condition.facets])
        forces = np.array([float(plate.force) for plate in self._plates])
        work = self._coefficients().reshape(len(self.pins), -1) @ sums[1:] + self._travels @ forces
        if np.linalg.norm(work) > BALANCED * (sums[0] + abs(forces).sum()):
            raise PosingError(
                "boundary",
                f"nothing holds the body against {self._counted}, and the loads do not balance; "
                "give a displacement or normal_displacement on more of it",
            )

    def constraints(self, unknowns: Unknowns) -> list[Constraint]:
        """They leave a displacement that is orthogonal to each free motion."""
        geometry, constraints = self._domain.geometry, []
        turns = geometry.rigid_motions(self._centre[None])[1][:, 0] / self._domain.diameter
        motions = zip(self._coefficients(), self._weights @ turns, self._travels, strict=True)
        for coefficients, turn, travels in motions:
            mode = {"displacement": fd.dot(self._linears, fd.Constant(coefficients))}
            if "rotation" in unknowns.fields:
                mode["rotation"] = fd.Constant(turn.squeeze())
            along = fd.dot(unknowns.value("displacement"), mode["displacement"])
            data = list(zip((plate.travel for plate in self._plates), travels, strict=True))
            constraints.append(
                Constraint(total=integral_of(geometry, along, DEGREE), mode=mode, data=data)
            )
        return constraints

    def _motions(self, points: np.ndarray) -> np.ndarray:
        """Every rigid motion at some points, scaled to a size near one: (motion, ..., axis)."""
        offsets = (points - self._centre).reshape(-1, len(self._centre)) / self._domain.diameter
        motions = self._domain.geometry.rigid_motions(offsets)[0]
        return motions.reshape(len(motions), *points.shape)

    def _at(self, points: np.ndarray) -> np.ndarray:
        """The same for the free motions alone."""
        return np.tensordot(self._weights, self._motions(points), 1)

    def _unresisted(
        self, frames: np.ndarray, fixed: np.ndarray, plates: Sequence[Plate]
    ) -> np.ndarray:
        """Rows of weights, of the rigid motions and the plates' travels, that open no gap."""
        facets = self._domain.facets
        # On a curved wall only the mean is held.
        points = np.where(
            fixed[:, 1:].all(axis=(1, 2))[:, None, None], facets.centroids[:, None], facets.vertices
        )
        travels = [
            np.broadcast_to(-1.0 * plate.facets[:, None, None] * plate.axis, points.shape)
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
        loaded = loaded & ~self._domain.facets.on_axis[:, None]
        motions = np.einsum(
            "mfx,fxd,fd->fdm", self._at(self._domain.facets.centroids), frames, loaded
        )
        pins = []
        for _ in self._weights:
            chosen = global_argmax(self._comm, np.linalg.norm(motions, axis=2).ravel()).reshape(
                loaded.shape
            )
            held = total(self._comm, motions[chosen])
            motions = motions - (motions @ held)[:, :, None] * held / (held @ held)
            direction = int(total(self._comm, chosen).argmax())
            pins.append(Condition(chosen.any(axis=1), Given.PIN, direction=direction))
        return pins

    def _moments(self, vector: Expr) -> list[Expr]:
        """A load's size, and then its products with 1 and with each scaled coordinate."""
        return [magnitude(vector), *components(fd.outer(self._linears, vector))]

    def _coefficients(self) -> np.ndarray:
        """Each free motion in the basis of 1 and the scaled coordinates: (motion, basis, axis)."""
        dimension = self._domain.dimension
        values = self._at(self._centre + self._domain.diameter * np.eye(dimension + 1)[:, 1:])
        values[:, 1:] -= values[:, :1]
        return values
