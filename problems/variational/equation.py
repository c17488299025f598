"""Checks a user's equation and other forms, and puts each in one standard way."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
from ufl import Form
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.equation import Equation

from threefold.problems.mesh.domain import refuse_missing_tags
from threefold.problems.support.errors import InputError

from .real_spaces import is_real


def residual_of(equation: Any, solution: fd.Function) -> Form:
    """The residual of an equation that is given as `F`, `F == 0` or `a == L`."""
    left, right = (equation.lhs, equation.rhs) if isinstance(equation, Equation) else (equation, 0)
    sides: list[Any] = [left] if isinstance(right, int | float) and right == 0 else [left, right]
    for side in sides:
        if not isinstance(side, Form):
            raise InputError(f"equation: needs a form, F == 0 or a == L, not {type(side).__name__}")
        _refuse_bad_form("equation", side, solution)
    ranks = [len(side.arguments()) for side in sides]
    if ranks[0] == 0 or ranks[1:] == [2]:
        raise InputError(
            "equation: needs a test function in every term, and no trial function on the right"
        )
    if ranks[0] == 2:
        left = fd.action(left, solution)
    elif solution not in left.coefficients():
        raise InputError(
            "equation: does not have the solution in it; use split(solution) for the fields"
        )
    return left - right if len(sides) > 1 else left


def bilinear(what: str, form: Any, solution: fd.Function) -> Form:
    """The argument `what` as a bilinear form. The solution may stand for its trial functions."""
    if not isinstance(form, Form) or not form.arguments():
        raise InputError(f"{what}: must be a form with test functions, such as p * q * dx")
    _refuse_bad_form(what, form, solution)
    if len(form.arguments()) == 2:
        return form
    return fd.derivative(linear(what, form, solution), solution)


def linear(what: str, form: Any, solution: fd.Function) -> Form:
    """The argument `what` as a form of the solution. Trial functions may stand for that."""
    if not isinstance(form, Form) or not form.arguments():
        raise InputError(f"{what}: must be a form with test functions, such as p * q * dx")
    _refuse_bad_form(what, form, solution)
    form = fd.action(form, solution) if len(form.arguments()) == 2 else form
    if solution not in form.coefficients():
        raise InputError(f"{what}: does not have the solution in it; use split(solution)")
    return form


def functionals(quantities: Mapping[str, Form] | None) -> Mapping[str, Form]:
    """Checks that each of `quantities` assembles to a number."""
    for name, form in (quantities or {}).items():
        if not (isinstance(name, str) and isinstance(form, Form)) or form.arguments():
            raise InputError(f"quantities: {name}: must be a form without test functions")
    return quantities or {}


def by_cell(what: str, form: Any, mesh: fd.MeshGeometry) -> Form:
    """Checks that a form assembles to one number for each cell."""
    spaces = [each.function_space() for each in form.arguments()] if isinstance(form, Form) else []
    if len(spaces) == 1 and len(spaces[0]) == 1 and spaces[0].mesh() is mesh:
        element = spaces[0].finat_element
        if element.is_dg() and element.space_dimension() == 1 and not is_real(spaces[0]):
            return form
    raise InputError(
        f"{what}: must be a form whose only argument is TestFunction(FunctionSpace(mesh, 'DG', 0))"
    )


def _refuse_bad_form(what: str, form: Form, solution: fd.Function) -> None:
    space = solution.function_space()
    try:
        arguments = form.arguments()
        check_form_arity(remove_complex_nodes(expand_derivatives(form)), arguments)
    except (ArityMismatch, ValueError) as error:
        raise InputError(
            f"{what}: every term must be linear in the same test and trial functions; with trial "
            f"functions, write a == L ({str(error).splitlines()[0][:120]})"
        ) from None
    if any(argument.function_space() != space for argument in arguments):
        raise InputError(f"{what}: its test and trial functions must be of the solution's space")
    if len(space) > 1 and any(
        c is part for c in form.coefficients() for part in solution.subfunctions
    ):
        raise InputError(f"{what}: has one of solution.subfunctions; use split(solution) in forms")
    for integral in form.integrals():
        where = integral.subdomain_id()
        tags = [
            tag for tag in (where if isinstance(where, tuple) else [where]) if isinstance(tag, int)
        ]
        if tags:
            label = "Cell Sets" if integral.integral_type() == "cell" else "Face Sets"
            refuse_missing_tags(what, tags, integral.ufl_domain(), label)
