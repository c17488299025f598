"""Scalar formulas as trees, and their values in NumPy and in UFL."""

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from math import prod
from typing import Any, TypeAlias

import numpy as np
import ufl

# An array of terms: a scalar, a vector or a tensor.
Formula: TypeAlias = np.ndarray
SPACE = ("x", "y", "z")
# Besides the names of variables, a term's `uses` has these if it holds a table or cell data.
TABLE, CELLS = "(table)", "(cells)"
TIME = frozenset({"t", TABLE})
TESTS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
# Operation -> in NumPy, and in UFL.
_OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "+": (np.add, operator.add),
    "-": (np.subtract, operator.sub),
    "*": (np.multiply, operator.mul),
    "/": (np.divide, operator.truediv),
    "^": (np.power, operator.pow),
    "negative": (np.negative, operator.neg),
    "<": (np.less, ufl.lt),
    "<=": (np.less_equal, ufl.le),
    ">": (np.greater, ufl.gt),
    ">=": (np.greater_equal, ufl.ge),
    "==": (np.equal, ufl.eq),
    "!=": (np.not_equal, ufl.ne),
    "and": (np.logical_and, ufl.And),
    "or": (np.logical_or, ufl.Or),
    "not": (np.logical_not, ufl.Not),
    "if": (np.where, ufl.conditional),
    "sqrt": (np.sqrt, ufl.sqrt),
    # So that a norm has a derivative at zero.
    "root": (np.sqrt, lambda square: ufl.sqrt(square + 1e-200)),
    "exp": (np.exp, ufl.exp),
    "log": (np.log, ufl.ln),
    "sin": (np.sin, ufl.sin),
    "cos": (np.cos, ufl.cos),
    "tan": (np.tan, ufl.tan),
    "tanh": (np.tanh, ufl.tanh),
    "atan2": (np.arctan2, ufl.atan2),
    "abs": (np.abs, abs),
    "min": (np.minimum, ufl.min_value),
    "max": (np.maximum, ufl.max_value),
}


def in_numpy(operation: str) -> Callable[..., Any]:
    return _OPERATIONS[operation][0]


