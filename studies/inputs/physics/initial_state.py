"""Reads the [initial] table of a case with a mixed solid."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.mesh.simplices import Simplices
from threefold.problems.physics.body import Body
from threefold.problems.physics.initial_state import InitialState
from threefold.problems.physics.stress_balance import unbalanced_loads
from threefold.problems.support.errors import InputError
from threefold.solvers.driver.stepping import Step
from threefold.studies.formulas.terms import CELLS, as_formula, as_term, uses_of
from threefold.studies.inputs.initial_values import projection_of, read_initial
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.piecewise import piecewise
from threefold.studies.inputs.ranges import POSITIVE, SYMMETRIC, Range
from threefold.studies.inputs.section import Section

_log = logging.getLogger("threefold")
IN_PLANE = Range(
    lambda t: SYMMETRIC.holds(t) & ~np.any(t[:, 2:, :2], axis=(1, 2)),
    "must be symmetric, and in 2D have no xz or yz",
)


class Initial:
    """The initial state of a case, read from its [initial] table. All is collective.

    `given` has the keys that may give it. `state` is None if the body starts without any.
    """

    def __init__(self, table: Section, medium: Medium, element: str, given: Sequence[str]) -> None:
        self._table, self._medium = table.allow(*given, "equilibrium", "k0"), medium
        self._stress_is_by_cell, values = False, medium.values
        self.state: InitialState | None = None
        in_equilibrium = "equilibrium" in table and table.flag("equilibrium")
        for section in (table, *(region.section for region in medium.layers.regions)):
            if "k0" in section and not in_equilibrium:
                raise section.error("k0", "needs initial.equilibrium = true")
        if not (in_equilibrium or any(key in table for key in given)):
            return
        zero = InitialState.zero(medium.domain, element, medium.degree, in_equilibrium)
        if not in_equilibrium:
            self.state = self._filled(zero)
            return
        for key in given:
            table.one_of("equilibrium", key)
        if not values.transient:
            cause = "needs a [time] table; a steady case is in equilibrium"
            raise table.error("equilibrium", cause)
        self.state = replace(zero, k0=self._read_k0())

    def check_values(self) -> None:
        """Checks the values at t = 0 if an equilibrium is solved there. Read them all first."""
        if self.state and self.state.in_equilibrium:
            self._medium.values.check(Step(0.0, 0.0))

    def note_imbalance(self, body: Body) -> None:
        """Logs a note if a given initial stress does not balance the loads."""
        if not (self.state and "stress" in self._table):
            return
        stress, hoop = self.state.stress, body.where_original(self.state.whole_stress[2, 2])
        if body.stages:
            stress = fd.Function(stress.function_space()).interpolate(body.where_original(stress))
        given = self._stress_is_by_cell, body.present_force, body.supports.conditions
        if loads := unbalanced_loads(body.domain, stress, hoop, *given):
            _log.warning(
                "note: the initial stress, which is total and includes the pore pressure, does not "
                "balance %s, so the difference moves the body in the first step",
                ", nor ".join(loads[:3])
                + (f", nor {len(loads) - 3} more" if len(loads) > 3 else ""),
            )

    def _read_k0(self) -> Expr | None:
        """Where neither the table nor a region gives one it is zero, for the elastic ratio."""
        medium, ratio = self._medium, as_formula(as_term(0))
        if "k0" in self._table:
            everywhere = Simplices(medium.domain, medium.layers.everywhere)
            ratio = medium.values.read(
                self._table, "k0", where=everywhere, allowed=POSITIVE
            ).formula
        elif not medium.layers.giving("k0"):
            return None
        if medium.layers.giving("k0"):
            cells = medium.layers.covered_by("k0")
            own = medium.formula("k0", POSITIVE, within=cells)
            ratio = piecewise([(cells, own), (~cells, ratio)], medium.domain, medium.values)
        return medium.ufl(ratio)

    def _filled(self, state: InitialState) -> InitialState:
        """Projects the given pressure and stress into `state`."""
        table, domain, values = self._table, self._medium.domain, self._medium.values
        k, d = self._medium.degree, domain.dimension
        if "pressure" in table:
            entry = read_initial(table, "pressure", domain, values)
            state.pressure.assign(projection_of(entry, values, k, state.pressure.function_space()))
        if "stress" not in table:
            return state
        allowed = IN_PLANE if d == 2 else SYMMETRIC
        entry = read_initial(table, "stress", domain, values, [(3, 3), values.tensor], allowed)
        self._stress_is_by_cell, whole = CELLS in uses_of(entry.formula), entry.formula
        if self._stress_is_by_cell and whole.shape == (2, 2):
            # The cell data may also hold the stress across the plane.
            with suppress(InputError):
                whole = read_initial(table, "stress", domain, values, [(3, 3)]).formula
        space, plane = state.stress.function_space(), replace(entry, formula=whole[:d, :d])
        state.stress.assign(projection_of(plane, values, k, space))
        if len(whole) == d:
            return state
        scalars = fd.FunctionSpace(domain.mesh, "DG", space.ufl_element().degree())
        zz = replace(entry, formula=as_formula(whole[2, 2]))
        return replace(state, stress_zz=projection_of(zz, values, k, scalars))
