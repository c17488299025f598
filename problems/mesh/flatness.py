"""How flat a mesh's cells are, as they are in thin layers."""

import firedrake as fd
import numpy as np

from .domain import corners_of

# A mesh generator leaves a few slivers, which do little harm. One thin layer has more cells.
_FEW = 0.005


def flatness(mesh: fd.MeshGeometry) -> np.ndarray:
    """The longest edge of each of this rank's cells, over its height above a facet: (cell, facet).

    In the tetrahedra of a cube it is at most 2.4, and in those of a thin box it is 1.4 times the
    ratio of the box's sides.
    """
    corners = corners_of(mesh)
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    # The gradient of a vertex's hat function is one over its height above the opposite facet.
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([gradients.sum(axis=2, keepdims=True), gradients], axis=2)
    return longest[:, None] * np.linalg.norm(gradients, axis=1)


def has_flat_cells(mesh: fd.MeshGeometry, ratio: float) -> bool:
    """Whether more than a few cells have a `flatness` above `ratio`. Collective."""
    flat = (flatness(mesh) > ratio).any(axis=1)
    count, cells = mesh.comm.allreduce(np.array([flat.sum(), len(flat)]))
    return bool(count > _FEW * cells)
