"""A user's errors: any expression, in a norm that is given by name."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import firedrake as fd
from ufl import Form
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.core.expr import Expr

from threefold.problems.declaration.stability import PRODUCTS
from threefold.problems.support.errors import InputError

from .couplings import tested_by
from .field_names import as_expression

Product = Callable[[Expr, Expr], Form]
_EXPONENT = r"l(?P<p>\d+(\.\d+)?|\d+/[1-9]\d*)"
_NAMES = "L2, H1, H2, Hdiv, Hcurl, an L^p such as L^4, or an H(div; L^p) such as H(div; L^4/3)"


@dataclass(frozen=True)
class Error:
    """An error to measure, for the `errors` of a `VariationalProblem`.

    Args:
        expression: Any UFL expression of the solution, such as an exact stress less a computed one.
        norm: `"L2"`, `"H1"`, `"H2"`, `"Hdiv"` or `"Hcurl"`; an L^p norm, as in `"L^4"`; or one like
            `"H(div; L^4/3)"`, which adds the expression's norm in L² to its divergence's in that
            L^p. It may also be a function of `(u, v)` that gives a scalar product as a form.
    """

    expression: Any
    norm: str | Product = "L2"


class ErrorNorm:
    """Measures one `Error` with the measure `dx`. `what` names it in messages."""

    def __init__(self, what: str, error: Any, dx: fd.Measure) -> None:
        if not isinstance(error, Error):
            raise InputError(f"{what}: must be an Error(expression, norm)")
        miss = as_expression(what, error.expression)
        if extract_arguments(miss):
            raise InputError(f"{what}: has a test or trial function; use split(solution)")
        try:
            # The norm is the sum of each form's value to the power 1 / p.
            self._terms = _terms(what, miss, error.norm, dx)
            for form, _ in self._terms:
                expand_derivatives(form)
        except (ValueError, IndexError):
            shape = miss.ufl_shape
            raise InputError(
                f"{what}: has no norm in {error.norm}, with the shape {shape}"
            ) from None

    def __call__(self, replaced: Mapping[Expr, Expr] | None = None) -> float:
        """Its value for the present solution, or with some functions `replaced`. Collective."""
        forms = [(fd.replace(form, replaced) if replaced else form, p) for form, p in self._terms]
        return sum(abs(fd.assemble(form)) ** (1 / p) for form, p in forms)

    def fields_in(self, solution: fd.Function, names: Sequence[str]) -> set[str]:
        """Those of a solution's fields that it measures, whether by `split` or as subfunctions."""
        form = sum((form for form, _ in self._terms), fd.Form([]))
        parts = zip(names, solution.subfunctions, strict=True)
        alone = {name for name, part in parts if part in form.coefficients()}
        return alone | set(tested_by(fd.derivative(form, solution), names))


def scalar_product(what: str, product: Product, u: Expr, v: Expr) -> Form:
    """Calls a user's own scalar product."""
    if not isinstance(form := product(u, v), Form):
        raise InputError(f"{what}: must give a form, such as inner(u, v) * dx")
    return form


def _terms(what: str, miss: Expr, norm: Any, dx: fd.Measure) -> list[tuple[Form, float]]:
    def power(expression: Expr, p: float) -> tuple[Form, float]:
        return fd.inner(expression, expression) ** fd.Constant(p / 2) * dx, p

    if callable(norm):
        return [(scalar_product(what, norm, miss, miss), 2)]
    plain = re.sub(r"[\s^_(){};,]", "", str(norm)).lower()
    products: Mapping[str, Any] = {name.lower(): each for name, each in PRODUCTS.items()}
    if plain in products:
        return [(products[plain](miss, miss) * dx, 2)]
    if not (match := re.fullmatch(f"(?P<div>hdiv)?{_EXPONENT}", plain)):
        raise InputError(f"{what}: the norm '{norm}' is unknown; give {_NAMES}")
    if (p := float(Fraction(match["p"]))) < 1:
        raise InputError(f"{what}: the exponent in '{norm}' must be at least 1")
    return [power(miss, 2), power(fd.div(miss), p)] if match["div"] else [power(miss, p)]
