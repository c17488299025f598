"""What fixes the level of the pore pressure in each piece of the mesh: drainage, or storage."""

import numpy as np

from threefold.studies.inputs.loose_pieces import refuse_loose_piece
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.solids import SolidBoundary
from threefold.studies.inputs.section import Section
from threefold.studies.formulas.terms import Formula, uses_of

from .drainage import Drainage

_ADVICE = "give a pressure on a boundary"


class PressureLevel:
    """It is `floating` if nothing ever fixes it, and then the case must. All is collective."""

    def __init__(
        self,
        case: Section,
        medium: Medium,
        biot: Formula,
        storage: Formula,
        solid: SolidBoundary,
        fluid: Drainage,
    ) -> None:
        self._case, self._domain, self._values = case, medium.domain, medium.values
        self._biot, self._storage, self._fluid = biot, storage, fluid
        self._yields = self._domain.pieces.with_facets(solid.yielding)
        self.stores = any(self._storing(time).any() for time in self._values.some_times)
        self.floating = fluid.sealed and not (self.stores and self._values.transient)
        self.may_change = fluid.leakage_changes or "t" in uses_of(biot) | uses_of(storage)

    def check(self) -> None:
        """Refuses a step in which some piece's pressure would be arbitrary."""
        values = self._values
        fixed = self._draining(values.time)
        if values.transient and not fixed.all():
            fixed |= self._storing(values.time)
        when = f" at time {values.step.time:g}" * self.may_change
        refuse_loose_piece(self._case, self._domain, fixed, f"nothing fixes the pressure{when}")
        if self.floating and fixed.all():
            cause = f"the sealed body stores fluid{when}, but none at other times"
            raise self._case.error("boundary", f"{cause}; {_ADVICE}, or a storage throughout")
        if not self.floating and not fixed.all():
            cause = "no fluid can leave" + ", and none can be stored" * values.transient
            raise self._case.error(
                "boundary", f"nothing fixes the pressure{when}, as {cause}; {_ADVICE}"
            )

    def check_equilibrium(self, initial: Section) -> None:
        """Storage fixes nothing in the steady state that an initial equilibrium is."""
        if not (fixed := self._draining(0.0)).any():
            cause = f"nothing fixes the pressure of the steady state; {_ADVICE}"
            raise initial.error("equilibrium", cause)
        refuse_loose_piece(self._case, self._domain, fixed, "nothing fixes the pressure")

    def _draining(self, time: float) -> np.ndarray:
        return self._domain.pieces.with_facets(self._fluid.open_facets(time))

    def _storing(self, time: float) -> np.ndarray:
        pieces, centroids = self._domain.pieces, self._domain.centroids
        biot, storage = (
            self._values.at(each, centroids, time=time) for each in (self._biot, self._storage)
        )
        most, least = pieces.largest(biot), -pieces.largest(-biot)
        # Even in a rigid box, a uniform pressure opens the pores where biot is largest.
        opens = (most > 0) & (self._yields | (most - least > 1e-12 * most))
        return pieces.with_cells(storage > 0) | opens