class TimeTable:
    """At a jump it still has the earlier value: that of the step which ends there."""

    def __init__(self, times: np.ndarray, values: np.ndarray, steps: bool) -> None:
        self.times, self.values, self._steps = times, values, steps

    @property
    def jumps(self) -> np.ndarray:
        sudden = self._steps | (np.diff(self.times) == 0)
        return self.times[1:][sudden & (np.diff(self.values) != 0)]

    def at(self, time: np.ndarray | float) -> np.ndarray:
        following = np.searchsorted(self.times, time)
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        if self._steps:
            return self.values[before]
        span = self.times[after] - self.times[before]
        share = (time - self.times[before]) / np.where(span, span, np.inf)
        return self.values[before] + share * (self.values[after] - self.values[before])

    def extremes(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on its values in some intervals, which are exact for those that hold no row."""
        first, last = self.at(starts), self.at(ends)
        holds_row = np.searchsorted(self.times, starts) < np.searchsorted(self.times, ends)
        return (
            np.where(holds_row, self.values.min(), np.minimum(first, last)),
            np.where(holds_row, self.values.max(), np.maximum(first, last)),
        )


class Term:
    """An operation on other terms, or a leaf that holds a `datum`.

    The leaves are "number", "literal" (a number that was typed as such), "variable" (its name and
    index), "table", "cells" (a value for each of this rank's cells), "rate" (an array of one
    number, which is set for each step) and "function" (of position, which only UFL can take).
    """

    def __init__(
        self, operation: str, *operands: "Term", datum: Any = None, uses: tuple[str, ...] = ()
    ) -> None:
        self.operation, self.operands, self.datum = operation, operands, datum
        self.uses: frozenset[str] = frozenset(uses).union(*(each.uses for each in operands))
        self.depth: int = 1 + max((each.depth for each in operands), default=0)
        self.size: int = 1 + sum(each.size for each in operands)  # if it were written out

    def __add__(self, other: "Term | float") -> "Term":
        if self is ZERO or other is ZERO:
            return as_term(other) if self is ZERO else self
        return Term("+", self, as_term(other))

    def __mul__(self, other: "Term | float") -> "Term":
        if self is ZERO or other is ONE:
            return self
        return as_term(other) if self is ONE or other is ZERO else Term("*", self, as_term(other))

    def __sub__(self, other: "Term | float") -> "Term":
        return Term("-", self, as_term(other))

    def __rsub__(self, other: float) -> "Term":
        return as_term(other) - self

    def __truediv__(self, other: "Term | float") -> "Term":
        return self if self is ZERO else Term("/", self, as_term(other))

    def __rtruediv__(self, other: float) -> "Term":
        return as_term(other) / self

    def __neg__(self) -> "Term":
        if self.operation == "literal":
            return Term("literal", datum=-self.datum)
        return Term("negative", self)

    __radd__, __rmul__ = __add__, __mul__

    def walk(self) -> Iterator["Term"]:
        seen, waiting = {self}, [self]
        while waiting:
            yield (term := waiting.pop())
            waiting += (new := set(term.operands) - seen)
            seen |= new


# The entries of I, which products and sums drop.
ZERO, ONE = Term("number", datum=0.0), Term("number", datum=1.0)


def as_term(value: Term | float) -> Term:
    return value if isinstance(value, Term) else Term("number", datum=float(value))


def as_formula(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def of_cells(values: np.ndarray) -> Formula:
    """With a value in each of this rank's cells: (cell, *shape)."""
    columns = values.reshape(len(values), prod(values.shape[1:])).T
    leaves = [Term("cells", datum=column, uses=(CELLS,)) for column in columns]
    return as_formula(leaves).reshape(values.shape[1:])


def identity(dimension: int) -> Formula:
    return np.where(np.eye(dimension), as_formula(ONE), as_formula(ZERO))


def either(test: Term, first: Formula, second: Formula) -> Formula:
    return as_formula(np.frompyfunc(partial(Term, "if", test), 2, 1)(first, second))


def uses_of(formula: np.ndarray) -> frozenset[str]:
    return reduce(operator.or_, (term.uses for term in formula.flat), frozenset())


def laws_in(term: Term) -> frozenset[str]:
    """The unknowns on which it depends."""
    return term.uses - {*SPACE, *TIME, CELLS}


def numeric(formula: np.ndarray, variables: Mapping[str, Any]) -> np.ndarray:
    """The variables broadcast, and their axes come first. CELLS picks among the cells."""
    known: dict[Term, Any] = {}
    # Each value may be an array over all cells, so it is dropped at its last use.
    uses_left = Counter(
        each for term in Term("all", *formula.flat).walk() for each in term.operands
    )

    def value(term: Term) -> Any:
        if term not in known:
            known[term] = np.asarray(compute(term), dtype=float)
        uses_left[term] -= 1
        return known[term] if uses_left[term] else known.pop(term)

    def compute(term: Term) -> Any:
        if term.operands:
            return in_numpy(term.operation)(*map(value, term.operands))
        if term.operation == "variable":
            return variables[term.datum[0]]
        if term.operation == "table":
            return term.datum.at(variables["t"])
        return term.datum[variables[CELLS]] if term.operation == "cells" else term.datum

    with np.errstate(all="ignore"):
        entries = np.stack(np.broadcast_arrays(*map(value, formula.flat)), axis=-1)
    return entries.reshape(entries.shape[:-1] + formula.shape)


def symbolic(
    formula: np.ndarray, variables: Mapping[str, Any], coefficient: Callable[[Term], Any]
) -> Any:
    """Whatever uses none of `variables` is one `coefficient`, so its value compiles nothing."""
    known: dict[Term, Any] = {}

    def number(term: Term) -> Any:
        if term.uses.isdisjoint(variables):
            return coefficient(term)
        if term not in known:
            tested = term.operation in TESTS
            known[term] = ufl.conditional(test(term), 1, 0) if tested else compute(term)
        return known[term]

    def test(term: Term) -> Any:
        if term.operation in TESTS and not term.uses.isdisjoint(variables):
            return compute(term)
        return ufl.ne(number(term), 0)

    def compute(term: Term) -> Any:
        if term.operation == "variable":
            name, index = term.datum
            return variables[name][index] if index else variables[name]
        if term.operation == "function":
            return term.datum
        apply, (first, *others) = _OPERATIONS[term.operation][1], term.operands
        if term.operation in ("and", "or", "not"):
            return apply(*map(test, term.operands))
        if term.operation == "^" and others[0].operation == "literal" and others[0].datum:
            exponent = others[0].datum
            return number(first) ** (int(exponent) if exponent in range(-16, 17) else exponent)
        return apply(test(first) if term.operation == "if" else number(first), *map(number, others))

    entries = np.empty(formula.shape, dtype=object)
    for index, term in np.ndenumerate(formula):
        entries[index] = ufl.as_ufl(term.datum) if term is ZERO or term is ONE else number(term)
    return ufl.as_tensor(entries.tolist()) if formula.shape else entries.item()
