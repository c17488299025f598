"""Meshes made by Netgen."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from netgen.geom2d import SplineGeometry

from .domain import Domain, Triangulation, distribute
from .parallel import on_root


def polygon(
    corners: Sequence[tuple[float, float]], sides: Sequence[str], size: float, refine: int = 0
) -> Domain:
    """A polygon, anticlockwise; `sides[i]` names the side that starts at `corners[i]`."""
    tags = {name: tag for tag, name in enumerate(dict.fromkeys(sides), start=1)}

    def triangulate() -> Triangulation:
        geometry = SplineGeometry()
        points = [geometry.AppendPoint(*corner) for corner in corners]
        for side, start in enumerate(points):
            geometry.Append(["line", start, points[(side + 1) % len(points)]], bc=side + 1)
        mesh = geometry.GenerateMesh(maxh=size)
        edges = mesh.Elements1D().NumPy()
        # Netgen counts points and sides from one.
        edge_tags = np.array([tags[name] for name in sides])[edges["index"] - 1]
        return Triangulation(
            points=np.array(mesh.Coordinates()),
            cells=mesh.Elements2D().NumPy()["nodes"][:, :3] - 1,
            tagged_facets={tag: edges["nodes"][edge_tags == tag, :2] - 1 for tag in tags.values()},
            tagged_cells={},
            boundaries=tags,
            regions={},
        )

    return distribute(on_root(MPI.COMM_WORLD, triangulate), MPI.COMM_WORLD, refine)
