"""Shares the boundary out among the conditions on one unknown."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.simplices import Simplices
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import uses_of

from .entries import Entry
from .loads import LoadIntegrator
from .medium import Medium
from .places import Place, read_boundaries, refuse_overlap
from .ranges import Range
from .rates import step_averaged_rate
from .section import Section, shown
from .values import Shape, Values

ON_THE_AXIS = "the axis, which needs no condition"


@dataclass(frozen=True)
class DescribedCondition:
    """A boundary condition, with the text that describes it to the user."""

    condition: Condition
    text: str


def conditions_of(described: Iterable[DescribedCondition]) -> list[Condition]:
    return [each.condition for each in described]


@dataclass(frozen=True)
class Boundaries:
    """Reads the keys of a case's boundaries as conditions. All its methods are collective.

    A scheme of this `degree` integrates each value over the facets, except those of the `pointwise`
    keys, which it takes at points.
    """

    places: Sequence[Place]
    domain: Domain
    values: Values
    degree: int
    pointwise: Sequence[str] = ()

    @classmethod
    def of_case(
        cls, case: Section, medium: Medium, keys: Iterable[str], pointwise: Sequence[str] = ()
    ) -> "Boundaries":
        """Finds the boundaries of the domain that `medium` fills, which may have these keys."""
        places = read_boundaries(case, medium.domain, keys)
        return cls(places, medium.domain, medium.values, medium.degree, pointwise)

    def assign(
        self,
        keys: Iterable[str],
        read: Callable[[Place], DescribedCondition],
        default: str,
        given: Given = Given.NO_TRACE,
    ) -> list[DescribedCondition]:
        """Returns conditions on one unknown that cover each boundary facet once.

        `read` is called with each place that has one of `keys`, less the facets that later places
        take from it. The remaining facets get a zero condition of the kind `given`, described as
        `default`. The axis of a body of revolution is left to the formulation.
        """
        setting = [place for place in self.places if any(key in place.section for key in keys)]
        refuse_overlap(
            setting, self.domain, "shares facets with '{}', and both set the same unknown there"
        )
        self.values.precedence.add(setting)
        owners = np.full(self.domain.facets.count, -1)
        for index, place in enumerate(setting):
            owners[place.mask] = index
        axis = self.domain.facets.on_axis
        for place in setting if self.domain.axisymmetric else ():
            self._refuse_on_axis(place, keys)
        owners[axis] = len(setting)
        described = [read(replace(place, mask=owners == i)) for i, place in enumerate(setting)]
        described.append(DescribedCondition(Condition(owners < 0, given), f"{default} (default)"))
        described.append(DescribedCondition(Condition(axis, Given.NO_TRACE), ON_THE_AXIS))
        return [
            each for each in described if anywhere(self.domain.mesh.comm, each.condition.facets)
        ]

    def read(
        self,
        place: Place,
        key: str,
        shape: Shape = (),
        allowed: Range | None = None,
        coefficient: bool = False,
    ) -> Entry:
        """Reads a key on a place's facets, as `Values.read` does."""
        where = Simplices(self.domain, place.mask, on_boundary=True)
        return self.values.read(
            place.section, key, [shape], where=where, allowed=allowed, coefficient=coefficient
        )

    def ufl(self, entry: Entry) -> Expr:
        """Returns a value that has been read in UFL, in a form that the scheme integrates well."""
        if entry.key in self.pointwise:
            self.values.warn_of_jump(entry)
            return self.values.ufl(entry.formula, self.domain)
        return self.values.ufl(self._integrator(entry).integrable(entry.formula), self.domain)

    def value(self, place: Place, key: str, shape: Shape = ()) -> Expr:
        """Reads a key on a place's facets, and returns it in UFL."""
        return self.ufl(self.read(place, key, shape))

    def unless_zero(self, place: Place, key: str, shape: Shape = ()) -> Expr | None:
        """Reads a key and returns it in UFL, or returns None if it is the constant zero."""
        entry = self.read(place, key, shape)
        zero = not uses_of(entry.formula) and not np.any(place.section.resolved[key])
        return None if zero else self.ufl(entry)

    def changing(self, key: str) -> np.ndarray:
        """Masks the facets of the places in which a key that has been read changes in time."""
        timed = (each.where for each in self.values.timed if each.key == key)
        return self.domain.union(each.mask for each in timed if each and each.on_boundary)

    def scalar(self, place: Place, trace: str, flux: str, sign: int = 1) -> DescribedCondition:
        """Reads a condition on a potential: its value by the key `trace`, or else its `flux`."""
        given = place.section.one_of(trace, flux)
        return self.trace(place, trace) if given == trace else self.flux(place, flux, sign)

    def trace(self, place: Place, key: str) -> DescribedCondition:
        """Reads a key as the value of a scalar potential."""
        return DescribedCondition(
            Condition(place.mask, Given.TRACE, self.value(place, key)), key_and_value(place, key)
        )

    def flux(
        self, place: Place, key: str, sign: int = 1, stored: bool = True
    ) -> DescribedCondition:
        """Reads a key as an outward flux, which is `sign` times the scheme's own.

        If what it carries is `stored`, each step takes in its integral over time.
        """
        entry = self.read(place, key)
        loads = self._integrator(entry)
        rate = step_averaged_rate(entry, self.values) if stored else entry.formula
        rate = loads.step_averaged(entry) if rate is None else loads.integrable(rate)
        value = sign * self.values.ufl(rate, self.domain)
        return DescribedCondition(
            Condition(place.mask, Given.NO_TRACE, None, value), key_and_value(place, key)
        )

    def _refuse_on_axis(self, place: Place, keys: Iterable[str]) -> None:
        """Refuses a condition on the axis alone, unless it says what symmetry does."""
        if anywhere(self.domain.mesh.comm, place.mask & ~self.domain.facets.on_axis):
            return
        for key in (key for key in keys if key in place.section):
            is_normal = key == "flux" or key.startswith("normal_")
            if not is_normal or place.section.as_typed[key] != 0:
                cause = "is on the axis, which has no area and needs no condition; leave it out"
                raise place.section.error(key, cause)

    def _integrator(self, entry: Entry) -> LoadIntegrator:
        assert entry.where
        return LoadIntegrator(self.values, entry.where, self.degree)


def key_and_value(place: Place, key: str) -> str:
    """Returns "key = value" for a key that has been read, to describe a condition."""
    return f"{key} = {shown(place.section.resolved[key])}"
