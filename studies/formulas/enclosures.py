"""Bounds on a formula over intervals of time or over simplices, by interval arithmetic.

Samples can miss a short pulse or a narrow strip. Bounds cannot, so they say where to look closer.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .terms import Term, as_formula, in_numpy, numeric


class Bounds(NamedTuple):
    """The least and greatest values that a formula can take, on each interval or simplex."""

    low: np.ndarray
    high: np.ndarray


def enclosure(term: Term, vertices: Mapping[str, np.ndarray], fixed: Mapping[str, Any]) -> Bounds:
    """Returns bounds on `term` over each of some simplices, which may be intervals of time.

    `vertices` has the variables that vary, each as (simplex, vertex). `fixed` has the others, as
    numbers or as (simplex, 1). The bounds are exact for what is affine in the former, and are
    otherwise too wide by an amount that shrinks with the simplex.
    """

    def evaluate(term: Term) -> Bounds | np.ndarray:
        """Returns an affine term's values at the vertices, and bounds on any other term."""
        if term.uses.isdisjoint(vertices) or term.operation == "variable":
            return np.atleast_2d(numeric(as_formula(term), {**fixed, **vertices}))
        if term.operation == "table":
            return Bounds(*term.datum.extremes(*_bounds(vertices["t"])))
        operands = [evaluate(each) for each in term.operands]
        if not any(isinstance(each, Bounds) for each in operands) and _keeps_affine(term, operands):
            return in_numpy(term.operation)(*operands)
        low, high = _RULES[term.operation](*map(_bounds, operands))
        return Bounds(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))

    count = len(next(iter(vertices.values())))
    with np.errstate(all="ignore"):
        low, high = _bounds(evaluate(term))
    return Bounds(np.broadcast_to(low, count), np.broadcast_to(high, count))


def _keeps_affine(term: Term, operands: list[Any]) -> bool:
    constant = [each.shape[1] == 1 for each in operands]
    if term.operation == "*":
        return any(constant)
    return constant[1] if term.operation == "/" else term.operation in ("+", "-", "negative")


def _bounds(value: Bounds | np.ndarray) -> Bounds:
    return value if isinstance(value, Bounds) else Bounds(value.min(axis=1), value.max(axis=1))


def _hull(*values: np.ndarray) -> Bounds:
    stacked = np.array(np.broadcast_arrays(*values), dtype=float)
    return Bounds(stacked.min(axis=0), stacked.max(axis=0))


def _chosen(mask: np.ndarray, first: Bounds | tuple[float, float], second: Bounds) -> Bounds:
    return Bounds(np.where(mask, first[0], second.low), np.where(mask, first[1], second.high))


def _holds_zero(a: Bounds) -> np.ndarray:
    return (a.low <= 0) & (a.high >= 0)


def _increasing(function: Callable[..., np.ndarray]) -> Callable[..., Bounds]:
    return lambda *each: Bounds(function(*(a.low for a in each)), function(*(a.high for a in each)))


def _at_corners(function: Callable[..., np.ndarray], a: Bounds, b: Bounds) -> Bounds:
    return _hull(*(function(x, y) for x in a for y in b))


def _product(a: Bounds, b: Bounds) -> Bounds:
    # An infinite bound is never reached, so its product with zero is zero.
    return _at_corners(lambda x, y: np.where((x == 0) | (y == 0), 0, x * y), a, b)


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    return _chosen(_holds_zero(b), (-np.inf, np.inf), _at_corners(np.divide, a, b))


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    whole = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    # Only a whole power takes a negative base.
    base = _chosen(whole, base, _not_negative(base))
    ends = _at_corners(np.power, base, exponent)
    through_zero = _chosen(exponent.low < 0, (-np.inf, np.inf), _hull(*ends, np.zeros(1)))
    return _chosen(whole & _holds_zero(base), through_zero, ends)


def _not_negative(a: Bounds) -> Bounds:
    return Bounds(np.maximum(a.low, 0), np.maximum(a.high, 0))


def _passes(a: Bounds, phase: float, period: float) -> np.ndarray:
    """Returns whether each interval holds `phase` plus some multiple of `period`."""
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _wave(function: Callable[..., np.ndarray], crest: float) -> Callable[[Bounds], Bounds]:
    def rule(a: Bounds) -> Bounds:
        low, high = _hull(function(a.low), function(a.high))
        return Bounds(
            np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, low),
            np.where(_passes(a, crest, 2 * np.pi), 1, high),
        )

    return rule


def _angle(y: Bounds, x: Bounds) -> Bounds:
    meets_cut = _holds_zero(y) & (x.low <= 0)
    return _chosen(meets_cut, (-np.pi, np.pi), _at_corners(np.arctan2, y, x))


def _truth(a: Bounds) -> Bounds:
    """Returns whether a number surely counts as true (low), and whether it may (high)."""
    return Bounds(~_holds_zero(a), (a.low != 0) | (a.high != 0))


def _test(surely: np.ndarray, possibly: np.ndarray) -> Bounds:
    return Bounds(1.0 * surely, 1.0 * possibly)


def _difference(a: Bounds, b: Bounds) -> Bounds:
    return Bounds(a.low - b.high, a.high - b.low)


def _negation(a: Bounds) -> Bounds:
    surely, possibly = _truth(a)
    return _test(~possibly, ~surely)


def _choice(test: Bounds, first: Bounds, second: Bounds) -> Bounds:
    surely, possibly = _truth(test)
    return _chosen(surely, first, _chosen(possibly, _hull(*first, *second), second))


_RULES: dict[str, Callable[..., Bounds]] = {
    "+": _increasing(np.add),
    "-": _difference,
    "*": _product,
    "/": _quotient,
    "^": _power,
    "negative": lambda a: Bounds(-a.high, -a.low),
    "<": lambda a, b: _test(a.high < b.low, a.low < b.high),
    "<=": lambda a, b: _test(a.high <= b.low, a.low <= b.high),
    ">": lambda a, b: _test(a.low > b.high, a.high > b.low),
    ">=": lambda a, b: _test(a.low >= b.high, a.high >= b.low),
    "==": lambda a, b: _negation(_difference(a, b)),
    "!=": lambda a, b: _test(*_truth(_difference(a, b))),
    "and": lambda a, b: _test(*_increasing(np.logical_and)(_truth(a), _truth(b))),
    "or": lambda a, b: _test(*_increasing(np.logical_or)(_truth(a), _truth(b))),
    "not": _negation,
    "if": _choice,
    "sqrt": lambda a: _increasing(np.sqrt)(_not_negative(a)),
    "root": lambda a: _increasing(np.sqrt)(_not_negative(a)),
    "exp": _increasing(np.exp),
    "log": lambda a: _increasing(np.log)(_not_negative(a)),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0),
    "tan": lambda a: _chosen(
        _passes(a, np.pi / 2, np.pi), (-np.inf, np.inf), _increasing(np.tan)(a)
    ),
    "tanh": _increasing(np.tanh),
    "atan2": _angle,
    "abs": lambda a: Bounds(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high)),
    "min": _increasing(np.minimum),
    "max": _increasing(np.maximum),
}
