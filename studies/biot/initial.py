"""Reads a case's [initial] table."""

import logging
from contextlib import suppress
from dataclasses import replace

import firedrake as fd

from threefold.problems.biot.formulation import Biot
from threefold.problems.biot.initial_state import InitialState
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics.stress_balance import unbalanced_loads
from threefold.problems.support.errors import InputError
from threefold.solvers.driver.stepping import Step
from threefold.studies.formulas.terms import CELLS, uses_of
from threefold.studies.inputs.initial_values import projection_of, read_initial
from threefold.studies.inputs.ranges import SYMMETRIC
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values

_log = logging.getLogger("threefold")


class Initial:
    """The initial state of a case, read from its [initial] table. All is collective.

    `state` is None if the body starts without pressure or stress.
    """

    def __init__(
        self, table: Section, domain: Domain, values: Values, element: str, degree: int
    ) -> None:
        self._table = table.allow("pressure", "stress", "equilibrium")
        self._stress_is_by_cell = False
        self.state: InitialState | None = None
        if "equilibrium" in table and table.flag("equilibrium"):
            for key in ("pressure", "stress"):
                table.one_of("equilibrium", key)
            if not values.transient:
                cause = "needs a [time] table; a steady case is in equilibrium"
                raise table.error("equilibrium", cause)
            values.check(Step(0.0, 0.0))
            self.state = InitialState.zero(domain, element, degree, in_equilibrium=True)
        elif "pressure" in table or "stress" in table:
            zero = InitialState.zero(domain, element, degree, in_equilibrium=False)
            self.state = self._filled(zero, domain, values, degree)

    def note_imbalance(self, data: Biot) -> None:
        """Logs a note if a given initial stress does not balance the loads."""
        if not (self.state and "stress" in self._table):
            return
        stress, by_cell = self.state.stress, self._stress_is_by_cell
        if loads := unbalanced_loads(
            data.domain, stress, by_cell, data.body_force, data.solid_conditions
        ):
            _log.warning(
                "note: the initial stress, which is total and includes the pore pressure, does not "
                "balance %s, so the difference moves the body in the first step",
                ", nor ".join(loads[:3])
                + (f", nor {len(loads) - 3} more" if len(loads) > 3 else ""),
            )

    def _filled(self, state: InitialState, domain: Domain, values: Values, k: int) -> InitialState:
        """Projects the given pressure and stress into `state`, for a scheme of degree `k`."""
        table = self._table
        for key, shape, allowed in (("pressure", (), None), ("stress", values.tensor, SYMMETRIC)):
            if key in table:
                entry = read_initial(table, key, domain, values, shape, allowed)
                self._stress_is_by_cell |= key == "stress" and CELLS in uses_of(entry.formula)
                function = getattr(state, key)
                function.assign(projection_of(entry, values, k, function.function_space()))
        if self._stress_is_by_cell and domain.dimension == 2:
            # The cell data may also hold the stress across the plane. It is only for the output.
            with suppress(InputError):
                zz = read_initial(table, "stress", domain, values, (3, 3)).formula[2, 2]
                scalars = fd.FunctionSpace(domain.mesh, "DG", 0)
                return replace(
                    state, stress_zz=fd.Function(scalars).interpolate(values.ufl(zz, domain))
                )
        return state
