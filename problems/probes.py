"""Points at which fields are read."""

from collections.abc import Mapping, Sequence

import numpy as np

from .domain import Domain
from .errors import InputError
from .parallel import largest, total
from .snapshot import Snapshot

# In barycentric coordinates: how far outside a cell a point may be and still be on its boundary,
_ON_BOUNDARY = 1e-8
# and how far outside the mesh, as where straight cells stand in for a curved wall.
_NEAR_MESH = 0.25


class Probes:
    """Where cells meet, a value is the mean over all of them, whatever the partition."""

    def __init__(self, domain: Domain, points: Mapping[str, Sequence[float]]) -> None:
        self._comm = domain.mesh.comm
        self._places: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        origins = domain.corners[:, 0]
        to_reference = np.linalg.inv(domain.corners[:, 1:] - origins[:, None])
        for name, point in points.items():
            reference = np.einsum("cx,cxr->cr", point - origins, to_reference)
            depth = np.minimum(reference.min(axis=1), 1 - reference.sum(axis=1))
            deepest = largest(self._comm, depth)
            if deepest < -_NEAR_MESH:
                lower, upper = domain.bounds.tolist()
                raise InputError(
                    f"output.probes.{name}: {list(point)} is outside the mesh, "
                    f"which lies between {lower} and {upper}"
                )
            (cells,) = np.nonzero(depth >= min(deepest, 0) - _ON_BOUNDARY)
            self._places[name] = cells, reference[cells]

    def read(self, snapshot: Snapshot) -> dict[str, dict[str, float | list]]:
        readings: dict[str, dict[str, float | list]] = {}
        for name, (cells, reference) in self._places.items():
            count, each = self._comm.allreduce(len(cells)), np.arange(len(cells))
            readings[name] = {}
            for field in snapshot.shapes:
                values = snapshot.evaluate(field, reference, cells)[each, each]
                readings[name][field] = (total(self._comm, values) / count).tolist()
        return readings
