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
from .places import Place, refuse_overlap
from .ranges import Range
from .rates import step_averaged_rate
from .section import shown
from .values import Shape, Values


@dataclass(frozen=True)
class DescribedCondition:
    """A condition, and its description for the user."""

    condition: Condition
    text: str


def conditions_of(described: Iterable[DescribedCondition]) -> list[Condition]:
    return [each.condition for each in described]


@dataclass(frozen=True)
class Boundaries:
    """A scheme of this `degree` integrates every value, but for the keys that are `pointwise`."""

    places: Sequence[Place]
    domain: Domain
    values: Values
    degree: int
    pointwise: Sequence[str] = ()

    def assign(
        self,
        keys: Iterable[str],
        read: Callable[[Place], DescribedCondition],
        default: str,
        given: Given = Given.NO_TRACE,
    ) -> list[DescribedCondition]:
        """`read` gets each place that has one of `keys`, less what later ones take from it.

        The facets that are left get a zero, which is called `default`.
        """
        setting = [place for place in self.places if any(key in place.section for key in keys)]
        refuse_overlap(
            setting, self.domain, "shares facets with '{}', and both set the same unknown there"
        )
        self.values.precedence.add(setting)
        owners = np.full(self.domain.facets.count, -1)
        for index, place in enumerate(setting):
            owners[place.mask] = index
        described = [read(replace(place, mask=owners == i)) for i, place in enumerate(setting)]
        described.append(DescribedCondition(Condition(owners < 0, given), f"{default} (default)"))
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
        where = Simplices(self.domain, place.mask, on_boundary=True)
        return self.values.read(
            place.section, key, [shape], where=where, allowed=allowed, coefficient=coefficient
        )

    def ufl(self, entry: Entry) -> Expr:
        if entry.key in self.pointwise:
            self.values.warn_of_jump(entry)
            return self.values.ufl(entry.formula, self.domain)
        return self.values.ufl(self._integrator(entry).integrable(entry.formula), self.domain)

    def value(self, place: Place, key: str, shape: Shape = ()) -> Expr:
        return self.ufl(self.read(place, key, shape))

    def unless_zero(self, place: Place, key: str, shape: Shape = ()) -> Expr | None:
        entry = self.read(place, key, shape)
        zero = not uses_of(entry.formula) and not np.any(place.section.resolved[key])
        return None if zero else self.ufl(entry)

    def scalar(self, place: Place, trace: str, flux: str, sign: int = 1) -> DescribedCondition:
        """A potential's value, or its outward flux, of which the scheme has `sign` times."""
        given = place.section.one_of(trace, flux)
        return self.trace(place, trace) if given == trace else self.flux(place, flux, sign)

    def trace(self, place: Place, key: str) -> DescribedCondition:
        return DescribedCondition(
            Condition(place.mask, Given.TRACE, self.value(place, key)), key_and_value(place, key)
        )

    def flux(self, place: Place, key: str, sign: int = 1) -> DescribedCondition:
        """It is a rate, so each step takes in its integral."""
        entry = self.read(place, key)
        loads, rate = self._integrator(entry), step_averaged_rate(entry, self.values)
        rate = loads.step_averaged(entry) if rate is None else loads.integrable(rate)
        value = sign * self.values.ufl(rate, self.domain)
        return DescribedCondition(
            Condition(place.mask, Given.NO_TRACE, None, value), key_and_value(place, key)
        )

    def _integrator(self, entry: Entry) -> LoadIntegrator:
        assert entry.where
        return LoadIntegrator(self.values, entry.where, self.degree)


def key_and_value(place: Place, key: str) -> str:
    """Of a key that has been read."""
    return f"{key} = {shown(place.section.resolved[key])}"
