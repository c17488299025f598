"""Boxes whose lines or planes lie at given coordinates, which need not be evenly spaced."""

from collections.abc import Sequence

import numpy as np

from .domain import Domain, box


def grid(axes: Sequence[Sequence[float]], refine: int = 0) -> Domain:
    """Makes a box with grid lines at each axis's increasing coordinates. Collective.

    Every interval is halved `refine` times. The sides have the names that `box` gives them.
    """
    counts = [len(axis) - 1 for axis in axes]
    # Each coordinate of this box is an index into its axis, or lies between two.
    domain = box([0] * len(axes), counts, [count * 2**refine for count in counts])
    plex = domain.mesh.topology_dm
    # Refinement starts from PETSc's own copy of the coordinates.
    positions = plex.getCoordinatesLocal()
    for points in (domain.mesh.coordinates.dat.data, positions.array.reshape(-1, len(axes))):
        for column, axis in zip(points.T, axes, strict=True):
            # Rounding must not move a vertex off the line that it was asked for.
            indices = np.round(column * 2**refine) / 2**refine
            column[:] = np.interp(indices, np.arange(len(axis)), axis)
    plex.setCoordinatesLocal(positions)
    return domain
