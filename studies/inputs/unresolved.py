"""Finds values that the mesh or the steps cannot follow. Each function is collective."""

from collections.abc import Iterator, Sequence

import numpy as np

from threefold.problems.mesh.subdivision import Fragments
from threefold.problems.support.parallel import anywhere, total
from threefold.solvers.driver.time_quadrature import TimeRule, adapted_rule
from threefold.studies.formulas.enclosures import enclosure
from threefold.studies.formulas.sampling import SampledTerm, sampled
from threefold.studies.formulas.structure import Break, degree_in, separated
from threefold.studies.formulas.switches import BESIDE
from threefold.studies.formulas.terms import TIME, Term, as_formula, laws_in, numeric

from .entries import Entry

# A jump counts if it cuts off this share of a cell, and changes the value by this share.
_SLIVER, _SMALL_JUMP = 1e-4, 0.01
_BISECTIONS = 30
# Steps follow a value if it strays from the straight lines between their ends by less than this
# share of its range, or by less than this share of its size.
_OF_RANGE, _OF_SIZE = 0.3, 0.01
# Chosen steps land so often that a value strays by no more than this share of its range.
_BETWEEN_TURNS = 0.1
_MOST_PRODUCTS, _MOST_STEPS, _MOST_INTERVALS = 256, 10_000, 2_000
# A value that cannot be split into factors in time and in space is tried only so often.
_FEW_STEPS, _FEW_SIMPLICES, _IN_A_STEP = 20, 2_000, 8


def jumps_inside(entry: Entry, times: Sequence[float]) -> bool:
    """Returns whether a value jumps inside one of its cells or facets, at one of some times."""
    assert entry.where
    return any(
        _jumps_inside(SampledTerm(term, entry.where, {"t": time} | dict.fromkeys(laws_in(term), 1)))
        for term in entry.formula.flat
        for time in (times if "t" in term.uses else times[:1])
    )


def _jumps_inside(function: SampledTerm) -> bool:
    if not (levels := function.level_functions(Break.JUMP)):
        return False
    fragments = function.cut().fragments
    fragments = fragments[(fragments.shares < 1) & (fragments.shares > 0)]
    fragments = fragments[np.argsort(fragments.shares)]
    with np.errstate(all="ignore"):
        found = np.array([_jumps_across(function, level, fragments) for level in levels])
    return anywhere(function.simplices.comm, found)


def _jumps_across(function: SampledTerm, level: SampledTerm, fragments: Fragments) -> bool:
    """Returns whether `function` jumps at the zeros of `level`, inside some simplex.

    A comparison may also join two branches that meet, so this closes in on it from both sides.
    `fragments` must be sorted by their shares.
    """
    count = len(function.simplices.cells)
    sides = (level.at(fragments.centroids, fragments.parents)[:, 0] > 0).astype(int)
    shares, ends = np.zeros((count, 2)), np.zeros((count, 2, fragments.corners.shape[2]))
    np.add.at(shares, (fragments.parents, sides), fragments.shares)
    # The last assignment wins, which leaves the centroid of the largest fragment on each side.
    ends[fragments.parents, sides] = fragments.centroids[:, 0]
    (parents,) = np.nonzero(shares.min(axis=1) > _SLIVER)
    ends = ends[parents]
    size = abs(function.at(ends, parents)).max(axis=1)
    for _ in range(_BISECTIONS):
        middle = ends.mean(axis=1, keepdims=True)
        side = (level.at(middle, parents)[:, 0] > 0).astype(int)
        ends[np.arange(len(ends)), side] = middle[:, 0]
    return bool(np.any(abs(np.diff(function.at(ends, parents))[:, 0]) > _SMALL_JUMP * size))


def outruns_steps(entry: Entry, times: Sequence[float]) -> bool:
    """Returns whether a value changes much within steps, in ways that their ends do not show.

    `times` are the ends of the steps.
    """
    edges = np.r_[0, times[:_MOST_STEPS]]
    return any(
        strays > max(_OF_RANGE * spread, _OF_SIZE * size)
        for term in entry.formula.flat
        if not laws_in(term)
        for strays, spread, size in _departures(term, entry, edges)
    )


