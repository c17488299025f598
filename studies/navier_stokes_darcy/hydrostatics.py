"""Takes the hydrostatic pressure out of a case, and puts it back into its results.

The scheme's stress cannot hold a linear pressure, so gravity alone would stir a fluid at rest.
"""

from collections.abc import Callable
from dataclasses import replace

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.fem.integrals import integrals
from threefold.problems.navier_stokes_darcy.formulation import NavierStokesDarcy
from threefold.problems.support.parallel import total
from threefold.problems.declaration.problem import Part, Problem

Integrals = Callable[[fd.Cofunction], dict[str, np.ndarray]]


class Hydrostatics:
    """Of the mean body force. It is zero at the porous part's centroid."""

    def __init__(self, data: NavierStokesDarcy) -> None:
        wet, dry = data.domains.fluid, data.domains.porous
        force = integrals(wet.mesh, list(data.fluid.body_force), 2)
        self._weight = np.array(force) / wet.length**wet.dimension
        self.has_weight = bool(self._weight.any())
        moment = total(dry.mesh.comm, dry.cell_volumes[:, None] * dry.centroids)
        self._origin = moment / dry.length**dry.dimension

    def removed_from(self, data: NavierStokesDarcy) -> NavierStokesDarcy:
        wet, dry, weight = data.domains.fluid.mesh, data.domains.porous.mesh, self._weight
        fluid, porous = data.fluid, data.porous

        def on_fluid(condition: Condition) -> Condition:
            if condition.given is Given.TRACE:
                return condition
            traction, given = self._pressure(wet) * fd.FacetNormal(wet), condition.normal_component
            return replace(
                condition, normal_component=traction if given is None else traction + given
            )

        def on_porous(condition: Condition) -> Condition:
            given = condition.trace
            return (
                condition
                if given is None
                else replace(condition, trace=given - self._pressure(dry))
            )

        return replace(
            data,
            fluid=replace(
                fluid,
                body_force=fluid.body_force - fd.Constant(weight),
                conditions=[*map(on_fluid, fluid.conditions)],
            ),
            porous=replace(
                porous,
                body_force=porous.body_force - fd.Constant(weight),
                conditions=[*map(on_porous, porous.conditions)],
            ),
        )

    def in_outputs(self, problem: Problem) -> Problem:
        def outputs(part: Part) -> dict[str, Expr]:
            p, identity = self._pressure(part.mesh), fd.Identity(len(self._origin))
            added = {"fluid_pressure": p, "darcy_pressure": p}
            added |= dict.fromkeys(("stress", "pseudostress"), -p * identity)
            return {
                name: own + added[name] if name in added else own
                for name, own in part.outputs.items()
            }

        coupled = [replace(part, outputs=outputs(part)) for part in problem.coupled]
        return replace(problem, outputs=outputs(problem), coupled=coupled)

    def in_integrals(self, domain: Domain, without: Integrals) -> Integrals:
        facets = domain.facets
        pressure = (facets.centroids - self._origin) @ self._weight * facets.areas
        added = {"mean_pressure": pressure, "force": -pressure[:, None] * facets.normals}
        return lambda residual: {k: v + added.get(k, 0) for k, v in without(residual).items()}

    def _pressure(self, mesh: fd.MeshGeometry) -> Expr:
        offset = fd.SpatialCoordinate(mesh) - fd.Constant(self._origin)
        return fd.dot(fd.Constant(self._weight), offset)
