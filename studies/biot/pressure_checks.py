"""Checks, at every time, that a case's values fix the pore pressure in each piece of the mesh."""

from collections.abc import Sequence

import numpy as np

from threefold.problems.biot.pressure_level import DRAIN_IT, storing_pieces
from threefold.problems.fem.conditions import Condition
from threefold.problems.physics.loose_pieces import refuse_loose_piece
from threefold.problems.support.errors import PosingError
from threefold.studies.formulas.terms import Formula, uses_of
from threefold.studies.inputs.medium import Medium

from .drainage import Drainage


class PressureChecks:
    """Refuses a case whose pore pressure is known only up to a constant. All is collective.

    `stores` is whether the body stores fluid at any time. `may_change` is whether the outcome can
    differ between steps, so that `check` must run in each.
    """

    def __init__(
        self,
        medium: Medium,
        biot: Formula,
        storage: Formula,
        solid: Sequence[Condition],
        fluid: Drainage,
    ) -> None:
        self._domain, self._values = medium.domain, medium.values
        self._coefficients, self._solid, self._fluid = (biot, storage), solid, fluid
        self.stores = any(self._storing(time).any() for time in self._values.some_times)
        self.may_change = fluid.leakage_changes or "t" in uses_of(biot) | uses_of(storage)

    def check(self) -> None:
        """Refuses a step in which some piece's pressure would be arbitrary."""
        values = self._values
        fixed = self._draining(values.time)
        if values.transient and not fixed.all():
            fixed |= self._storing(values.time)
        when = f" at time {values.step.time:g}" if self.may_change else ""
        refuse_loose_piece(self._domain, fixed, f"nothing fixes the pressure{when}")
        # The problem has a constraint on the level if, and only if, nothing ever fixes it.
        constrained = self._fluid.sealed and not (self.stores and values.transient)
        if constrained and fixed.all():
            cause = f"the sealed body stores fluid{when}, but none at other times"
            raise PosingError("boundary", f"{cause}; {DRAIN_IT}, or a storage throughout")
        if not constrained and not fixed.all():
            cause = "no fluid can leave" + (", and none can be stored" if values.transient else "")
            raise PosingError(
                "boundary", f"nothing fixes the pressure{when}, as {cause}; {DRAIN_IT}"
            )

    def check_equilibrium(self) -> None:
        """Refuses an initial equilibrium with an undrained piece, as storage cannot fix it."""
        if not (fixed := self._draining(0.0)).any():
            cause = f"nothing fixes the pressure of the steady state; {DRAIN_IT}"
            raise PosingError("initial.equilibrium", cause)
        refuse_loose_piece(self._domain, fixed, "nothing fixes the pressure")

    def _draining(self, time: float) -> np.ndarray:
        return self._domain.pieces.with_facets(self._fluid.open_facets(time))

    def _storing(self, time: float) -> np.ndarray:
        centroids = self._domain.centroids
        by_cell = (self._values.at(each, centroids, time=time) for each in self._coefficients)
        return storing_pieces(self._domain, self._solid, *by_cell)
