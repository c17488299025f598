"""Reads what drains a case's ground from inside: its drains, and regions of a given pressure."""

import numpy as np

from threefold.problems.mesh.simplices import Simplices
from threefold.problems.physics.drains import Drain
from threefold.problems.physics.given_pressure import GivenPressure
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import ZERO, Formula, as_formula, uses_of
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.places import Place, read_inner_facets
from threefold.studies.inputs.ranges import NOT_NEGATIVE, Range
from threefold.studies.inputs.section import Section


class InnerDrainage:
    """Reads [drain], and the key `pressure` of the regions. Collective."""

    def __init__(self, case: Section, medium: Medium) -> None:
        table, bounded = case.section("drain"), case.section("boundary")
        self._medium, domain = medium, medium.domain
        self._leakages: list[tuple[np.ndarray, Formula | None]] = []  # with their sides
        self.given, keys = None, ("pressure", "leakage", "outside_pressure")
        places = read_inner_facets(table, domain, keys) if list(table) else []
        medium.values.precedence.add(places)
        for name in (place.name for place in places if "where" not in place.section):
            if name in domain.outer_boundaries and name not in bounded:
                text = f"the drain '{name}' leaves out its facets on the mesh's boundary"
                medium.values.warnings[f"{text}; give those a [boundary.{name}]"] = None
        if medium.layers.giving("pressure"):
            cells = medium.layers.covered_by("pressure")
            pressure = medium.value("pressure", within=cells)
            self.given = GivenPressure(domain, cells, pressure, medium.degree)
            taken = domain.sides.summed(cells[:, None] * domain.sides.inner) > 0
            for place in places:
                if anywhere(domain.mesh.comm, place.mask & taken):
                    raise place.section.error(None, "touches a region whose pressure is given")
        self.drains = {place.name: self._read(place) for place in places}
        leakages = (each for _, each in self._leakages if each is not None)
        self.leakage_changes = any("t" in uses_of(each) for each in leakages)

    def open_cells(self, time: float) -> np.ndarray:
        """Masks the cells from which the pressure can drive fluid at a time."""
        domain = self._medium.domain
        cells = self.given.cells.copy() if self.given else ~self._medium.layers.everywhere
        for sides, leakage in self._leakages:
            own = np.nonzero(sides)[0]
            if leakage is not None:
                centroids = domain.sides.vertices[sides].mean(axis=1)
                own = own[self._medium.values.at(leakage, centroids, own, time) > 0]
            cells[own] = True
        return cells

    def _read(self, place: Place) -> Drain:
        section, ufl = place.section, self._medium.ufl
        if (kind := section.one_of("pressure", "leakage")) is None:
            raise section.error(None, "needs a pressure, or a leakage")
        if kind == "pressure" and "outside_pressure" in section:
            raise section.error("outside_pressure", "needs leakage")
        key = "pressure" if kind == "pressure" else "outside_pressure"
        pressure = self._formula(place, key) if key in section else as_formula(ZERO)
        leakage = self._formula(place, "leakage", NOT_NEGATIVE) if kind == "leakage" else None
        self._leakages.append((place.mask, leakage))
        return Drain(place.mask, ufl(pressure), None if leakage is None else ufl(leakage))

    def _formula(self, place: Place, key: str, allowed: Range | None = None) -> Formula:
        """Reads a value, and checks it in the cells on both sides."""
        beside = Simplices(self._medium.domain, place.mask.any(axis=1))
        return self._medium.values.read(place.section, key, where=beside, allowed=allowed).formula
