"""What results.json says of a case after each step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from threefold.problems.domain import Domain
from threefold.problems.integrals import Imbalance
from threefold.problems.parallel import largest, total
from threefold.problems.probes import Probes
from threefold.problems.snapshot import Snapshot
from threefold.solvers.solver import Solver

from .case import PosedCase
from .section import flattened


class Observer:
    def __init__(self, domain: Domain, case: PosedCase, probes: Probes) -> None:
        self._domain, self._case, self._probes = domain, case, probes
        self._comm = domain.mesh.comm
        self.snapshot = Snapshot(case.problem)
        self._imbalance = Imbalance(case.problem)

    def observe(self, solver: Solver) -> dict[str, Any]:
        self.snapshot.update()
        scalars = [name for name, shape in self.snapshot.shapes.items() if not shape]
        return {
            "probes": self._probes.read(self.snapshot),
            "ranges": {name: self._range(self.snapshot.at_vertices(name)) for name in scalars},
            "boundaries": self._totals(self._case.facet_integrals(solver.residual())),
            "imbalance": self._imbalance(),
        }

    def _range(self, values: np.ndarray) -> list[float]:
        return [-largest(self._comm, -values), largest(self._comm, values)]

    def _totals(self, integrals: Mapping[str, np.ndarray]) -> dict[str, dict[str, Any]]:
        totals = {}
        for name, facets in self._domain.outer_boundaries.items():
            area = total(self._comm, self._domain.facets.areas[facets])
            totals[name] = {"area": float(area)}
            for key, values in integrals.items():
                integral = total(self._comm, values[facets])
                totals[name][key] = (
                    integral / area if key.startswith("mean_") else integral
                ).tolist()
        return totals


def columns(step: Mapping[str, Any]) -> dict[str, Any]:
    """A step as one row of history.csv. No heading starts with a user's name."""
    row = {}
    for key, value in flattened(step).items():
        if not isinstance(value, list):
            row[key] = value
        elif key.startswith("ranges."):
            row[f"{key}.min"], row[f"{key}.max"] = value
        else:
            for index, entry in np.ndenumerate(value):
                row[f"{key}.{''.join('xyz'[axis] for axis in index)}"] = float(entry)
    return row


def curves(steps: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, list[float]]]:
    """Quantity -> place -> values: scalars, and vectors by their length. NaN where not probed."""
    plotted: dict[str, dict[str, list[float]]] = {}
    for group in ("probes", "boundaries"):
        for place, readings in steps[-1][group].items():
            for key, last in readings.items():
                if key != "area" and np.ndim(last) < 2:
                    values = [step[group].get(place, {}).get(key, np.nan) for step in steps]
                    label = f"|{key}|" if np.ndim(last) else key
                    sizes = [float(np.linalg.norm(v)) for v in values] if np.ndim(last) else values
                    plotted.setdefault(f"{label} at {group}", {})[place] = sizes
    for key in steps[-1]["ranges"]:
        lowest, highest = zip(*(step["ranges"][key] for step in steps), strict=True)
        plotted[f"range of {key}"] = {"min": list(lowest), "max": list(highest)}
    return plotted
