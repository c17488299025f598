"""The data of a mixed solid, with what follows from them alone: its spaces and its supports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.declaration.problem import InitialSolve, Problem
from threefold.problems.fem.conditions import Condition, Pair
from threefold.problems.fem.integrals import integrals
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import data_degree
from threefold.problems.support.errors import PosingError

from .initial_state import InitialState
from .plasticity import Strength
from .solid_elements import SolidFields, solid_fields
from .solid_laws import SolidLaw
from .stages import StagedLaw, Stages
from .supports import Supports, at_rest


@dataclass(frozen=True)
class Body:
    """A solid with its loads. Its cached properties are collective when they are first read."""

    domain: Domain
    element: str
    degree: int
    law: SolidLaw
    body_force: Expr
    conditions: Sequence[Condition]  # on displacement and traction; some may be plates
    strength: Strength | None = None
    stages: Stages | None = None
    initial: InitialState | None = None

    @property
    def rule(self) -> int:
        """The degree of the quadrature for data."""
        return data_degree(self.domain.dimension, self.degree)

    @cached_property
    def fields(self) -> SolidFields:
        if self.element == "peers" and (self.strength or self.domain.axisymmetric):
            feature = "yield" if self.strength else "axisymmetry"
            raise PosingError("discretization.element", f"peers has no {feature}; use afw")
        return solid_fields(self.domain, self.element, self.degree)

    @cached_property
    def present_law(self) -> SolidLaw:
        """The law of what is there at each stage."""
        if not self.stages:
            return self.law
        return StagedLaw(self.law, self.stages.present, self.stages.negligible(self.law.shear))

    @property
    def present_force(self) -> Expr:
        return self.stages.present * self.body_force if self.stages else self.body_force

    def where_original(self, initial: Expr) -> Expr:
        """An initial value, which cells that are placed later do not have."""
        return self.stages.original * initial if self.stages else initial

    @cached_property
    def supports(self) -> Supports:
        conditions = self.stages.loading(self.conditions) if self.stages else self.conditions
        supports = Supports(self.domain, conditions, self.present_force)
        if self.stages and supports.free.pins:
            cause = "a body that is built in stages must be held against every rigid motion"
            raise PosingError("boundary", cause)
        return supports

    @cached_property
    def pair(self) -> Pair:
        facets, conditions = self.domain.facets, self.supports.conditions
        return Pair(self.fields.stress, "displacement", 1.0, facets, conditions, self.rule + 1)

    def equilibrium(
        self, steady: Callable[["Body"], Problem], then: Callable[[], None]
    ) -> InitialSolve | None:
        """The steady state under the data at t = 0, if that is the initial state.

        `steady` poses it for a like body, and `then` is called once it has been adopted. With k0,
        an elastic solve finds the vertical stress first. A second then restores the balance, which
        only level ground has kept, and the strength.
        """
        state = self.initial
        if not (state and state.in_equilibrium):
            return None
        still = replace(self, conditions=at_rest(self.conditions), initial=None)

        def adopt(solved: Problem, vertical: Expr | None = None) -> None:
            state.take_from(solved, vertical)
            for plate in self.supports.plates:
                plate.travel.assign(0.0)
            then()

        def problem() -> Problem:
            if state.k0 is None:
                return steady(still)
            elastic = partial(steady, replace(still, strength=None))
            first = partial(adopt, vertical=self._vertical())
            second = steady(replace(still, initial=state.given()))
            return replace(second, initial=InitialSolve("the vertical stress", elastic, first))

        return InitialSolve("the initial equilibrium", problem, adopt)

    def _vertical(self) -> Expr:
        """The direction of the body's weight in 3D, or if it has none, of the mesh's last axis."""
        weight = integrals(self.domain.geometry, list(self.body_force), self.rule)
        direction = np.zeros(3)
        direction[: len(weight)] = weight if any(weight) else np.eye(len(weight))[-1]
        return fd.Constant(direction / np.linalg.norm(direction))
