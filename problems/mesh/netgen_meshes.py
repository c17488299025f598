"""Meshes of polygons and of the unit cube, which Netgen makes on rank 0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from threefold.problems.support.parallel import on_root

from .domain import Domain, Triangulation, distribute
from .netgen_import import netgen_module

Point = tuple[float, float]
_PURPOSE = "this study's mesh"


@dataclass(frozen=True)
class Polyline:
    """A chain of straight sides, with the names of the regions on its left and right.

    One with no region on its right is part of the boundary, and `boundary` names it.
    """

    points: Sequence[Point]
    left: str
    right: str | None = None
    boundary: str | None = None


def plane(
    lines: Sequence[Polyline],
    size: float,
    refine: int = 0,
    finer: Mapping[str, float] | None = None,
    tags: Mapping[str, int] | None = None,
) -> Domain:
    """Meshes the regions that `lines` enclose, with edges of about `size`. Collective.

    `finer` gives some regions a size of their own. Every edge is then halved `refine` times.
    Unless their `tags` are given, the boundaries are numbered from 1.
    """
    boundaries = tags or _tags([line.boundary for line in lines])
    regions = _tags([name for line in lines for name in (line.left, line.right)])

    def triangulate() -> Triangulation:
        geometry, numbers, side_tags = netgen_module("geom2d", _PURPOSE).SplineGeometry(), {}, []
        for line in lines:
            for point in line.points:
                if point not in numbers:
                    numbers[point] = geometry.AppendPoint(*point)
            for start, end in pairwise(line.points):
                side_tags.append(boundaries.get(line.boundary or "", 0))
                geometry.Append(
                    ["line", numbers[start], numbers[end]],
                    bc=len(side_tags),
                    leftdomain=regions[line.left],
                    rightdomain=regions.get(line.right or "", 0),
                )
        for name, own in (finer or {}).items():
            geometry.SetDomainMaxH(regions[name], own)
        mesh = geometry.GenerateMesh(maxh=size)
        edges, cells = mesh.Elements1D().NumPy(), mesh.Elements2D().NumPy()
        # Netgen counts points and sides from one.
        edge_tags = np.array(side_tags)[edges["index"] - 1]
        return Triangulation(
            points=np.array(mesh.Coordinates()),
            cells=cells["nodes"][:, :3] - 1,
            tagged_facets={t: edges["nodes"][edge_tags == t, :2] - 1 for t in boundaries.values()},
            tagged_cells={tag: np.flatnonzero(cells["index"] == tag) for tag in regions.values()},
            boundaries=boundaries,
            regions=regions,
        )

    return distribute(on_root(MPI.COMM_WORLD, triangulate), MPI.COMM_WORLD, refine)


def unit_cube(size: float) -> Domain:
    """Makes an unstructured mesh of the unit cube, whose boundary is called wall. Collective."""

    def tetrahedralise() -> Triangulation:
        mesh = netgen_module("csg", _PURPOSE).unit_cube.GenerateMesh(maxh=size)
        points = np.array(mesh.Coordinates())
        cells = mesh.Elements3D().NumPy()["nodes"][:, :4] - 1
        facets = mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
        return Triangulation(points, cells, {1: facets}, {}, {"wall": 1}, {})

    return distribute(on_root(MPI.COMM_WORLD, tetrahedralise), MPI.COMM_WORLD)


def _tags(names: Sequence[str | None]) -> Mapping[str, int]:
    """Numbers the distinct names from 1, in the order of their first use."""
    return {name: tag for tag, name in enumerate(dict.fromkeys(filter(None, names)), start=1)}
