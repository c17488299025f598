"""The operators and functions of expressions, on scalars, vectors and tensors of terms."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from threefold.problems.support.errors import hint

from .terms import Term, as_formula, numeric, uses_of

_IN_ORDER = 8  # so many terms are summed from left to right; more of them in groups
_OF_ONE_NUMBER = ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "abs")
FUNCTIONS = (*_OF_ONE_NUMBER, "atan2", "min", "max", "tr", "det", "dot", "inner", "norm")


class FormulaError(Exception):
    """A mistake in a formula. Whoever reads the formula adds the file and the key."""


def described(shape: tuple[int, ...]) -> str:
    """Names a shape for a message, as in "a 2 by 2 tensor"."""
    if len(shape) == 1:
        return f"a list of {shape[0]} numbers"
    return f"a {shape[0]} by {shape[1]} tensor" if shape else "a number"


def joined(join: Callable[[Any, Any], Any], items: list[Any]) -> Any:
    """Combines `items` with a binary operation, in groups, so that the tree stays shallow."""
    while len(items) > 1:
        items = [reduce(join, items[i : i + _IN_ORDER]) for i in range(0, len(items), _IN_ORDER)]
    return items[0]


def only_component(formula: np.ndarray, user: str) -> Term:
    """Returns the term of a scalar formula. `user` names what needs it, for the refusal."""
    if formula.shape:
        raise FormulaError(f"{user} needs a number, not {described(formula.shape)}")
    return formula.item()


def alike(user: str, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns two formulas if their shapes agree. `user` names what needs that, for the refusal."""
    if first.shape != second.shape:
        raise _misfit(user, first, second)
    return first, second


def _misfit(user: str, *operands: np.ndarray) -> FormulaError:
    kinds = " and ".join(described(operand.shape) for operand in operands) or "nothing"
    return FormulaError(f"{user} cannot take {kinds}")


def _is_square(formula: np.ndarray) -> bool:
    return formula.shape in ((2, 2), (3, 3))


def arithmetic(symbol: str, left: np.ndarray, right: np.ndarray) -> np.ndarray | Term:
    """Applies *, / or ^. A tensor times a vector or a tensor is their matrix product."""
    if symbol == "*":
        if left.ndim == 1 and right.shape:
            raise FormulaError("a vector cannot multiply a vector or a tensor; use dot")
        return called("dot", [left, right]) if left.shape and right.shape else left * right
    if symbol == "/":
        only_component(right, "a denominator")
        return left / right
    exponent = only_component(right, "an exponent")
    if not left.shape:
        return Term("^", left.item(), exponent)
    if not (_is_square(left) and exponent.operation == "literal" and exponent.datum in range(1, 9)):
        raise FormulaError("only a number has any power, and a tensor the powers 1 to 8")
    return reduce(np.dot, [left] * int(exponent.datum))


def indexed(formula: np.ndarray, index: np.ndarray) -> np.ndarray | Term:
    """Returns formula[index], where `index` is a formula of one or two constant whole numbers."""
    indices = [] if uses_of(index) else numeric(index, {}).ravel().tolist()
    fits = all(i in range(size) for i, size in zip(indices, formula.shape, strict=False))
    if not (0 < len(indices) <= formula.ndim and fits):
        raise FormulaError(f"{described(formula.shape)} has no such entry; indices count from 0")
    return formula[tuple(map(int, indices))]


def called(name: str, arguments: list[np.ndarray]) -> np.ndarray | Term:
    """Applies the function `name`, one of FUNCTIONS, and refuses arguments that do not suit it."""
    if name not in FUNCTIONS:
        raise FormulaError(f"no function '{name}'; {hint(name, FUNCTIONS)}")
    numbers = [argument.item() for argument in arguments if not argument.shape]
    match name, arguments:
        case _, [one] if name in _OF_ONE_NUMBER and numbers:
            return Term(name, *numbers)
        case "atan2", [_, _] if len(numbers) == 2:
            return Term(name, *numbers)
        case "min" | "max", [_, _, *_] if len(numbers) == len(arguments):
            return joined(partial(Term, name), numbers)
        case "tr", [one] if _is_square(one):
            return np.trace(one)
        case "det", [one] if _is_square(one):
            return _determinant(one)
        case "norm", [one]:
            return Term("root", called("inner", [one, one]))  # type: ignore[arg-type]
        case "inner", [one, other] if one.shape == other.shape:
            return np.dot(one.ravel(), other.ravel())
        case "dot", [one, other] if one.shape[-1:] == other.shape[:1]:
            return np.dot(one, other)
    raise _misfit(name, *arguments)


def _determinant(matrix: np.ndarray) -> Term:
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    minors = [matrix[1:, [(column + 1) % 3, (column + 2) % 3]] for column in range(3)]
    return np.dot(matrix[0], as_formula([_determinant(minor) for minor in minors]))
