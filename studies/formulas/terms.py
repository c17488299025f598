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
# Each operation's function in NumPy, and in UFL.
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
    # The square root in a norm, which is shifted so that it has a derivative at zero.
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
    """Returns the NumPy function that does an operation of a term."""
    return _OPERATIONS[operation][0]


class TimeTable:
    """A scalar that is tabulated in time, and is linear between rows unless it has `steps`.

    At a jump it still has the earlier value, which is that of the step that ends there.
    """

    def __init__(self, times: np.ndarray, values: np.ndarray, steps: bool) -> None:
        self.times, self.values, self._steps = times, values, steps

    @property
    def jumps(self) -> np.ndarray:
        """The times at which its value changes suddenly."""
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
        """Returns bounds on its values in some intervals, exact for those that hold no row."""
        first, last = self.at(starts), self.at(ends)
        holds_row = np.searchsorted(self.times, starts) < np.searchsorted(self.times, ends)
        return (
            np.where(holds_row, self.values.min(), np.minimum(first, last)),
            np.where(holds_row, self.values.max(), np.maximum(first, last)),
        )


class Term:
    """A scalar expression as a tree: an operation on other terms, or a leaf that holds a `datum`.

    The leaves are "number", "literal" (a number that was typed as such), "variable" (its name and
    index), "table" (a `TimeTable`), "cells" (a value for each of this rank's cells), "rate" (an
    array of one number, which is set for each step) and "function" (of position, which only UFL can
    take). `uses` has the names of the variables on which the term depends. Terms compare by
    identity.
    """

    def __init__(
        self, operation: str, *operands: "Term", datum: Any = None, uses: tuple[str, ...] = ()
    ) -> None:
        self.operation, self.operands, self.datum = operation, operands, datum
        self.uses: frozenset[str] = frozenset(uses).union(*(each.uses for each in operands))
        self.depth: int = 1 + max((each.depth for each in operands), default=0)
        self.size: int = 1 + sum(each.size for each in operands)  # with repeated terms counted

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
        """Yields this term and every term within it, each once."""
        seen, waiting = {self}, [self]
        while waiting:
            yield (term := waiting.pop())
            waiting += (new := set(term.operands) - seen)
            seen |= new


# The components of I, which products and sums drop.
ZERO, ONE = Term("number", datum=0.0), Term("number", datum=1.0)


def as_term(value: Term | float) -> Term:
    return value if isinstance(value, Term) else Term("number", datum=float(value))


def as_formula(value: Any) -> np.ndarray:
    """Wraps a term, or nested lists of terms, as a formula."""
    return np.asarray(value, dtype=object)


def of_cells(values: np.ndarray) -> Formula:
    """Returns the formula that has these `values` (cell, *shape) in this rank's cells."""
    columns = values.reshape(len(values), prod(values.shape[1:])).T
    leaves = [Term("cells", datum=column, uses=(CELLS,)) for column in columns]
    return as_formula(leaves).reshape(values.shape[1:])


def identity(dimension: int) -> Formula:
    return np.where(np.eye(dimension), as_formula(ONE), as_formula(ZERO))


def either(test: Term, first: Formula, second: Formula) -> Formula:
    """Returns the formula that is `first` where `test` holds, and `second` elsewhere."""
    return as_formula(np.frompyfunc(partial(Term, "if", test), 2, 1)(first, second))


def uses_of(formula: np.ndarray) -> frozenset[str]:
    """Returns the variables on which a formula depends, with TABLE or CELLS for such data."""
    return reduce(operator.or_, (term.uses for term in formula.flat), frozenset())


def laws_in(term: Term) -> frozenset[str]:
    """Returns the law variables, or unknowns, on which a term depends."""
    return term.uses - {*SPACE, *TIME, CELLS}


def numeric(formula: np.ndarray, variables: Mapping[str, Any]) -> np.ndarray:
    """Evaluates a formula in NumPy, as an array (*points, *shape).

    The values of `variables` broadcast together to the shape `points`. If the formula holds cell
    data, variables[CELLS] indexes the cell of each point.
    """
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
        components = np.stack(np.broadcast_arrays(*map(value, formula.flat)), axis=-1)
    return components.reshape(components.shape[:-1] + formula.shape)


def symbolic(
    formula: np.ndarray, variables: Mapping[str, Any], coefficient: Callable[[Term], Any]
) -> Any:
    """Translates a formula into UFL, given the UFL expression of each of `variables`.

    Each part that uses none of them becomes one coefficient, which `coefficient` makes from its
    term. So a change to the part's value compiles nothing.
    """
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

    components = np.empty(formula.shape, dtype=object)
    for index, term in np.ndenumerate(formula):
        components[index] = ufl.as_ufl(term.datum) if term is ZERO or term is ONE else number(term)
    return ufl.as_tensor(components.tolist()) if formula.shape else components.item()
