"""Builds the `Problem` that a user's checked arguments state, steady or in time."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import firedrake as fd
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.constraints import zero_mean
from threefold.problems.declaration.estimator import squares_of
from threefold.problems.declaration.evolution import StoredAsForm
from threefold.problems.declaration.hints import Block, Hints, Preconditioner
from threefold.problems.declaration.problem import Outputs, Part, Problem
from threefold.problems.declaration.stability import Stability
from threefold.problems.declaration.watch import Watch
from threefold.problems.fem.fields import Field
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError

from .couplings import Couplings, tested_by
from .dirichlet import Dirichlet
from .field_names import FieldNames
from .free_modes import FreeModes
from .hybridising import Hybridising
from .levels import default_levels, diagonal_blocks
from .potentials import measured_fields, potentials_of
from .real_spaces import StandIn, UserUnknowns

_log = logging.getLogger("threefold")


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The checked arguments of a `VariationalProblem`. Its forms are of the stand-in's solution."""

    names: FieldNames
    stand_in: StandIn
    domain: Domain
    quadrature: int
    residual: Form
    stored: Form | None
    essential: Mapping[str, Dirichlet]
    free_mode: Mapping[str, Expr] | None
    levels: Block | None
    schur_term: Form | None
    preconditioner: Form | None
    broken: Sequence[str]
    estimator: Form | None
    stability: Callable[["Declaration"], Stability]


class Declaration:
    """A statement's equation F = 0, or d(stored)/dt + F = 0 if `in_time`. All is collective.

    `mode` is its null mode by field, which is empty if there is none.
    """

    def __init__(self, statement: Statement, in_time: bool) -> None:
        self._statement, names, stand_in = statement, list(statement.names), statement.stand_in
        spaces = zip(names, stand_in.spaces, stand_in.constants, strict=True)
        fields = [
            Field(name, (space,), subspace=constants, essential=statement.essential.get(name))
            for name, space, constants in spaces
        ]
        unknowns = self.unknowns = UserUnknowns(stand_in, *fields)
        evolution, evolving = None, []
        if in_time and (stored := statement.stored) is not None:
            evolving = tested_by(stored, names)
            evolution = StoredAsForm(unknowns, stored, evolving)
        equations, load = _without_load_on_facets(statement.residual, unknowns.solution)
        shown = [name for name in names if not statement.names.on_facets(name)]
        part = Part(
            domain=statement.domain,
            unknowns=unknowns,
            equations=equations,
            evolution=evolution,
            load=load,
            quadrature=statement.quadrature,
            outputs=Outputs(
                fields={name: unknowns.value(name) for name in shown},
                potentials=lambda: potentials_of(equations, unknowns, self.couplings, evolving),
            ),
            measured=lambda: measured_fields(self._part, evolving),
        )
        couplings = self.couplings = Couplings(part.expanded_jacobian, names)
        couplings.refuse_gaps()
        # The scaling wants each multiplier after what it constrains.
        depth = {name: i + 1 for i, level in enumerate(couplings.multipliers()) for name in level}
        unknowns.reorder(sorted(names, key=lambda name: depth.get(name, 0)))
        self._hints, self._hybridising = self._splits(), None
        self._free_modes = FreeModes(unknowns, part.expanded_jacobian)
        self._jacobian = Watch([part.expanded_jacobian], [unknowns.solution])
        if statement.broken:
            self._hybridising = Hybridising(
                statement.broken, statement.domain, unknowns, part.residual, couplings
            )
            part = replace(part, pairs=self._hybridising.pairs)
        self._part = part
        self._found: Mapping[str, Expr] | None = None
        self._adopt(self._present_mode())

    def problem(self) -> Problem:
        """The problem as it is now. It is a new one if a null mode has come or gone."""
        if (mode := self._present_mode()) is not self.mode:
            self._adopt(mode)
        return self._problem

    def _present_mode(self) -> Mapping[str, Expr]:
        """A coefficient that becomes zero, such as a storage, can set a constant free."""
        if self._jacobian.changed() or self._found is None:
            self._found = None  # in case it is refused
            self._found = self._free_modes.find(self._statement.free_mode)
        return self._found

    def _refuse_other_mode(self) -> None:
        if (mode := self._present_mode()) is not self.mode:
            raise InputError(
                f"equation: its coefficients have changed, so that a constant in "
                f"{' and '.join(mode or self.mode)} is {'now' if mode else 'no longer'} free; "
                "end the steps there, and start further ones"
            )

    def _adopt(self, mode: Mapping[str, Expr]) -> None:
        statement, hints, constraints = self._statement, self._hints, []
        if first := next(iter(mode), None):
            along = fd.inner(self.unknowns.value(first), mode[first])
            geometry, rule = statement.domain.geometry, statement.quadrature
            constraints = [zero_mean(geometry, along, rule, mode, takes_up_load=False)]
            if statement.free_mode is None:
                _log.info("nothing fixes a constant in %s, so it is given a zero mean", first)
        if self._hybridising:
            hints = replace(hints, hybridisation=self._hybridising.hints(list(mode)))
        domain, estimator, self.mode = statement.domain, statement.estimator, mode
        self._problem = Problem(
            parts=[self._part],
            constraints=constraints,
            hints=hints,
            checks=[self._refuse_other_mode],
            indicators=None if estimator is None else lambda _: [squares_of(domain, estimator)],
            stability=lambda: statement.stability(self),
        )

    def _splits(self) -> Hints:
        """The hints for `schur` and `riesz`."""
        statement, unknowns = self._statement, self.unknowns
        given, approximated = None, []
        if statement.schur_term is not None:
            rows = {row for row, _ in Couplings(statement.schur_term, list(statement.names)).blocks}
            approximated = [name for name in unknowns.fields if name in rows]
            if not 0 < len(approximated) < len(unknowns.fields):
                raise InputError("schur_approximation: must have some of the fields, but not all")
        last = [approximated] if approximated else []
        if statement.preconditioner is not None:
            groups = Couplings(statement.preconditioner, list(statement.names)).groups()
            if not groups:
                raise InputError("preconditioner: has no term with a field and its test function")
            # A block with a multiplier in it comes after those that it constrains.
            place = list(unknowns.fields).index
            groups.sort(key=lambda group: max(map(place, group)))
            given = Preconditioner(statement.preconditioner, groups)
            last = last or groups
        diagonal: Sequence[str] = ()
        if (levels := statement.levels) is None:
            levels, diagonal = default_levels(unknowns, self.couplings, last)
        elif not given:
            diagonal = diagonal_blocks(levels, unknowns, self.couplings, approximated)
        return Hints(
            levels=levels,
            preconditioner=given,
            symmetric=None,
            pivoting=True,
            diagonal=diagonal,
            schur_term=statement.schur_term,
            approximated=approximated,
        )


def _without_load_on_facets(residual: Form, solution: fd.Function) -> tuple[Form, Form | None]:
    """Takes out the terms on interior facets that have no unknown, since they join no cells."""
    on_facets = residual.integrals_by_type("interior_facet")
    loads = [each for each in on_facets if solution not in Form([each]).coefficients()]
    others = [each for each in residual.integrals() if all(each is not load for load in loads)]
    return (Form(others), Form(loads)) if loads else (residual, None)
