"""Checks, at every time, that a case's values fix the pore pressure in each piece of the mesh."""

from collections.abc import Sequence

import numpy as np

from threefold.problems.biot.pressure_level import DRAIN_IT, storing_pieces
from threefold.problems.fem.conditions import Condition
from threefold.problems.physics.loose_pieces import refuse_loose_piece
from threefold.problems.physics.stages import Stages
from threefold.problems.physics.wells import Wells
from threefold.problems.support.errors import PosingError
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import uses_of
from threefold.studies.inputs.medium import Medium

from .drainage import Drainage
from .inner_drainage import InnerDrainage
from .material import CaseMaterial


class PressureChecks:
    """Refuses a case whose pore pressure is known only up to a constant. All is collective.

    `stores` is whether the body stores fluid at any time. `may_change` is whether the outcome can
    differ between steps, so that `check` must run in each.
    """

    def __init__(
        self,
        medium: Medium,
        material: CaseMaterial,
        solid: Sequence[Condition],
        fluid: Drainage,
        inside: InnerDrainage,
        wells: Wells | None,
        stages: Stages | None,
    ) -> None:
        self._domain, self._values, self._stages = medium.domain, medium.values, stages
        self._coefficients, self._solid = (material.biot, material.storage), solid
        self._fluid, self._inside = fluid, inside
        self._wells = wells.draining_cells() if wells else ~medium.layers.everywhere
        has_drains = inside.drains or inside.given or anywhere(self._domain.mesh.comm, self._wells)
        self._sealed = fluid.sealed and not has_drains
        self.stores = any(self._storing(time).any() for time in self._values.some_times)
        changing = "t" in uses_of(material.biot) | uses_of(material.storage) or bool(stages)
        self.may_change = fluid.leakage_changes or inside.leakage_changes or changing

    def check(self) -> None:
        """Refuses a step in which some piece's pressure would be arbitrary."""
        values = self._values
        fixed = self._draining(values.time)
        if values.transient and not fixed.all():
            fixed |= self._storing(values.time)
        when = f" at time {values.step.time:g}" if self.may_change else ""
        refuse_loose_piece(self._domain, fixed, f"nothing fixes the pressure{when}")
        # The problem has a constraint on the level if, and only if, nothing ever fixes it.
        constrained = self._sealed and not (self.stores and values.transient)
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
        cells = self._inside.open_cells(time) | self._wells
        cells[self._domain.facets.cells[self._fluid.open_facets(time)]] = True
        there = self._stages.there_at(time) if self._stages else True
        return self._domain.pieces.with_cells(cells & there)

    def _storing(self, time: float) -> np.ndarray:
        centroids = self._domain.centroids
        by_cell = (self._values.at(each, centroids, time=time) for each in self._coefficients)
        there = self._stages.there_at(time) if self._stages else True
        return storing_pieces(self._domain, self._solid, *(there * each for each in by_cell))
