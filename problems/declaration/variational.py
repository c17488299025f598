"""A user's own problem: a UFL form, Firedrake's boundary conditions, and names for its fields."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import sqrt
from typing import Any

import firedrake as fd
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError, hint

from . import dirichlet, free_modes
from .constraints import zero_mean
from .couplings import Couplings, nested
from .equation import bilinear, residual_of
from .hints import Block, Hints
from .problem import Outputs, Part, Problem
from .real_spaces import StandIn, UserUnknowns, is_real
from .stability import PRODUCTS, Stability, natural_norm

Norm = str | Callable[[Expr, Expr], Form]


class VariationalProblem:
    """Find `solution` such that `equation` holds: `F == 0`, or just `F`, or `a == L`.

    `fields` names the spaces of the solution's, in order. The rest is optional:

    - `bcs`: Firedrake's `DirichletBC`s.
    - `exact`: field -> its exact value, for `errors`.
    - `quantities`: name -> a form without test functions, for a study's table.
    - `norms`: field -> "L2", "H1", "H2", "Hdiv", "Hcurl", or a function (u, v) -> scalar product.
    - `multipliers`: those of each saddle-point level, the innermost first, for inf-sup constants.
    - `free_mode`: field -> a value, which can be added to all these fields at no cost.
    - `schur_approximation`: a bilinear form that is like the Schur complement of its fields.

    docs/python.md has the defaults.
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
        norms: Mapping[str, Norm] | None = None,
        multipliers: Sequence[str | Sequence[str]] | None = None,
        free_mode: Mapping[str, Any] | None = None,
        schur_approximation: Form | None = None,
    ) -> None:
        self._spaces = _named_spaces(solution, fields)
        self.fields = names = tuple(self._spaces)
        self.mesh = self._spaces[names[0]].mesh()
        self._exact, self._quantities = self._values("exact", exact), _functionals(quantities)
        declared_mode = None if free_mode is None else self._values("free_mode", free_mode)

        residual = residual_of(equation, solution)
        self._stand_in = stand_in = StandIn(solution)
        residual = stand_in.form(residual)
        jacobian = fd.derivative(residual, stand_in.solution)
        couplings = Couplings(jacobian, names)
        couplings.refuse_gaps()
        self._multipliers = couplings.multipliers()
        self._norms = {
            name: natural_norm(space) if couplings.differentiates(name) else "L2"
            for name, space in zip(names, stand_in.spaces, strict=True)
        } | dict(self._checked_norms(norms or {}))
        # The scaling wants each multiplier after what it constrains.
        depth = {name: i + 1 for i, level in enumerate(self._multipliers) for name in level}
        if multipliers is not None:
            self._multipliers = self._checked_levels(multipliers)

        conditions = [bcs] if isinstance(bcs, fd.DirichletBC) else list(bcs or ())
        essential = dirichlet.by_field(solution.function_space(), names, conditions)
        parts = zip(names, stand_in.spaces, stand_in.constants, strict=True)
        unknowns = UserUnknowns(
            stand_in,
            *(Field(n, (s,), subspace=c, essential=essential.get(n)) for n, s, c in parts),
        )
        unknowns.reorder(sorted(names, key=lambda name: depth.get(name, 0)))
        term = schur_approximation
        if term is not None:
            term = stand_in.form(bilinear("schur_approximation", term, solution))
        levels, diagonal = self._splits(unknowns, couplings, term)
        mode = free_modes.free_mode(unknowns, jacobian, declared_mode)
        domain = Domain(self.mesh, {})
        degree = max(space.finat_element.degree for space in stand_in.spaces)
        rule = 2 * (max(degree) if isinstance(degree, tuple) else degree) + 4
        self._dx, self._mode, constraints = domain.geometry.dx(rule), mode, []
        if first := next(iter(mode), None):
            along = fd.inner(unknowns.value(first), mode[first])
            constraints = [zero_mean(domain.geometry, along, rule, mode, takes_up_load=False)]
        shown = Outputs(fields={n: unknowns.value(n) for n in names if not self._on_facets(n)})
        part = Part(
            domain=domain, unknowns=unknowns, equations=residual, quadrature=rule, outputs=shown
        )
        self._problem = Problem(
            parts=[part],
            constraints=constraints,
            hints=Hints(levels=levels, pivoting=True, diagonal=diagonal, schur_term=term),
            stability=self._stability,
        )

    def function(self, name: str) -> fd.Function:
        """A field's part of the solution itself, and not a copy."""
        self._refuse_unknown("function", [name])
        return self._stand_in.given.subfunctions[self.fields.index(name)]

    def errors(self) -> dict[str, float]:
        """The distance to each `exact` field in its norm, but for any free mode."""
        problem, mode = self._problem, self._mode
        self._stand_in.take_values()
        misses = {name: value - problem.unknowns.value(name) for name, value in self._exact.items()}
        shifted = [name for name in mode if name in misses]
        if shifted:
            first, dx = shifted[0], self._dx
            along, size = (
                fd.assemble(fd.inner(v[first], mode[first]) * dx) for v in (misses, mode)
            )
            misses |= {n: misses[n] - fd.Constant(along / size) * mode[n] for n in shifted}
        return {n: sqrt(abs(fd.assemble(self._product(n, e, e)))) for n, e in misses.items()}

    def quantities(self) -> dict[str, float]:
        """The value of each form in `quantities`, for the present solution."""
        return {name: float(fd.assemble(form)) for name, form in self._quantities.items()}

    def _stability(self) -> Stability:
        with_test = self._problem.unknowns.with_test
        norms = sum(self._product(name, *with_test(name)) for name in self.fields)
        return Stability(self._multipliers, norms)

    def _product(self, name: str, u: Expr, v: Expr) -> Form:
        norm = self._norms[name]
        if callable(norm):
            if not isinstance(form := norm(u, v), Form):
                raise InputError(f"norms: {name}: must give a form, such as inner(u, v) * dx")
            return form
        if self._on_facets(name):
            return fd.avg(fd.inner(u, v)) * fd.dS(self.mesh) + fd.inner(u, v) * fd.ds(self.mesh)
        return PRODUCTS[norm](u, v) * self._dx

    def _on_facets(self, name: str) -> bool:
        return self._spaces[name].ufl_element().family() == "HDiv Trace"

    def _splits(
        self, unknowns: Unknowns, couplings: Couplings, term: Form | None
    ) -> tuple[Block, Sequence[str]]:
        """The levels of `schur`, and the fields in them that it inverts cell by cell."""
        names = list(unknowns.fields)
        if term is not None:
            approximated = {row for row, _ in Couplings(term, self.fields).blocks}
            if not 0 < len(approximated) < len(names):
                raise InputError("schur_approximation: must have some of the fields, but not all")
            first = [name for name in names if name not in approximated]
            return nested([first, [name for name in names if name in approximated]]), ()
        # To eliminate a Real unknown would fill the matrix.
        sparse = [field.name for field in unknowns if not field.subspace]
        local = [field.name for field in unknowns if field.cell_local]
        diagonal = couplings.easily_eliminated(local, among=sparse)
        firsts = diagonal or sparse[:-1][:1]
        groups = [*([name] for name in firsts), [name for name in names if name not in firsts]]
        return nested(groups), diagonal

    def _refuse_unknown(self, what: str, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.fields:
                raise InputError(f"{what}: no field '{name}'; {hint(str(name), self.fields)}")

    def _values(self, what: str, given: Mapping[str, Any] | None) -> dict[str, Expr]:
        if not isinstance(given := given or {}, Mapping):
            raise InputError(f"{what}: must be a dict of fields' names and values")
        self._refuse_unknown(what, given)
        values = {}
        for name, value in given.items():
            try:
                sequence = isinstance(value, list | tuple)
                values[name] = fd.as_tensor(value) if sequence else fd.as_ufl(value)
            except (ValueError, TypeError):
                raise InputError(f"{what}: {name}: must be a number or a UFL expression") from None
            if values[name].ufl_shape != (shape := self._spaces[name].value_shape):
                raise InputError(
                    f"{what}: {name}: has the shape {values[name].ufl_shape}, and the field {shape}"
                )
        return values

    def _checked_norms(self, norms: Mapping[str, Norm]) -> Mapping[str, Norm]:
        self._refuse_unknown("norms", norms)
        for name, norm in norms.items():
            if not callable(norm) and norm not in PRODUCTS:
                raise InputError(f"norms: {name}: '{norm}' is unknown; {hint(str(norm), PRODUCTS)}")
        return norms

    def _checked_levels(self, given: Sequence[str | Sequence[str]]) -> list[list[str]]:
        given = [given] if isinstance(given, str) else given
        levels = [[level] if isinstance(level, str) else list(level) for level in given]
        names = [name for level in levels for name in level]
        self._refuse_unknown("multipliers", names)
        if len(set(names)) < len(names) or len(names) == len(self.fields) or not all(levels):
            raise InputError(
                "multipliers: give each once, and leave out the fields that the first constrain"
            )
        return levels


def declaration_of(problem: VariationalProblem) -> Problem:
    """The declaration that a user's problem has built, for the solvers and the studies."""
    return problem._problem


def _named_spaces(solution: Any, fields: str | Sequence[str]) -> dict[str, Any]:
    if not isinstance(solution, fd.Function):
        raise InputError(f"solution: must be a Firedrake Function, not {type(solution).__name__}")
    names = [fields] if isinstance(fields, str) else list(fields)
    spaces = [part.function_space() for part in solution.subfunctions]
    if len(names) != len(spaces):
        raise InputError(f"fields: needs a name for each of {len(spaces)} spaces, not {len(names)}")
    if all(map(is_real, spaces)):
        raise InputError("solution: needs a field that is not in a Real space")
    for name, space in zip(names, spaces, strict=True):
        # Names become PETSc's prefixes, which know no case.
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)):
            raise InputError(
                f"fields: {name!r} must be a letter and up to 39 letters, digits or underscores"
            )
        if [str(other).lower() for other in names].count(name.lower()) > 1:
            raise InputError(f"fields: '{name}' is there twice; case makes no difference to PETSc")
        if space.mesh() is not spaces[0].mesh():
            raise InputError(f"fields: {name} and {names[0]} must be on the same mesh")
    return dict(zip(names, spaces, strict=True))


def _functionals(quantities: Mapping[str, Form] | None) -> Mapping[str, Form]:
    for name, form in (quantities or {}).items():
        if not (isinstance(name, str) and isinstance(form, Form)) or form.arguments():
            raise InputError(f"quantities: {name}: must be a form without test functions")
    return quantities or {}
