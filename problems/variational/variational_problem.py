"""A user's own problem: a UFL form, Firedrake's boundary conditions, and names for its fields."""

from collections.abc import Iterable, Mapping, Sequence
from math import sqrt
from typing import Any

import firedrake as fd
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.problem import Problem
from threefold.problems.declaration.stability import PRODUCTS, Stability, natural_norm
from threefold.problems.fem.tensors import components
from threefold.problems.mesh.domain import Domain, has_straight_simplices
from threefold.problems.mesh.quadrature import norm_rule
from threefold.problems.support.errors import InputError, hint

from . import dirichlet
from .declaration import Declaration, Statement
from .equation import bilinear, by_cell, functionals, linear, residual_of
from .error_norms import Error, ErrorNorm, Product, scalar_product
from .field_names import FieldNames
from .levels import checked_levels
from .real_spaces import StandIn, is_real


class VariationalProblem:
    """Your own problem: find `solution` such that `equation` holds.

    Args:
        equation: `a == L`, `F == 0`, or just `F`.
        solution: The Firedrake `Function` to solve for.
        fields: A name for each of its spaces, in order. A name is a letter and then letters, digits
            or underscores. The names head tables, and are PETSc's prefixes.
        bcs: One `DirichletBC`, or a list of them.
        exact: Field → its exact value, in UFL. Each gives an error, in that field's norm.
        quantities: Name → a form without test functions, for a study's table.
        norms: Field → `"L2"`, `"H1"`, `"H2"`, `"Hdiv"`, `"Hcurl"`, or a function of `(u, v)` that
            gives a scalar product as a form. By default a field has its space's norm if the
            equation differentiates it, and L² if not, or if it is discontinuous.
        multipliers: For inf-sup constants: a field or a list of fields for each level, the
            innermost first. By default they are the fields that their own equations lack.
        free_mode: Field → a value that can be added to all these fields at once without changing
            the residual. The first gets a zero mean. A constant in one field is found without it.
        schur_approximation: A bilinear form that is like the Schur complement of its fields, with
            either sign.
        levels: The tree of the solver `schur`: a dict of two named blocks, of which the first is
            eliminated. A block is a list of fields, or another such dict. The names are PETSc's
            prefixes. By default the tree is read from the form.
        preconditioner: A positive definite bilinear form, such as a Riesz map. The solver `riesz`
            factorises its diagonal blocks, and `schur` takes them for its own blocks' matrices.
        hybridize: The H(div) fields to break, for the solvers `direct` and `iterative`.
        stored: A form that is linear in the test functions. In time the equation is then
            d(`stored`)/dt + F = 0, and the solution's present value is the initial state.
        time: A `Constant` in the data, which is set to the end of each step. The steps start from
            its present value.
        estimator: A form with a DG0 test function, which assembles to each cell's squared error
            indicator.
        errors: Name → an `Error`, for any expression and norm.
        symbols: The name of a field, error, quantity or parameter → its symbol in LaTeX, for a
            study's tables and plots.

    Attributes:
        mesh: The solution's mesh.
        fields: The fields' names.
    """

    def __init__(
        self,
        equation: Any,
        solution: fd.Function,
        fields: str | Sequence[str],
        *,
        bcs: fd.DirichletBC | Iterable[fd.DirichletBC] | None = None,
        exact: Mapping[str, Any] | None = None,
        quantities: Mapping[str, Form] | None = None,
        norms: Mapping[str, str | Product] | None = None,
        multipliers: Sequence[str | Sequence[str]] | None = None,
        free_mode: Mapping[str, Any] | None = None,
        schur_approximation: Form | None = None,
        levels: Mapping[str, Any] | None = None,
        preconditioner: Form | None = None,
        hybridize: str | Sequence[str] = (),
        stored: Form | None = None,
        time: fd.Constant | None = None,
        estimator: Form | None = None,
        errors: Mapping[str, Error] | None = None,
        symbols: Mapping[str, str] | None = None,
    ) -> None:
        names = self._names = FieldNames(solution, fields)
        self.fields, self.mesh = tuple(names), solution.subfunctions[0].function_space().mesh()
        self._exact, self._quantities = names.values("exact", exact), functionals(quantities)
        self._norms = _checked_norms(norms or {}, names)
        self._multipliers = None if multipliers is None else names.multipliers(multipliers)
        self._time, self._symbols = _checked_time(time), _checked_symbols(symbols)
        stand_in = self._stand_in = StandIn(solution)

        def own(check: Any, what: str, form: Form | None) -> Form | None:
            return None if form is None else stand_in.form(check(what, form, solution))

        domain = Domain(self.mesh, {})
        degree = max(space.finat_element.degree for space in stand_in.spaces)
        degree = max(degree) if isinstance(degree, tuple) else degree
        conditions = [bcs] if isinstance(bcs, fd.DirichletBC) else list(bcs or ())
        self._statement = Statement(
            names=names,
            stand_in=stand_in,
            domain=domain,
            quadrature=2 * degree + 4,
            residual=stand_in.form(residual_of(equation, solution)),
            stored=own(linear, "stored", stored),
            essential=dirichlet.by_field(solution.function_space(), self.fields, conditions),
            free_mode=None if free_mode is None else names.values("free_mode", free_mode),
            levels=None if levels is None else checked_levels(levels, names),
            schur_term=own(bilinear, "schur_approximation", schur_approximation),
            preconditioner=own(bilinear, "preconditioner", preconditioner),
            broken=names.listed("hybridize", hybridize or ()),
            estimator=None if estimator is None else by_cell("estimator", estimator, self.mesh),
            stability=self._stability,
        )
        self._dx = domain.geometry.dx(self._statement.quadrature)
        fine = has_straight_simplices(self.mesh)
        dx = domain.geometry.dx(norm_rule(domain.dimension, degree - 1)) if fine else self._dx
        self._errors = self._checked_errors(errors or {}, dx)
        self._declarations: dict[bool, Declaration] = {}
        self._declare(in_time=stored is not None)

    def function(self, name: str) -> fd.Function:
        """A field's part of the solution itself, and not a copy."""
        self._names.listed("function", [name])
        return self._stand_in.given.subfunctions[self.fields.index(name)]

    def errors(self) -> dict[str, float]:
        """The distance to each `exact` field, but for any free mode, and then each of `errors`."""
        of_fields = self._distances(self._misses())
        return of_fields | {name: float(norm()) for name, norm in self._errors.items()}

    def quantities(self) -> dict[str, float]:
        """The value of each form in `quantities`, for the present solution."""
        return {name: float(fd.assemble(form)) for name, form in self._quantities.items()}

    def _misses(self) -> dict[str, Expr]:
        """Each `exact` field less the computed one, without any part along the free mode."""
        value, mode = self._latest.unknowns.value, self._latest.mode
        self._stand_in.take_values()
        misses = {name: exact - value(name) for name, exact in self._exact.items()}
        shifted = [name for name in mode if name in misses]
        if shifted:
            first, dx = shifted[0], self._dx
            along, size = (
                fd.assemble(fd.inner(v[first], mode[first]) * dx) for v in (misses, mode)
            )
            misses |= {n: misses[n] - fd.Constant(along / size) * mode[n] for n in shifted}
        return misses

    def _distances(self, misses: Mapping[str, Expr]) -> dict[str, float]:
        return {n: sqrt(abs(fd.assemble(self._product(n, e, e)))) for n, e in misses.items()}

    def _declare(self, in_time: bool) -> Declaration:
        """A problem in time may have no steady state, so each is declared when it is needed."""
        if in_time not in self._declarations:
            self._declarations[in_time] = Declaration(self._statement, in_time)
        self._latest = self._declarations[in_time]
        return self._latest

    def _stability(self, declared: Declaration) -> Stability:
        norms = sum(self._product(name, *declared.unknowns.with_test(name)) for name in self.fields)
        given = self._multipliers
        return Stability(declared.couplings.multipliers() if given is None else given, norms)

    def _product(self, name: str, u: Expr, v: Expr) -> Form:
        """The scalar product of a field's norm."""
        if callable(norm := self._norms.get(name)):
            return scalar_product(f"norms: {name}", norm, u, v)
        if self._names.on_facets(name):
            return fd.avg(fd.inner(u, v)) * fd.dS(self.mesh) + fd.inner(u, v) * fd.ds(self.mesh)
        if norm is None and self._latest.couplings.differentiates(name):
            norm = natural_norm(self._latest.unknowns.fields[name].spaces[0])
        return PRODUCTS[norm or "L2"](u, v) * self._dx

    def _checked_errors(self, errors: Mapping[str, Error], dx: fd.Measure) -> dict[str, ErrorNorm]:
        if not (isinstance(errors, Mapping) and all(isinstance(name, str) for name in errors)):
            raise InputError("errors: must be a dict of names and Error(expression, norm)")
        if twice := [name for name in errors if name in self._exact]:
            raise InputError(f"errors: {twice[0]} is in exact too; give one of them another name")
        return {name: ErrorNorm(f"errors: {name}", each, dx) for name, each in errors.items()}


