"""Poses a case file's Biot problem."""

import logging
from dataclasses import replace
from functools import partial

import firedrake as fd
import numpy as np
from ufl import SpatialCoordinate
from ufl.algorithms.analysis import has_type

from threefold.problems.biot.elements import ELEMENTS
from threefold.problems.biot.formulation import Biot, InitialState
from threefold.problems.biot.material import Material
from threefold.problems.domain import Domain
from threefold.problems.integrals import cellwise_projection, integrals, modulus
from threefold.problems.problem import Control, Problem
from threefold.problems.snapshot import Snapshot
from threefold.solvers.errors import SolveError
from threefold.solvers.solver import Settings, Solver
from threefold.studies.runner.cases import net_flow, properties
from threefold.studies.runner.cases.boundaries import Boundaries
from threefold.studies.runner.cases.case import PosedCase, Side, read_degree, titled
from threefold.studies.runner.cases.loose_pieces import refuse_unfixed_piece
from threefold.studies.runner.cases.medium import Medium
from threefold.studies.runner.cases.places import read_boundaries
from threefold.studies.runner.cases.solids import SOLID_KEYS, SolidBoundary
from threefold.studies.runner.cases.values import NOT_NEGATIVE, Values
from threefold.studies.runner.materials import ELASTIC_KEYS
from threefold.studies.runner.section import Section
from threefold.studies.runner.terms import as_formula, uses_of

from .drainage import FLUID_KEYS, Drainage
from .parameters import warn_of_locking
from .wells import Wells

TABLES = ("time", "well", "initial")
_log = logging.getLogger("threefold")
_MATERIAL = (*ELASTIC_KEYS, "biot", "storage", "mobility", "permeability", "viscosity")
_SOURCE = ("body_force", "fluid", "fluid_weight")


def pose(case: Section, domain: Domain, values: Values) -> PosedCase:
    return _BiotCase(case, domain, values).posed()