def _departures(term: Term, entry: Entry, edges: np.ndarray) -> Iterator[Sequence[float]]:
    """Yields how far a term strays from being linear in each step, its range and its size."""
    if degree_in(term, {"t"}) <= 1:
        return
    if (products := separated(term, TIME, _MOST_PRODUCTS)) is None:
        yield _departure_of_field(term, entry, edges)
    for factor, _ in products or ():
        if degree_in(factor, {"t"}) > 1:
            yield _departure_of_factor(factor, edges)


def _departure_of_factor(factor: Term, edges: np.ndarray) -> Sequence[float]:
    """Returns the three figures of `_departures` for a function of time alone."""
    rule, ends, at_ends = _samples(factor, edges)
    with np.errstate(all="ignore"):
        strays = abs(rule.values - np.interp(rule.times, ends, at_ends)).max()
        seen = np.r_[rule.values, at_ends]
        return strays, seen.max() - seen.min(), abs(seen).max()


def _samples(factor: Term, edges: np.ndarray) -> tuple[TimeRule, np.ndarray, np.ndarray]:
    """Samples that miss no pulse of a function of time, the steps' ends, and its values there."""

    def at(times: np.ndarray) -> np.ndarray:
        return numeric(as_formula(factor), {"t": times})

    with np.errstate(all="ignore"):
        rule = adapted_rule(
            at, edges, lambda ends: enclosure(factor, {"t": ends}, {}), 1e-4, _MOST_INTERVALS
        )
        return rule, (ends := _inside(edges).ravel()), at(ends)


def turning_times(term: Term, edges: Sequence[float]) -> Iterator[float]:
    """Yields times between which, and the `edges`, a term's factors in time are nearly linear.

    Each round takes the sample that strays furthest between two of them, as Douglas and Peucker do.
    """
    for factor, _ in separated(term, TIME, _MOST_PRODUCTS) or ():
        if degree_in(factor, {"t"}) <= 1 or laws_in(factor):
            continue
        rule, kept, at_kept = _samples(factor, np.array(edges))
        allowed = max(_BETWEEN_TURNS * np.ptp(rule.values), _OF_SIZE * abs(rule.values).max())
        while True:
            strays = abs(rule.values - np.interp(rule.times, kept, at_kept))
            (far,) = np.nonzero(strays > allowed)
            if not len(far):
                break
            far = far[np.argsort(-strays[far], kind="stable")]
            far = far[np.unique(np.searchsorted(kept, rule.times[far]), return_index=True)[1]]
            yield from (float(f"{time:.6g}") for time in rule.times[far])
            places = np.searchsorted(kept, rule.times[far])
            kept = np.insert(kept, places, rule.times[far])
            at_kept = np.insert(at_kept, places, rule.values[far])


def _departure_of_field(term: Term, entry: Entry, edges: np.ndarray) -> Sequence[float]:
    """Returns the three figures of `_departures`, summed over some cells or facets."""
    assert entry.where
    comm, some = entry.where.comm, Fragments.whole(entry.where)
    some = some[:: 1 + comm.allreduce(len(some)) // _FEW_SIMPLICES]
    points, cells = some.rule(5)[0], entry.where.cells[some.parents]
    steps = _inside(edges)[:: 1 + len(edges) // _FEW_STEPS]
    sums, low, high = [], np.inf, -np.inf
    for start, end in steps:
        times = np.linspace(start, end, _IN_A_STEP)
        values = np.array([sampled(as_formula(term), points, cells, {"t": t}) for t in times])
        strays = abs(values - np.linspace(values[0], values[-1], _IN_A_STEP))
        low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
        sums.append([strays.sum(axis=(1, 2)), abs(values).sum(axis=(1, 2))])
    strays, size = comm.allreduce(np.array(sums)).max(axis=(0, 2))
    # A load that travels has a range everywhere on its way, but is only ever in one place.
    return strays, min(float(total(comm, np.ravel(high - low))), size), size


def _inside(edges: np.ndarray) -> np.ndarray:
    """Returns the ends of each step, (step, 2), moved in so as to leave out any jumps there."""
    starts = np.maximum(edges[:-1] * (1 + BESIDE), BESIDE * edges[1])
    return np.column_stack([starts, edges[1:] * (1 - BESIDE)])