def declaration_of(problem: VariationalProblem, in_time: bool = False) -> Problem:
    """A user's problem as the solvers and the studies take it. Collective."""
    if in_time and not stores(problem):
        raise InputError("stored: the problem has none, so it cannot be stepped in time")
    return problem._declare(in_time).problem()


def errors_with(problem: VariationalProblem, fields: Mapping[str, Expr]) -> dict[str, float]:
    """Those of a problem's errors that change if some `fields` take other values. Collective."""
    value, given, names = problem._latest.unknowns.value, solution_of(problem), problem.fields
    misses = {n: e + value(n) - fields[n] for n, e in problem._misses().items() if n in fields}
    whole = [fields.get(name, own) for name, own in zip(names, fd.split(given), strict=True)]
    replaced = {problem.function(name): each for name, each in fields.items()}
    replaced[given] = fd.as_vector([entry for each in whole for entry in components(each)])
    return problem._distances(misses) | {
        name: float(norm(replaced))
        for name, norm in problem._errors.items()
        if not norm.fields_in(given, names).isdisjoint(fields)
    }


def stores(problem: VariationalProblem) -> bool:
    """Whether a user's problem has a time derivative."""
    return problem._statement.stored is not None


def solution_of(problem: VariationalProblem) -> fd.Function:
    """The whole function that the user gave."""
    return problem._stand_in.given


