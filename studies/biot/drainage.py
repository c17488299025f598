"""A case's conditions on the pore fluid."""

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.tensors import magnitude
from threefold.problems.physics.drains import TIGHTEST
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import SPACE, Formula, uses_of
from threefold.studies.inputs.boundaries import (
    Boundaries,
    DescribedCondition,
    conditions_of,
    key_and_value,
)
from threefold.studies.inputs.places import Place
from threefold.studies.inputs.ranges import NOT_NEGATIVE

_KINDS = ("pressure", "flux", "leakage")
FLUID_KEYS = (*_KINDS, "outside_pressure")


class Drainage:
    """Reads the keys `pressure`, `flux` and `leakage` of every boundary. Collective."""

    def __init__(self, boundaries: Boundaries, mobility: Expr) -> None:
        self._boundaries, self._domain, self._mobility = boundaries, boundaries.domain, mobility
        self._leaks: list[Expr] = []
        # Fixed leakages are one term of the form, however many boundaries have them.
        self._fixed_leakage = np.zeros(self._domain.facets.count)
        self._leakages: list[tuple[np.ndarray, Formula]] = []  # the others, with their facets
        self.drained: dict[str, np.ndarray] = {}  # the facets with a pressure or a leakage
        self.pressure_varies = False  # from place to place, on some boundary
        self.described = boundaries.assign(FLUID_KEYS, self._read, "no flow")
        self.conditions = conditions_of(self.described)
        self.sealed = all(each.given is Given.NO_TRACE for each in self.conditions)
        self.leakage_changes = any("t" in uses_of(each) for _, each in self._leakages)
        self._drained = self._domain.union(self.drained.values())
        if anywhere(self._domain.mesh.comm, leaky := self._fixed_leakage > 0):
            self._add_leak(leaky, self._domain.facets.function(self._fixed_leakage))
        self.resistance = sum(self._leaks) if self._leaks else None

    def open_facets(self, time: float) -> np.ndarray:
        """Returns the mask of the facets through which the pressure can drive fluid at a time."""
        mask, centroids = self._drained.copy(), self._domain.facets.centroids
        for facets, leakage in self._leakages:
            mask[facets] = self._boundaries.values.at(leakage, centroids[facets], time=time) > 0
        return mask

    def _read(self, place: Place) -> DescribedCondition:
        section, boundaries = place.section, self._boundaries
        kind = section.one_of(*_KINDS)
        if kind != "leakage":
            if "outside_pressure" in section:
                raise section.error("outside_pressure", "needs leakage")
            if kind == "flux":
                return boundaries.flux(place, "flux", sign=-1)  # the scheme's is minus Darcy's
            return DescribedCondition(
                self._draining(place, "pressure"), key_and_value(place, "pressure")
            )
        leakage = boundaries.read(place, "leakage", allowed=NOT_NEGATIVE, coefficient=True).formula
        condition, text = self._draining(place, "outside_pressure"), "outside_pressure = 0"
        if "outside_pressure" in section:
            text = key_and_value(place, "outside_pressure")
        text = f"{key_and_value(place, 'leakage')}, {text}"
        if not uses_of(leakage) and section.resolved["leakage"] == 0:
            del self.drained[place.name]
            return DescribedCondition(Condition(place.mask, Given.NO_TRACE), text)
        if uses_of(leakage):
            self._leakages.append((place.mask, leakage))
            self._add_leak(place.mask, boundaries.values.ufl(leakage, self._domain))
        else:
            self._fixed_leakage[place.mask] = section.resolved["leakage"]
        return DescribedCondition(condition, text)

    def _draining(self, place: Place, key: str) -> Condition:
        """Returns the condition that a place drains to the pressure `key`, by default zero."""
        self.drained[place.name] = place.mask
        if key not in place.section:
            return Condition(place.mask, Given.TRACE)
        entry = self._boundaries.read(place, key)
        self.pressure_varies |= not uses_of(entry.formula).isdisjoint(SPACE)
        return Condition(place.mask, Given.TRACE, self._boundaries.ufl(entry))

    def _add_leak(self, facets: np.ndarray, leakage: Expr) -> None:
        """Adds the resistance, 1 / leakage, of a mask of facets."""
        least = magnitude(self._mobility) * fd.Constant(TIGHTEST / self._domain.length)
        self._leaks.append(self._domain.facets.on(facets, 1 / fd.max_value(leakage, least)))
