"""Takes data on the true temperature and the conducted flux to those that the scheme needs."""

from collections.abc import Sequence
from dataclasses import replace

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given, facets_given, pin
from threefold.problems.fem.integrals import mean
from threefold.problems.mesh.domain import Domain
from threefold.problems.physics import net_flow
from threefold.problems.physics.loose_pieces import pieces_given, refuse_loose_piece
from threefold.problems.physics.viscous_flow import refuse_drift
from threefold.problems.support.errors import PosingError, point_text
from threefold.problems.support.parallel import anywhere, total

from .formulation import Boussinesq


def for_scheme(data: Boussinesq, changing: np.ndarray | None = None) -> Boussinesq:
    """The `data` give temperatures, and fluxes that leave out what the flow carries. Collective.

    The scheme's error grows with the temperature itself, so it solves for the difference from the
    mean of the given ones. If none is given, a steady temperature is fixed at one facet.
    Every law of the temperature must be shifted here. Conditions that fix too little are refused.
    A problem in time has a mask of the facets whose given velocity is `changing`.
    """
    domain, notes, initial = data.domain, [], data.initial_temperature
    refuse_drift(domain, data.flow_conditions)
    held = domain.union(each.facets for each in data.heat_conditions if each.trace is not None)
    if changing is None:
        refuse_loose_piece(domain, domain.pieces.with_facets(held), "nothing fixes the temperature")
    open_ends = pieces_given(domain, data.flow_conditions, Given.NO_TRACE)
    refuse_loose_piece(domain, open_ends, "nothing fixes the pressure")
    reference = fd.Constant(_mean_given(data))
    crossed = _crossed(domain, data.flow_conditions) | (False if changing is None else changing)
    conditions = [
        part for each in data.heat_conditions for part in _shifted(domain, each, crossed, reference)
    ]
    if changing is not None and initial is None:
        initial = fd.Constant(0.0)
    if changing is None and not anywhere(domain.mesh.comm, held):
        conditions.append(level := _level(domain, conditions, data.heat, crossed))
        place = point_text(total(domain.mesh.comm, domain.facets.centroids[level.facets]))
        notes.append(f"no boundary fixes the temperature, so it is taken as 0 at {place}")
    return replace(
        data,
        viscosity=lambda phi, rate: data.viscosity(phi + reference, rate),
        conductivity=lambda phi: data.conductivity(phi + reference),
        body_force=data.body_force + reference * data.buoyancy,
        heat_conditions=conditions,
        initial_temperature=None if initial is None else initial - reference,
        reference=reference,
        notes=notes,
    )


def _mean_given(data: Boussinesq) -> float:
    """The mean of the temperatures on the boundary, or else of the initial one."""
    domain, sums = data.domain, np.zeros(2)
    for condition in data.heat_conditions:
        if condition.trace is not None:
            both = domain.facets.integral(fd.as_vector([condition.trace, 1]), net_flow.DEGREE)
            sums += total(domain.mesh.comm, both[condition.facets])
    if sums[1]:
        return sums[0] / sums[1]
    initial = data.initial_temperature
    return 0.0 if initial is None else mean(domain.geometry, initial, net_flow.DEGREE)


def _crossed(domain: Domain, flow: Sequence[Condition]) -> np.ndarray:
    """The facets through which fluid may pass."""
    crossed = facets_given(domain, flow, Given.NO_TRACE)
    for condition in flow:
        if (u := condition.trace) is not None:
            squares = {"across": fd.dot(u, domain.geometry.normal) ** 2, "whole": fd.dot(u, u)}
            across, whole = domain.facets.integrals(squares, net_flow.DEGREE).values()
            crossed |= condition.facets & (across > 1e-20 * whole)
    return crossed


def _shifted(
    domain: Domain, condition: Condition, crossed: np.ndarray, reference: Expr
) -> list[Condition]:
    if condition.trace is not None:
        return [replace(condition, trace=condition.trace - reference)]
    parts = [
        replace(condition, facets=condition.facets & ~crossed),
        replace(condition, facets=condition.facets & crossed, without_convection=True),
    ]
    return [part for part in parts if anywhere(domain.mesh.comm, part.facets)]


def _level(
    domain: Domain, heat: Sequence[Condition], source: Expr, crossed: np.ndarray
) -> Condition:
    """Fixes the temperature at one wall facet, if the heat that enters also leaves."""
    outflow = net_flow.through_fluxes(domain, heat, sign=-1) + net_flow.from_source(domain, source)
    comm, advice = domain.mesh.comm, "give a temperature on a boundary"
    if not anywhere(comm, ~crossed) or (outflow.size and anywhere(comm, crossed)):
        raise PosingError("boundary", f"nothing fixes the temperature; {advice}")
    outflow.refuse_unless_zero("temperature", advice)
    return pin(domain, ~crossed)