def time_of(problem: VariationalProblem) -> fd.Constant:
    """The user's `time`, or one that no form has, which counts from zero."""
    return problem._time


def symbols_of(problem: VariationalProblem) -> Mapping[str, str]:
    return problem._symbols


def _checked_norms(norms: Mapping[str, Any], names: FieldNames) -> Mapping[str, str | Product]:
    for name in names.listed("norms", norms):
        if not callable(norm := norms[name]) and norm not in PRODUCTS:
            raise InputError(f"norms: {name}: '{norm}' is unknown; {hint(str(norm), PRODUCTS)}")
    return norms


def _checked_time(time: Any) -> fd.Constant:
    if time is None:
        return fd.Constant(0.0)
    in_reals = isinstance(time, fd.Function) and is_real(time.function_space())
    if not (isinstance(time, fd.Constant) or in_reals) or time.ufl_shape:
        raise InputError("time: must be a scalar Constant, which the data are written with")
    return time


def _checked_symbols(symbols: Any) -> dict[str, str]:
    """The symbols, without any dollar signs round them."""
    if not isinstance(symbols := symbols or {}, Mapping):
        raise InputError("symbols: must be a dict of names and LaTeX")
    for name, symbol in symbols.items():
        if not (isinstance(symbol, str) and symbol.isprintable() and symbol.strip("$ ")):
            raise InputError(f'symbols: {name}: must be LaTeX in a raw string, such as r"\\theta"')
    return {str(name): symbol.strip("$ ") for name, symbol in symbols.items()}
