"""Keeps a restart from joining the readings of two places into one probe's series."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from threefold.problems.mesh.points import Points
from threefold.problems.support.parallel import largest
from threefold.solvers.storage.checkpoint import Checkpoint

from .records import CaseStep

_log = logging.getLogger("threefold")
Places = Mapping[str, Sequence[float] | None]  # None for a place that is not known


class ProbeHistory:
    """Compares the case's probes with those of the checkpoint that it goes on from. Collective.

    `places` is for the next checkpoint. It includes probes that the case no longer has, since
    their readings stay in the results, and their names may come back.
    """

    def __init__(self, probes: Places, earlier: Checkpoint | None) -> None:
        before = _earlier_places(earlier, probes) if earlier else {}
        self.places = {**before, **probes}
        self._new = {name for name in probes if before.get(name) != probes[name]}
        for name in (name for name in before if name in self._new):
            _log.warning("note: the probe '%s' has moved, so its earlier values are blank", name)

    def still_valid(self, step: CaseStep) -> CaseStep:
        """A step from before the restart, without the readings of probes that have moved."""
        kept = {name: values for name, values in step["probes"].items() if name not in self._new}
        return step | {"probes": kept}


def _earlier_places(checkpoint: Checkpoint, probes: Places) -> Places:
    """Where the probes were when a checkpoint was written.

    Format 1 does not record that. There, a probe has stayed if the saved fields give its readings.
    """
    if "probes" in checkpoint.record:
        return checkpoint.record["probes"]
    readings = {n: own for n, own in checkpoint.record["last"]["probes"].items() if n in probes}
    if not readings:
        return {}
    domain, functions = checkpoint.load(next(iter(readings.values())))
    points = Points(domain, np.array([probes[name] for name in readings]))
    stayed = np.ones(len(readings), dtype=bool)
    for field, function in functions.items():
        recorded = [np.ravel(own[field]) for own in readings.values()]
        rounding = 1e-9 * largest(domain.mesh.comm, abs(function.dat.data_ro))
        stayed &= (abs(points.values(function) - recorded) <= rounding).all(axis=1)
    return {n: probes[n] if same else None for n, same in zip(readings, stayed, strict=True)}
