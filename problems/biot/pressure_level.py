"""What fixes the level of the pore pressure: drainage, storage, or else a constraint."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.declaration.constraints import Constraint, integral_of
from threefold.problems.fem.conditions import Condition, Given, facets_given, pin
from threefold.problems.fem.integrals import cell_means, mean
from threefold.problems.fem.tensors import isotropic_part
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics import net_flow
from threefold.problems.physics.darcy import Darcy
from threefold.problems.physics.plates import Plate
from threefold.problems.physics.supports import yielding_facets
from threefold.problems.support.errors import PosingError
from threefold.problems.support.parallel import anywhere

if TYPE_CHECKING:
    from .formulation import Biot

DRAIN_IT = "give a pressure on a boundary"


def storing_pieces(
    domain: Domain, solid_conditions: Sequence[Condition], biot: np.ndarray, storage: np.ndarray
) -> np.ndarray:
    """Whether each piece of the mesh takes up fluid when its pressure rises uniformly. Collective.

    `biot` and `storage` have a value for each of this rank's cells.
    """
    pieces = domain.pieces
    most, least = pieces.largest(biot), -pieces.largest(-biot)
    yields = pieces.with_facets(yielding_facets(domain, solid_conditions))
    # Even in a rigid box, a uniform pressure opens the pores where biot is largest.
    opens = (most > 0) & (yields | (most - least > 1e-12 * most))
    return pieces.with_cells(storage > 0) | opens


def drains_inside(data: "Biot") -> bool:
    """Whether a drain, a well or a region has a pressure to which the body can drain."""
    wells = data.wells.wells.values() if data.wells else ()
    return bool(data.drains or data.given_pressure) or any(w.pressure is not None for w in wells)


class PressureLevel:
    """Pins the pressure on one facet of a sealed body, if the matrix would leave it free.

    A constraint then finds the pin's value. The level is `floating` if the equations too leave it
    free. Otherwise only the plates' forces fix it, as in an undrained oedometer, and the matrix,
    which is for plates that are held still, does not see that. All is collective.
    """

    def __init__(self, data: "Biot", rule: int) -> None:
        self._data, self._rule, self._value = data, rule, fd.Constant(0.0)
        domain, solid = data.domain, data.solid_conditions
        closed = facets_given(domain, data.fluid_conditions, Given.NO_TRACE) | domain.facets.on_axis
        sealed = not anywhere(domain.mesh.comm, ~closed) and not drains_inside(data)
        self._stores = sealed and (self._storing(solid) if data.stores is None else data.stores)
        self.floating = sealed and (data.steady or not self._stores)
        if self.floating and (data.stages or data.material.biot.ufl_shape):
            feature = "stages" if data.stages else "a tensor for biot"
            raise PosingError("boundary", f"with {feature}, the pressure must be fixed; {DRAIN_IT}")
        held = [each for each in solid if not isinstance(each, Plate)]
        free = self.floating or (sealed and len(held) < len(solid) and not self._storing(held))
        self.pins = [pin(domain, domain.whole_boundary, self._value)] if free else []
        kept = "the body keeps the fluid that it had" if self._stores else "its mean is kept"
        self.notes = [f"no boundary fixes the pressure, so {kept}"] * self.floating

    def constraints(self, flow: Darcy, content: Expr, excess: Expr) -> list[Constraint]:
        """A floating body keeps its fluid `content` or, if it stores none, its mean pressure.

        Both `content` and the `excess` pressure are measured from the initial state.
        """
        if not self.pins:
            return []
        geometry = self._data.domain.geometry
        total: Callable[[], float] = partial(self._leak_at_pin, flow)
        if self.floating:
            total = integral_of(geometry, content if self._stores else excess, self._rule)
        large = mean(geometry, self._data.material.skeleton.shear, self._rule)
        return [Constraint(total=total, data=[(self._value, large)])]

    def refuse_net_flow(self, source: Expr) -> None:
        """Refuses data that would fill or drain a floating body."""
        if not self.floating:
            return
        data, domain = self._data, self._data.domain
        outflow = net_flow.through_fluxes(domain, data.fluid_conditions, sign=-1)
        outflow += net_flow.from_source(domain, source)
        if data.wells:
            outflow += net_flow.Outflow(-data.wells.rates.sum(), abs(data.wells.rates).sum())
        if not data.steady:
            if not data.rate_of:
                raise PosingError("boundary", f"nothing fixes the pressure; {DRAIN_IT}")
            # Given displacements open the pores.
            conditions, biot = data.solid_conditions, data.material.biot
            outflow += data.rate_of(partial(net_flow.through_traces, domain, conditions, biot))
        outflow.refuse_unless_zero("pressure", DRAIN_IT)

    def _storing(self, solid: Sequence[Condition]) -> bool:
        """Whether the material, as it now is, stores fluid under these conditions."""
        domain, material = self._data.domain, self._data.material
        coefficients = isotropic_part(material.biot), material.storage
        by_cell = (cell_means(domain.geometry, each, self._rule) for each in coefficients)
        return bool(storing_pieces(domain, solid, *by_cell).any())

    def _leak_at_pin(self, flow: Darcy) -> float:
        """The flux through the pinned facet, less that which its own condition gives."""
        domain = self._data.domain
        fluxes = flow.pair.normal_integrals(flow.unknowns.function(flow.pair.field))[:, 0]
        for each in self._data.fluid_conditions:
            if each.normal_component is not None:
                given = domain.facets.integral(each.normal_component, self._rule + 1)
                fluxes[each.facets] -= given[each.facets]
        return domain.mesh.comm.allreduce(float(fluxes[self.pins[0].facets].sum()))
