"""Meshes of hexahedra and their kin, and the sizes of a mesh's parts."""

from math import factorial

import numpy as np

# The corners of a hexahedron, in the order that every format has.
CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


def measure(corners):
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / factorial(edges.shape[1])


def boundaries(mesh):
    outer = {name: tag for name, tag in mesh.boundaries.items() if tag in mesh.tagged_facets}
    return {name: measure(mesh.points[mesh.tagged_facets[tag]]) for name, tag in outer.items()}


def regions(mesh):
    corners = mesh.points[mesh.cells]
    return {name: measure(corners[mesh.tagged_cells[tag]]) for name, tag in mesh.regions.items()}


def volume(mesh):
    return measure(mesh.points[mesh.cells])


def lattice(*axes):
    """The points of a grid, and its quadrilaterals or hexahedra."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).astype(float)
    shape, dimension = points.shape[:-1], len(axes)
    lowest = np.argwhere(np.ones(np.subtract(shape, 1)))
    corners = lowest[:, None] + CUBE[: 2**dimension, :dimension]
    return points.reshape(-1, dimension), np.ravel_multi_index(np.moveaxis(corners, 2, 0), shape)
