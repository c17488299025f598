"""Splits cells or facets into fragments on which a function is smooth, to integrate it there.

A fixed rule cannot integrate a load that jumps inside a facet, and misses a narrow one altogether.
So simplices are cut along the level sets where the function jumps or kinks, which is exact where
those are planes. They are halved where a level set is curved, or where the function has a peak.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Protocol

import numpy as np

from threefold.problems.support.parallel import largest, total

from .simplices import Simplices, barycentric_rule, monomials

# A level set counts as a plane where its function is linear to this share of its range.
_STRAIGHT = 0.01
# A vertex lies on a level set if its value is below this share of that range.
_ON_LEVEL = 1e-11
# A fragment may hide this share of the function's size, and miss this share of its integral.
_UNSEEN, _MISSED = 0.01, 1e-5
# What is tested on a fragment leaves out this share of it at its rim, where it may meet a jump.
_RIM = 1e-6
_SECANT_STEPS = 4  # each gains two digits, on a level that counts as straight
_MOST_HALVINGS_PER_AXIS, _FRAGMENTS_AT_ONCE = 30, 20_000


class Sampled(Protocol):
    """A scalar function on some simplices. `parents` has the index of each row's simplex."""

    def at(self, points: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """Evaluates the function at `points` (row, point, axis), as (row, point)."""

    def bounds(self, corners: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds the function below and above on each simplex of (row, vertex, axis)."""


@dataclass(frozen=True)
class Fragments:
    """Simplices that lie within others, their parents."""

    corners: np.ndarray  # (fragment, vertex, axis)
    parents: np.ndarray  # the index of the simplex that each lies in
    shares: np.ndarray  # the fraction of its parent's measure that each has

    @classmethod
    def whole(cls, simplices: Simplices) -> "Fragments":
        """Makes each simplex its own only fragment."""
        count = len(simplices.corners)
        return cls(simplices.corners, np.arange(count), np.ones(count))

    def __len__(self) -> int:
        return len(self.parents)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Fragments":
        return Fragments(self.corners[chosen], self.parents[chosen], self.shares[chosen])

    def __add__(self, other: "Fragments") -> "Fragments":
        arrays = zip(vars(self).values(), vars(other).values(), strict=True)
        return Fragments(*map(np.concatenate, arrays))

    def batches(self) -> Iterator["Fragments"]:
        """Yields at least one batch, each small enough to hold all its samples at once."""
        for start in range(0, len(self) or 1, _FRAGMENTS_AT_ONCE):
            yield self[start : start + _FRAGMENTS_AT_ONCE]

    @property
    def centroids(self) -> np.ndarray:
        """The centroids, as (fragment, 1, axis)."""
        return self.corners.mean(axis=1, keepdims=True)

    def inner_corners(self, rim: float = _RIM) -> np.ndarray:
        """Returns the corners, each moved the fraction `rim` of the way to its centroid."""
        return self.corners + rim * (self.centroids - self.corners)

    def rule(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns quadrature points (fragment, point, axis) and weights (fragment, point).

        The weights are fractions of the parent's measure.
        """
        barycentric, weights = barycentric_rule(self.corners.shape[1], degree)
        return barycentric @ self.corners, self.shares[:, None] * weights

    def split(self, ends: np.ndarray, fractions: np.ndarray) -> "Fragments":
        """Cuts each fragment in two, at a fraction of the way along one of its edges.

        `ends` (fragment, 2) has the edge's vertices. All first parts come before all second parts.
        """
        shares = np.concatenate([self.shares * fractions, self.shares * (1 - fractions)])
        start, end = (self.corners[np.arange(len(self)), each] for each in ends.T)
        corners = _halves(self.corners, ends, start + fractions[:, None] * (end - start))
        return Fragments(corners, np.tile(self.parents, 2), shares)

    def longest_edges(self, among: np.ndarray | bool = True) -> np.ndarray:
        """Returns the two vertices of each longest edge, `among` a mask (fragment, edge)."""
        ends = self.corners[:, _edges(self.corners)]
        lengths = np.sum((ends[:, :, 0] - ends[:, :, 1]) ** 2, axis=2)
        return _edges(self.corners)[np.where(among, lengths, -1).argmax(axis=1)]


def _edges(corners: np.ndarray) -> np.ndarray:
    """Lists the pairs of a simplex's vertices, as (edge, 2)."""
    return np.array(list(combinations(range(corners.shape[1]), 2)))


def _halves(values: np.ndarray, ends: np.ndarray, new: np.ndarray | float) -> np.ndarray:
    """Carries values at vertices over to the parts that `split` makes, with `new` at the cut."""
    rows, first, second = np.arange(len(values)), values.copy(), values.copy()
    first[rows, ends[:, 1]] = second[rows, ends[:, 0]] = new
    return np.concatenate([first, second])


def _in_batches(measure: Callable[[Fragments], np.ndarray], fragments: Fragments) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.concatenate([measure(batch) for batch in fragments.batches()])


class Subdivision:
    """The `fragments` of some simplices, which are cut further to suit each function.

    Its methods are collective, except `means`. Each stage halves at most `most` fragments, counted
    over all ranks.
    """

    def __init__(self, simplices: Simplices, most: int) -> None:
        self.simplices, self.fragments, self._most = simplices, Fragments.whole(simplices), most

    def follow(self, level: Sampled) -> None:
        """Cuts the fragments where `level` changes sign."""
        near = _in_batches(partial(_may_vanish, level), self.fragments)
        halved = self.halved(self.fragments[near], partial(_in_batches, partial(_is_curved, level)))
        self.fragments = self.fragments[~near] + _cut(halved, level)

    def resolve(self, function: Sampled, jumps: Sequence[Sampled], degree: int) -> None:
        """Halves the fragments on which a rule of this degree is poor.

        Those that a curved level set in `jumps` still grazes are as good as they can be made.
        """
        comm, measures = self.simplices.comm, self.simplices.measures
        # The largest |function| and integral of |function| so far, which scale the tolerances.
        size = mass = 0.0

        def measure(fragments: Fragments) -> np.ndarray:
            (points, weights), (fewer, coarse) = fragments.rule(degree + 2), fragments.rule(degree)
            values, others = (function.at(each, fragments.parents) for each in (points, fewer))
            least, most = values.min(axis=1), values.max(axis=1)
            low, high = function.bounds(fragments.inner_corners(), fragments.parents)
            # How far the bounds reach beyond the samples, which may have missed a narrow peak.
            unseen = np.maximum(high - most, least - low)
            error = abs(np.sum(weights * values, axis=1) - np.sum(coarse * others, axis=1))
            smooth = ~np.any([_may_vanish(level, fragments) for level in jumps], axis=0)
            columns = [
                np.maximum(most, -least),
                np.sum(weights * abs(values), axis=1) * measures[fragments.parents],
                np.where(smooth & (unseen > 2 * (most - least)), unseen, 0),
                np.where(smooth, error * measures[fragments.parents], 0),
            ]
            return np.column_stack(columns)

        def is_poor(fragments: Fragments) -> np.ndarray:
            nonlocal size, mass
            sizes, masses, unseen, errors = _in_batches(measure, fragments).T
            size, mass = max(size, largest(comm, sizes)), max(mass, float(total(comm, masses)))
            return (unseen > _UNSEEN * size) | (errors > _MISSED * mass)

        self.fragments = self.halved(self.fragments, is_poor)

    def means(self, function: Sampled, fragments: Fragments, degree: int, rule: int) -> np.ndarray:
        """Averages `function` times each monomial of a degree, as (parent, monomial).

        Only the given `fragments` contribute, by a rule of degree `rule`. This is not collective.
        """
        count, vertices = self.simplices.corners.shape[:2]
        sums = np.zeros((count, len(monomials(np.ones(vertices), degree))))
        for batch in fragments.batches():
            points, weights = batch.rule(rule)
            basis = monomials(self.simplices.barycentric(batch.parents, points), degree)
            weighted = weights * function.at(points, batch.parents)
            np.add.at(sums, batch.parents, np.einsum("sp,spm->sm", weighted, basis))
        return sums

    def halved(
        self, fragments: Fragments, needs_it: Callable[[Fragments], np.ndarray]
    ) -> Fragments:
        """Halves `fragments` until `needs_it`, which gives a mask of them, chooses none."""
        finished, budget = fragments[:0], self._most
        for _ in range(_MOST_HALVINGS_PER_AXIS * (fragments.corners.shape[1] - 1)):
            chosen = needs_it(fragments)
            count = int(total(self.simplices.comm, chosen))
            budget -= count
            if not count or budget < 0:
                break
            finished, fragments = finished + fragments[~chosen], fragments[chosen]
            fragments = fragments.split(fragments.longest_edges(), np.full(len(fragments), 0.5))
        return finished + fragments


def _may_vanish(level: Sampled, fragments: Fragments) -> np.ndarray:
    """Masks the fragments that the zero set of `level` may pass through."""
    low, high = level.bounds(fragments.inner_corners(), fragments.parents)
    return (low <= 0) & (high >= 0) & (low < high)


def _is_curved(level: Sampled, fragments: Fragments) -> np.ndarray:
    """Masks the fragments in which the zero set may differ from what the vertices suggest."""
    barycentric = barycentric_rule(fragments.corners.shape[1], 4)[0]
    corners = fragments.inner_corners()
    values = level.at(corners, fragments.parents)
    inside = level.at(barycentric @ corners, fragments.parents)
    low, high = level.bounds(corners, fragments.parents)
    spread = np.ptp(values, axis=1)
    straight = abs(inside - values @ barycentric.T).max(axis=1) <= _STRAIGHT * spread
    return (low <= 0) & (high >= 0) & (low < high) & ~(straight & (high - low <= 8 * spread))


def _cut(fragments: Fragments, level: Sampled) -> Fragments:
    """Cuts fragments at the points where `level` is zero on their edges, one edge at a time."""
    values = np.nan_to_num(level.at(fragments.corners, fragments.parents))
    values[abs(values) <= _ON_LEVEL * np.ptp(values, axis=1, keepdims=True)] = 0
    finished = fragments[:0]
    while len(fragments):
        crossed = np.sign(values)[:, _edges(fragments.corners)].prod(axis=2) < 0
        cut = crossed.any(axis=1)
        finished, fragments, values = finished + fragments[~cut], fragments[cut], values[cut]
        ends = fragments.longest_edges(crossed[cut])
        fractions = _zeros(fragments, ends, np.take_along_axis(values, ends, axis=1), level)
        fragments, values = fragments.split(ends, fractions), _halves(values, ends, 0.0)
    return finished


def _zeros(
    fragments: Fragments, ends: np.ndarray, values: np.ndarray, level: Sampled
) -> np.ndarray:
    """Finds how far along each edge `level` is zero, by false position.

    `values` (fragment, 2) has the level at the edge's `ends`, and is overwritten.
    """
    rows = np.arange(len(fragments))
    start, end = (fragments.corners[rows, each][:, None] for each in ends.T)
    bracket = np.tile([0.0, 1.0], (len(rows), 1))
    for _ in range(_SECANT_STEPS):
        (lower, upper), (at_lower, at_upper) = bracket.T, values.T
        fractions = (lower * at_upper - upper * at_lower) / (at_upper - at_lower)
        found = level.at(start + fractions[:, None, None] * (end - start), fragments.parents)[:, 0]
        found = np.nan_to_num(found)
        # The new point replaces the end of the bracket that has the same sign.
        side = 1 * (found * values[:, 1] > 0)
        bracket[rows, side], values[rows, side] = fractions, found
    return fractions
