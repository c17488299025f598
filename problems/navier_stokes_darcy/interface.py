"""The two subdomains, and the multipliers on their interface."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array, csr_array

from threefold.problems.fem.multiplier import (
    CoarseMultiplier,
    FacetMultiplier,
    Surface,
    gathered,
    surface,
)
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import region
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere

INTERFACE = "(interface)"  # users call their own boundaries "interface"
# The interface has a corner where it turns by more than this; 30 degrees, less a little.
_COSINE_OF_CORNER = 0.87


@dataclass(frozen=True)
class Subdomains:
    """A mesh and its two parts, each of which is partitioned on its own."""

    whole: Domain
    fluid: Domain
    porous: Domain  # each has a boundary called INTERFACE
    coarse: Surface | None = None  # for the paper's multipliers

    def multiplier(self, side: Domain, k: int, vector: bool) -> CoarseMultiplier | FacetMultiplier:
        """One side's view of a multiplier for the scheme of degree k. Collective."""
        if self.coarse is None:
            return FacetMultiplier(side, side.facets_of([INTERFACE]), k, vector)
        return CoarseMultiplier(side, [INTERFACE], self.coarse, k + 1, vector, free=not vector)


def split(domain: Domain, porous: np.ndarray) -> Subdomains:
    """Cuts a mesh in two by a mask of this rank's `porous` cells. Collective."""
    comm = domain.mesh.comm
    if not (anywhere(comm, porous) and anywhere(comm, ~porous)):
        raise InputError("navier-stokes-darcy needs both a fluid and a porous region")
    fluid = region(domain, ~porous, INTERFACE, name="fluid")
    if not anywhere(comm, fluid.facets_of([INTERFACE])):
        raise InputError(
            "the fluid and the porous region share no facet of the mesh; join them before meshing"
        )
    return Subdomains(domain, fluid, region(domain, porous, INTERFACE, name="porous"))


def subdomains(domain: Domain, porous: np.ndarray, coarse: Surface | None = None) -> Subdomains:
    """As `split`, but for the paper's multipliers. Their `coarse` mesh is Sigma_2h by default."""
    domains = split(domain, porous)
    if coarse is None:
        if domain.dimension == 3:
            raise InputError("in 3D, the interface's multipliers need a coarser mesh of their own")
        coarse = _in_pairs(*gathered(domains.fluid, [INTERFACE]), domain.longest_edge)
    return replace(domains, coarse=coarse)


def _in_pairs(points: np.ndarray, edges: np.ndarray, size: float) -> Surface:
    """Join the edges two by two, or three where one is over, but not round a corner."""
    joined: list[tuple[int, int]] = []
    for curve in _curves(points, edges):
        closed = curve[0] == curve[-1]
        if closed:
            # Start at the sharpest corner, if there is one.
            cosines = _cosines(points[np.r_[curve[-2], curve]]).round(8)
            curve = np.roll(curve[:-1], -cosines.argmin())
            curve = np.r_[curve, curve[0]]
        nodes = _coarse_nodes(points[curve])
        if len(curve) < 3 or (closed and len(nodes) < 4):
            raise InputError(
                f"the piece of the interface at {points[curve[0]].tolist()} has too few edges "
                "for a coarser mesh; refine the mesh there"
            )
        joined += pairwise(curve[nodes])
    return surface(points, np.array(joined), size)


def _curves(points: np.ndarray, edges: np.ndarray) -> Iterator[np.ndarray]:
    """The vertices along each piece. A closed one ends where it starts."""
    both_ways = np.concatenate([edges, edges[:, ::-1]]).T
    graph = csr_array(coo_array((np.ones(both_ways.shape[1]), tuple(both_ways))))
    degrees = np.diff(graph.indptr)
    if degrees.max() > 2:
        raise InputError(f"the interface touches itself at {points[degrees.argmax()].tolist()}")
    seen = np.zeros(len(points), dtype=bool)
    for start in np.argsort(degrees, kind="stable"):
        curve, following = [], [] if seen[start] else [start]
        while following:
            curve.append(vertex := following[0])
            seen[vertex] = True
            neighbours = graph.indices[graph.indptr[vertex] : graph.indptr[vertex + 1]]
            following = [other for other in neighbours if not seen[other]]
        if curve:
            yield np.array([*curve, start] if degrees[start] == 2 else curve)


def _cosines(path: np.ndarray) -> np.ndarray:
    """The cosine of the turn at each inner vertex of a path."""
    steps = np.diff(path, axis=0)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    return np.sum(steps[:-1] * steps[1:], axis=1)


def _coarse_nodes(path: np.ndarray) -> list[int]:
    """Every coarse edge needs two fine ones, so a corner too close to the last is passed over."""
    last, breaks = len(path) - 1, [0]
    for corner in 1 + np.flatnonzero(_cosines(path) < _COSINE_OF_CORNER):
        if breaks[-1] + 2 <= corner <= last - 2:
            breaks.append(int(corner))
    stretches = pairwise([*breaks, last])
    return [node for start, end in stretches for node in range(start, end - 1, 2)] + [last]
