"""Whether a given initial stress balances the loads. What it leaves over moves the body."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import integrals
from threefold.problems.fem.tensors import components, magnitude
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import largest, total

from .net_flow import DEGREE
from .plates import Plate

# A force is left over if it exceeds this share of the loads, and this share of the stress's forces.
_OF_LOADS, _OF_STRESS = 0.01, 1e-3


def unbalanced_loads(
    domain: Domain,
    stress: fd.Function,
    hoop: Expr,
    by_cell: bool,
    body_force: Expr,
    conditions: Sequence[Condition],
) -> list[str]:
    """Collective. Words for each load that the stress does not balance.

    Only a body of revolution uses the `hoop` stress. A stress that is given `by_cell` is a
    staircase, and is allowed an error of one stair.
    """
    comm, facets, d = domain.mesh.comm, domain.facets, domain.dimension
    centre, size = fd.Constant(domain.bounds.mean(axis=0)), fd.Constant(domain.diameter)
    weights = fd.as_vector([1, *((fd.SpatialCoordinate(domain.mesh) - centre) / size)])
    # The moments of div(stress) + body_force, by parts, so that the stress may jump.
    inside = fd.outer(weights, body_force) - domain.geometry.grad(weights) * stress
    if domain.axisymmetric:
        inside -= fd.outer(weights, fd.as_vector([hoop / fd.SpatialCoordinate(domain.mesh)[0], 0]))
    weight, *moments = integrals(
        domain.geometry, [magnitude(body_force), *components(inside)], DEGREE
    )
    on_facets = fd.outer(weights, stress * domain.geometry.normal)
    by_facet = facets.integral(fd.as_vector(components(on_facets)), DEGREE)
    left_over = (moments + total(comm, by_facet)).reshape(d + 1, d)
    forces = by_facet[:, :d]
    doubt = _OF_STRESS * np.linalg.norm(forces, axis=1, keepdims=True)
    if by_cell:
        doubt = doubt + facets.areas[:, None] * abs(facets.normals) @ _stairs(domain, stress) / 2
    inner = np.any(abs(left_over) > _OF_LOADS * weight + total(comm, doubt))
    names = _unbalanced_boundaries(domain, forces, np.linalg.norm(doubt, axis=1), conditions)
    return ["the body force"] * bool(inner) + names


def _unbalanced_boundaries(
    domain: Domain, forces: np.ndarray, doubt: np.ndarray, conditions: Sequence[Condition]
) -> list[str]:
    """`forces` are those of the stress on each facet, and each is known to within its `doubt`."""
    comm, facets = domain.mesh.comm, domain.facets
    loads, excess = np.zeros_like(forces), np.zeros(facets.count)
    for condition in conditions:
        if condition.normal_component is not None:
            given = facets.integral(condition.normal_component, DEGREE)
            loads[condition.facets] = given[condition.facets]
    normal_part = np.sum((forces - loads) * facets.normals, axis=1, keepdims=True) * facets.normals
    left_over = {
        Given.NO_TRACE: forces - loads,
        Given.TANGENTIAL_TRACE: normal_part,
        Given.NORMAL_TRACE: forces - loads - normal_part,
    }
    for condition in conditions:
        if condition.given in left_over:
            excess[condition.facets] = np.linalg.norm(left_over[condition.given], axis=1)[
                condition.facets
            ]
    for plate in (each for each in conditions if isinstance(each, Plate)):
        missing = total(comm, forces[plate.facets]) @ plate.axis - float(plate.force)
        areas = plate.facets * facets.areas
        excess += abs(missing) * areas / total(comm, areas)
    # On a free surface both forces may be all but zero, so compare with the stress elsewhere too.
    typical = total(comm, np.linalg.norm(forces, axis=1)) / total(comm, facets.areas)
    doubt = doubt + _OF_LOADS * np.linalg.norm(loads, axis=1) + _OF_STRESS * typical * facets.areas
    unbalanced, words = (excess > doubt) & ~facets.on_axis, []
    for name, on in reversed(domain.outer_boundaries.items()):
        if total(comm, unbalanced & on):
            words.append(f"the load on '{name}'")
            unbalanced &= ~on
    return words[::-1] + ["the free surface"] * bool(total(comm, unbalanced))


def _stairs(domain: Domain, stress: fd.Function) -> np.ndarray:
    """For each component, its largest difference between cells that share a vertex."""
    d, vertices = domain.dimension, domain.mesh.coordinates.cell_node_map().values
    values = stress.dat.data_ro[stress.cell_node_map().values[:, 0]].reshape(-1, 1, d * d)
    highest = np.full((vertices.max(initial=0) + 1, d * d), -np.inf)
    np.maximum.at(highest, vertices, values)
    steps = (highest[vertices] - values).reshape(-1, d * d)
    return np.reshape([largest(domain.mesh.comm, each) for each in steps.T], (d, d))
