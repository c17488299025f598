"""Finds the fields of a user's form that can be recovered, and their gradients.

The equation of an H(div) field has the cell terms (a, tau) + w (u, div tau). So in each cell it
says that grad u = a / w, whatever the terms in `a` are.
"""

from collections.abc import Sequence
from math import isclose

import firedrake as fd
import numpy as np
from firedrake.formmanipulation import split_form
from ufl import Form, Integral
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients
from ufl.classes import Grad, Zero
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from threefold.problems.declaration.measured import Measured
from threefold.problems.declaration.problem import Part
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.recovery import Potential
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.domain import has_straight_simplices

from .couplings import Couplings
from .hybridising import BREAKABLE

# A field counts as zero below this share of all. It is small, since their units may differ.
_ROUNDING = 1e-14


def potentials_of(
    equations: Form, unknowns: Unknowns, couplings: Couplings, evolving: Sequence[str]
) -> dict[str, Potential]:
    """The potential of each H(div) field that has one. Collective.

    The equations of the fields `evolving` have a time derivative, which is not known at points.
    """
    by_test, found = _by_test(equations, unknowns), {}
    for flux in unknowns:
        space = flux.spaces[0]
        if space.ufl_element().family() not in BREAKABLE or flux.name in evolving:
            continue
        coupled = [
            (name, terms)
            for (row, name), block in couplings.blocks.items()
            if row == flux.name and (terms := _part_with_gradient(block))
        ]
        if len(coupled) != 1 or not has_straight_simplices(space.mesh()):
            continue
        ((name, terms),) = coupled
        if not _can_be_potential(unknowns.fields[name], flux):
            continue
        weight = _weight_of_divergence(terms)
        slope = _coefficient_of_test(by_test[flux.name], unknowns.solution)
        if weight is not None and slope is not None:
            found[name] = Potential(unknowns.degree(name), slope / weight)
    return found


def measured_fields(part: Part, evolving: Sequence[str]) -> list[Measured]:
    """A user's potentials and `evolving` fields, whose stiffness is not known. Collective.

    The defect of each is the residual of its own equation, where that is known at points.
    """
    by_test, solution = _by_test(part.equations, part.unknowns), part.unknowns.solution
    fields, potentials = part.outputs.fields, part.outputs.potentials()
    rounding = _ROUNDING * sum(map(magnitude, fields.values()))
    return [
        Measured(
            field=name,
            stiffness=fd.as_ufl(1.0),
            defect=None if name in evolving else _coefficient_of_test(by_test[name], solution),
            stored=name if name in evolving else None,
            noise=rounding,
        )
        for name in fields
        if name in potentials or name in evolving
    ]


def _by_test(equations: Form, unknowns: Unknowns) -> dict[str, Form]:
    """The terms that have each field's test function."""
    names = list(unknowns.positions)
    return {names[row]: form for (row,), form in split_form(expand_derivatives(equations))}


def _can_be_potential(field: Field, flux: Field) -> bool:
    space = field.spaces[0]
    whole = not space.finat_element.complex.is_macrocell()
    polynomial = whole and space.ufl_element().family() == "Discontinuous Lagrange"
    return polynomial and space.value_shape == flux.spaces[0].value_shape[:-1]


def _with_test(integrand: Expr, value: np.ndarray | None, gradient: np.ndarray | None) -> Expr:
    """An integrand with numbers in place of its test function and of that one's gradient."""
    test = extract_arguments(integrand)[0]
    numbers = {test: value, Grad(test): gradient}
    values = {e: Zero(e.ufl_shape) if n is None else _in_ufl(n) for e, n in numbers.items()}
    return fd.replace(integrand, values)


def _in_ufl(entries: np.ndarray) -> Expr:
    return fd.as_tensor(entries.tolist()) if entries.shape else fd.as_ufl(entries.item())


def _cell_terms(form: Form) -> list[Integral]:
    terms = expand_derivatives(form).integrals_by_type("cell")
    return [each for each in terms if extract_arguments(each.integrand())]


def _any_gradient(term: Integral) -> np.ndarray:
    """A value for the test function's gradient that has no special structure."""
    shape = Grad(extract_arguments(term.integrand())[0]).ufl_shape
    return np.random.default_rng(0).uniform(1, 2, shape)


def _part_with_gradient(form: Form) -> list[Integral]:
    """The terms on cells that differentiate the test function."""
    terms = _cell_terms(form)
    return [t for t in terms if _with_test(t.integrand(), None, _any_gradient(t)) != 0]


def _weight_of_divergence(terms: Sequence[Integral]) -> Expr | None:
    """The w for which these bilinear terms are w (u, div tau), if it is the same everywhere."""
    trial, random = extract_arguments(terms[0].integrand())[1], np.random.default_rng(0)

    def sampled() -> Expr:
        """The terms over (u, div tau), for some values of u and of the gradient of tau."""
        u = random.uniform(1, 2, trial.ufl_shape)
        gradient = random.uniform(1, 2, _any_gradient(terms[0]).shape)
        integrand = sum(_with_test(each.integrand(), None, gradient) for each in terms)
        value = fd.replace(integrand, {trial: _in_ufl(u)})
        return value / float(np.sum(u * np.trace(gradient, axis1=-2, axis2=-1)))

    weight, again = sampled(), sampled()
    if extract_domains(weight) or any(each.subdomain_id() != "everywhere" for each in terms):
        return None
    return weight if float(weight) and isclose(float(weight), float(again)) else None


def _coefficient_of_test(form: Form, solution: fd.Function) -> Expr | None:
    """The `a` of a form's terms (a, tau), unless it lacks values at points or data multiply div."""
    total = None
    for term in _cell_terms(form):
        integrand = term.integrand()
        in_gradient = _with_test(integrand, None, _any_gradient(term))
        families = {each.ufl_element().family() for each in extract_coefficients(integrand)}
        if "Quadrature" in families or fd.replace(in_gradient, {solution: 0 * solution}) != 0:
            return None
        shape = extract_arguments(integrand)[0].ufl_shape
        entries = np.empty(shape, dtype=object)
        for index, unit in zip(np.ndindex(shape), np.eye(entries.size), strict=True):
            entries[index] = _with_test(integrand, unit.reshape(shape), None)
        own = _within(term, _in_ufl(entries))
        total = own if total is None else total + own
    return total


def _within(term: Integral, value: Expr) -> Expr:
    """A value in the cells of a term, and zero in the others."""
    if (tag := term.subdomain_id()) == "everywhere":
        return value
    space = fd.FunctionSpace(term.ufl_domain(), "DG", 0)
    volumes = fd.assemble(fd.TestFunction(space) * fd.dx(tag, domain=space.mesh()))
    inside = fd.Function(space, val=volumes.dat.data_ro_with_halos.copy())
    return fd.conditional(inside > 0, value, Zero(value.ufl_shape))