class _BiotCase:
    def __init__(self, case: Section, domain: Domain, values: Values) -> None:
        self._case, self._domain, self._values = case, domain, values
        discretization = case.section("discretization").allow("degree", "element")
        element = discretization.choice("element", ELEMENTS, default="afw")
        degree = read_degree(case, 1 if domain.dimension == 2 else 0)
        medium = self._medium = Medium(case, domain, values, _MATERIAL, _SOURCE)
        self._lame, self._shear = properties.lame_constants(medium)
        self._mobility = properties.mobility(medium)
        self._biot, self._storage = (
            medium.formula(key, NOT_NEGATIVE) for key in ("biot", "storage")
        )
        formulas = self._lame, self._shear, self._biot, self._storage, self._mobility
        material = Material(*map(medium.ufl, formulas))
        body_force = medium.vector("body_force")
        source = medium.value("fluid", default=0)
        self._wells = None
        if list(case.section("well")):
            self._wells = Wells(case.section("well"), domain, values, degree)
            source = source + self._wells.source

        boundaries = Boundaries(
            read_boundaries(case, domain, SOLID_KEYS + FLUID_KEYS), domain, values
        )
        self._solid = SolidBoundary(case, boundaries, body_force)
        self._fluid = Drainage(boundaries, material.mobility)
        self._data = Biot(
            domain,
            material,
            element,
            degree,
            body_force,
            source,
            self._solid.conditions,
            self._fluid.conditions,
            steady=not values.transient,
            fluid_weight=medium.vector("fluid_weight") if medium.layers("fluid_weight") else None,
            resistance=self._fluid.resistance,
        )
        # Even in a rigid box, a uniform pressure opens the pores where biot is largest.
        yields = self._solid.can_swell or not medium.is_uniform(self._biot)
        self._stores = self._is_positive(self._storage) or (
            self._is_positive(self._biot) and yields
        )
        initial = case.section("initial").allow("pressure", "stress", "equilibrium")
        self._settles = "equilibrium" in initial and initial.flag("equilibrium")
        if self._settles:
            self._data = replace(self._data, initial=self._unsettled_state(initial))
        elif "pressure" in initial or "stress" in initial:
            self._data = replace(self._data, initial=self._given_state(initial))

    def posed(self) -> PosedCase:
        floating = self._fluid.sealed and (self._data.steady or not self._stores)
        if self._data.steady or not self._stores or self._settles:
            refuse_unfixed_piece(self._case, self._domain, self._fluid.conditions, "pressure")
        problem = self._problem(self._data, floating)
        side = Side(
            self._domain,
            [*self._solid.stated, *self._fluid.stated],
            partial(self._facet_integrals, problem),
        )
        kept = "the body keeps the fluid that it had" if self._stores else "its mean is kept"
        return PosedCase(
            problem,
            self._domain,
            [side],
            titled("pressure", "displacement", "flux", "effective_stress", "fluid_content"),
            self._solid.free.notes + [f"no boundary fixes the pressure, so {kept}"] * floating,
            self._prepare,
            [self._solid.free.check] + [self._refuse_net_flow] * floating,
            [self._solid.readings, *([self._wells.readings] if self._wells else [])],
        )

    def _problem(self, data: Biot, floating: bool = False) -> Problem:
        """If no boundary fixes the pressure, the fluid content does, or else a zero mean."""
        level = fd.Constant(0.0)
        if floating:
            pin = net_flow.pin(self._domain, self._domain.whole_boundary, level)
            data = replace(data, fluid_conditions=[*data.fluid_conditions, pin])
        problem = data.problem()
        controls = self._solid.controls(problem)
        if floating:
            kept = problem.outputs["fluid_content" if self._stores else "pressure"]
            if data.initial and not self._stores:
                kept -= data.initial.pressure
            large = self._medium.greatest(self._shear)
            amount = partial(integrals, problem.mesh, [kept], problem.quadrature)
            controls.append(Control(level, large, lambda: amount()[0], fd.Constant(0.0)))
        ill = self._medium.ill_conditioned(self._mobility, self._shear)
        return replace(problem, controls=controls, ill_conditioned=ill)

    def _facet_integrals(self, problem: Problem, residual: fd.Cofunction) -> dict[str, np.ndarray]:
        force = problem.pairs[0].normal_integrals(problem.unknowns.function("stress"))
        return {"force": force} | self._fluid.facet_integrals(problem, residual)

    def _is_positive(self, formula: np.ndarray) -> bool:
        return "t" in uses_of(formula) or self._medium.greatest(formula) > 0

    def _refuse_net_flow(self) -> None:
        data, domain = self._data, self._domain
        terms = net_flow.through_fluxes(domain, data.fluid_conditions, sign=-1)
        terms += net_flow.from_source(domain, data.source)
        if not data.steady:
            terms.append(self._swelling())
        net_flow.refuse_net_outflow(self._case, terms, "pressure", "give a pressure on a boundary")

    def _swelling(self) -> net_flow.Term:
        """The rate at which the given displacements open the pores, over the present step."""
        data, values, step = self._data, self._values, self._values.step
        sizes = []

        def opened(time: float) -> float:
            # Displacements are measured from the start, which rounding may have moved.
            if time < 1e-7 * step.length:
                return 0.0
            values.move_to(replace(step, time=time))
            terms = net_flow.through_traces(data.domain, data.solid_conditions, data.material.biot)
            volume, size = net_flow.summed(terms)
            sizes.append(size)
            return volume

        rate = step.rate_of(opened)
        values.move_to(step)
        return rate, max(sizes) / step.time

    def _prepare(self, settings: Settings, first_step: float | None) -> None:
        self._warn(first_step)
        if self._settles:
            self._settle(settings)

    def _warn(self, first_step: float | None) -> None:
        medium, data = self._medium, self._data
        warn_of_locking(data.element, medium.greatest(self._lame / self._shear), 1)
        pressures = [each.trace for each in data.fluid_conditions if each.trace is not None]
        varying = any(
            has_type(each, SpatialCoordinate) for each in pressures
        ) or "pressure" in self._case.section("initial")
        heavy = (
            medium.layers("body_force")
            and integrals(self._domain.mesh, [modulus(data.body_force)], 2)[0]
        )
        if heavy and varying and data.fluid_weight is None:
            _log.warning(
                "warning: the body has a weight but its fluid has none, so a hydrostatic pressure "
                "will drain away; give source.fluid_weight, as zero if that is meant"
            )
        if first_step:
            capacity = self._storage + self._biot * self._biot / (self._lame + 2 * self._shear)
            mobility = medium.in_cells(self._mobility)
            if not self._mobility.shape:
                mobility = mobility[:, None, None] * np.eye(self._domain.dimension)
            capacities = np.maximum(medium.in_cells(as_formula(capacity)), 1e-100)
            self._fluid.warn_of_short_step(mobility / capacities[:, None, None], first_step)

    # The initial state.

    def _empty_state(self) -> InitialState:
        mesh, data = self._domain.mesh, self._data
        stress = ELEMENTS[data.element](mesh, data.degree).stress
        bubbles = [space.ufl_element().degree() - 1 for space in stress.spaces[1:]]
        return InitialState(
            fd.Function(fd.FunctionSpace(mesh, "DG", data.degree)),
            fd.Function(fd.TensorFunctionSpace(mesh, "DG", max([data.degree + 1, *bubbles]))),
        )

    def _given_state(self, initial: Section) -> InitialState:
        state, values, domain = self._empty_state(), self._values, self._domain
        for key, shape, allowed in (
            ("pressure", (), None),
            ("stress", values.tensor, properties.SYMMETRIC),
        ):
            if key in initial:
                formula = values.read(initial, key, [shape], cells_of=domain)
                if "t" in uses_of(formula):
                    raise initial.error(key, "is the state at t = 0, so it cannot change in time")
                values.check(initial, key, formula, domain.centroids, allowed)
                space = (function := getattr(state, key)).function_space()
                rule = 2 * space.ufl_element().degree() + 3
                function.assign(
                    fd.assemble(cellwise_projection(values.ufl(formula, domain), space, rule))
                )
        return state

    def _unsettled_state(self, initial: Section) -> InitialState:
        for key in ("pressure", "stress"):
            initial.one_of("equilibrium", key)
        if not self._values.transient:
            raise initial.error(
                "equilibrium", "needs a [time] table; a steady case is in equilibrium"
            )
        if self._fluid.sealed:
            cause = "nothing fixes the pressure of the steady state; give a pressure on a boundary"
            raise initial.error("equilibrium", cause)
        self._solid.free.check()
        state = self._empty_state()
        if self._domain.dimension == 3:
            return state
        scalars = fd.FunctionSpace(self._domain.mesh, "DG", state.stress.ufl_element().degree())
        return replace(state, stress_zz=fd.Function(scalars))

    def _settle(self, settings: Settings) -> None:
        """The steady state under the data at t = 0. Displacements are measured from it."""
        state = self._data.initial
        assert state
        _log.info("finding the initial equilibrium")
        at_rest = replace(
            self._data, steady=True, initial=None, solid_conditions=self._solid.at_rest
        )
        solver = Solver(self._problem(at_rest), settings)
        try:
            solver.solve()
        except SolveError as error:
            raise SolveError(f"in the initial equilibrium, {error}") from error
        solver.close()
        snapshot = Snapshot(solver.problem).update()
        state.pressure.interpolate(snapshot.function("pressure"))
        state.stress.interpolate(snapshot.function("stress"))
        if state.stress_zz is not None:
            state.stress_zz.interpolate(snapshot.function(snapshot.out_of_plane["stress"]))
        for plate in self._solid.plates.values():
            plate.travel.assign(0.0)
