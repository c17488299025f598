"""What results.json says of a case after each step."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from threefold.problems.declaration.balances import Imbalance
from threefold.problems.declaration.problem import FacetIntegrals
from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.mesh.points import Points, located, outside
from threefold.solvers.nonlinear.solver import Solver
from threefold.studies.inputs.boundaries import ON_THE_AXIS
from threefold.studies.inputs.posed_case import PosedCase
from threefold.studies.inputs.section import Section

from .records import ByPlace, CaseStep

_POINTS_ON_A_LINE = 201
_ROUNDING = 1e-12


class Observer:
    """Measures a case's solution as its [output] table asks. Its methods are collective.

    `snapshots` has each part's fields, as they were last observed. `extreme_places` has the points
    at which each scalar field then had its least and its greatest value.
    """

    def __init__(self, output: Section, case: PosedCase) -> None:
        self._case, self._comm = case, case.domain.mesh.comm
        domains, dimension = [part.domain for part in case.problem.parts], case.domain.dimension
        probes, lines = output.section("probes"), output.section("lines")
        self._names = list(probes)
        with probes.posing():
            self._probes = located({n: probes.numbers(n, (dimension,)) for n in probes}, domains)
        self._lines = {}
        for name in lines:
            start, end = lines.numbers(name, (2, dimension))
            points = np.linspace(start, end, _POINTS_ON_A_LINE)
            parts = Points.in_parts(domains, points)
            if not any(part.found.any() for part in parts):
                raise lines.error(name, f"is wholly {outside(domains)}")
            self._lines[name] = points, parts
        # For each part, the facets of those of its boundaries that the case names.
        self._boundaries = [
            {
                name: mask
                for name, mask in domain.outer_boundaries.items()
                if name in case.domain.boundaries
            }
            for domain in domains
        ]
        recovered = output.flag("recovered", True)
        self.snapshots = [Snapshot(part, recovered, derive=True) for part in case.problem.parts]
        self.extreme_places: dict[str, list[list[float]]] = {}
        balanced = any(part.balances for part in case.problem.parts)
        self._imbalance = Imbalance(case.problem) if balanced else None

    def observe(self, solver: Solver) -> CaseStep:
        """Gives a step's entries on the present solution, which it leaves as it is."""
        outputs = [part.outputs for part in self._case.problem.parts]
        integrals = [each.on_facets(solver.residual(i)) for i, each in enumerate(outputs)]
        readings = {
            key: read(own)
            for each, own in zip(outputs, integrals, strict=True)
            for key, read in each.readings.items()
        }
        probes: ByPlace = {name: {} for name in self._names}
        extremes = {}
        for snapshot, points in zip(self.snapshots, self._probes, strict=True):
            reached = snapshot.update().reaching(points)
            for field, values in snapshot.sampled(reached).items():
                for index in np.flatnonzero(reached.found):
                    probes[self._names[index]][field] = values[index].tolist()
                if not snapshot.shapes[field]:
                    extremes[field] = _extremes(snapshot, field)
        ranges, by_rank = {}, self._comm.allgather(extremes)
        for field in extremes:
            found = [each for own in by_rank for each in own[field]]
            ranges[field], self.extreme_places[field] = map(
                list, zip(min(found), max(found), strict=True)
            )
        observed = CaseStep(probes=probes, ranges=ranges, boundaries=self._totals(integrals))
        observed.update(cast(CaseStep, readings))  # their keys are the system's own
        if self._imbalance:
            observed["imbalance"] = self._imbalance()
        return observed

    def components(self) -> list[str]:
        """The names of all the numbers that a probe may have."""
        shapes = {name: shape for each in self.snapshots for name, shape in each.shapes.items()}
        return [component_name(name, i) for name, own in shapes.items() for i in np.ndindex(own)]

    def profiles(self) -> dict[str, dict[str, np.ndarray]]:
        """Samples the last observed fields along the lines: line -> column -> values (point,).

        A value is NaN where the point lies outside that field's part of the mesh.
        """
        profiles = {}
        for name, (points, parts) in self._lines.items():
            columns = {"distance": np.linalg.norm(points - points[0], axis=1)}
            columns |= zip("xyz", points.T, strict=False)
            for snapshot, part in zip(self.snapshots, parts, strict=True):
                for field, values in snapshot.sampled(snapshot.reaching(part)).items():
                    for index in np.ndindex(values.shape[1:]):
                        columns[component_name(field, index)] = values[:, *index]
            profiles[name] = columns
        return profiles

    def conditions(self) -> dict[str, list[str]]:
        """Describes the conditions that act on each boundary, defaults included."""
        texts: dict[str, list[str]] = defaultdict(list)
        sides = zip(self._case.problem.parts, self._case.conditions, self._boundaries, strict=True)
        for part, conditions, named in sides:
            unnamed = ~part.domain.union(part.domain.outer_boundaries.values())
            places = named | {"(facets without a name)": unnamed}
            stated = [each.condition.facets for each in conditions]
            # Nonzero where a place and a condition have a facet in common.
            met = _sparse(places.values()) @ _sparse(stated).T
            names, pairs = list(places), np.transpose(met.nonzero())
            for place, index in np.unique(np.concatenate(self._comm.allgather(pairs)), axis=0):
                own, text = texts[names[place]], conditions[index].text
                own += [text] * (text != ON_THE_AXIS or text not in own)
        return dict(texts)

    def _totals(self, by_part: Sequence[FacetIntegrals]) -> ByPlace:
        """Sums the integrals over each named boundary, across the parts and the ranks.

        Absent cells do not count. A boundary without an area, such as the axis, has no means.
        """
        sums: ByPlace = {name: {} for name in self._case.domain.outer_boundaries}
        for index, part in enumerate(self._case.problem.parts):
            integrals = {"area": part.domain.facets.areas} | by_part[index]
            named, there = self._boundaries[index], self.snapshots[index].present
            masks = [mask & there[part.domain.facets.cells] for mask in named.values()]
            for key, values in integrals.items():
                own = np.array([values[mask].sum(axis=0) for mask in masks])
                sizes = self._comm.allreduce(np.array([abs(values[mask]).sum() for mask in masks]))
                for name, value, size in zip(named, self._comm.allreduce(own), sizes, strict=True):
                    # What is left where the parts cancel, as round a ring, would be plotted.
                    value = np.where(abs(value) < _ROUNDING * size, 0.0, value)
                    sums[name][key] = sums[name].get(key, 0) + value
        return {
            name: {
                k: (v / own["area"] if k.startswith("mean_") else v).tolist()
                for k, v in own.items()
                if own["area"] or not k.startswith("mean_")
            }
            for name, own in sums.items()
        }


def _extremes(snapshot: Snapshot, field: str) -> list[tuple[float, list[float]]]:
    """This rank's least and greatest value at the cells' vertices, each with its place."""
    if not snapshot.present.any():
        return []
    values = snapshot.at_vertices(field)
    ends = (np.unravel_index(find(values), values.shape) for find in (np.nanargmin, np.nanargmax))
    return [(float(values[index]), snapshot.corners[index].tolist()) for index in ends]


def _sparse(masks: Iterable[np.ndarray]) -> csr_array:
    """Stacks masks of facets into a matrix (mask, facet)."""
    return csr_array(np.array(list(masks)))


def component_name(field: str, index: Sequence[int]) -> str:
    """Names one entry of a vector or tensor, as in stress.xy. A scalar keeps its name."""
    names = "123" if field.startswith("principal_") else "xyz"
    return f"{field}.{''.join(names[axis] for axis in index)}" if index else field
