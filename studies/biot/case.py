"""Poses a case file's Biot problem."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import firedrake as fd
import numpy as np

from threefold.problems.physics.solid_elements import ELEMENTS
from threefold.problems.biot.formulation import Biot, InitialState
from threefold.problems.biot.material import Material
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.problems.fem.integrals import cellwise_projection, integrals, modulus
from threefold.problems.declaration.problem import Control, Problem
from threefold.problems.mesh.simplices import Simplices
from threefold.problems.declaration.snapshot import Snapshot
from threefold.solvers.support.errors import SolveError
from threefold.solvers.driver.solver import Settings, Solver
from threefold.solvers.driver.stepping import Step
from threefold.studies.inputs import net_flow, properties
from threefold.studies.inputs.boundaries import Boundaries
from threefold.studies.inputs.posed_case import PosedCase, Side, read_degree, titled
from threefold.studies.inputs.entries import NOT_NEGATIVE
from threefold.studies.inputs.loads import Loads
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.places import read_boundaries
from threefold.studies.inputs.solids import SOLID_KEYS, SolidBoundary
from threefold.studies.inputs.values import Values
from threefold.studies.inputs.materials import ELASTIC_KEYS
from threefold.studies.inputs.section import Section
from threefold.studies.formulas.terms import CELLS, as_formula, uses_of

from .drainage import FLUID_KEYS, Drainage
from .initial_balance import unbalanced_loads
from .parameters import warn_of_locking
from .pressure_level import PressureLevel
from .short_steps import ShortSteps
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
        medium = self._medium = Medium(case, domain, values, _MATERIAL, _SOURCE, degree)
        self._lame, self._shear = properties.lame_constants(medium)
        self._mobility = properties.mobility(medium)
        self._biot, self._storage = (
            medium.formula(key, NOT_NEGATIVE) for key in ("biot", "storage")
        )
        formulas = self._lame, self._shear, self._biot, self._storage, self._mobility
        material = Material(*map(medium.ufl, formulas))
        body_force = medium.vector("body_force")
        source = medium.ufl(medium.source("fluid"))
        self._wells = None
        if list(case.section("well")):
            self._wells = Wells(case.section("well"), domain, values, degree)
            source = source + self._wells.source

        boundaries = Boundaries(
            read_boundaries(case, domain, SOLID_KEYS + FLUID_KEYS), domain, values, degree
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
        self._level = PressureLevel(
            case, medium, self._biot, self._storage, self._solid, self._fluid
        )
        self._stress_is_by_cell = False
        initial = case.section("initial").allow("pressure", "stress", "equilibrium")
        self._settles = "equilibrium" in initial and initial.flag("equilibrium")
        if self._settles:
            self._data = replace(self._data, initial=self._unsettled_state(initial))
        elif "pressure" in initial or "stress" in initial:
            self._data = replace(self._data, initial=self._given_state(initial))

    def posed(self) -> PosedCase:
        floating, checks = self._level.floating, [self._solid.free.check]
        if self._level.may_change:
            checks.append(self._level.check)
        else:
            self._level.check()
        problem = self._problem(self._data, floating)
        side = Side(
            self._domain,
            [*self._solid.stated, *self._fluid.stated],
            partial(self._facet_integrals, problem),
        )
        kept = "the body keeps the fluid that it had" if self._level.stores else "its mean is kept"
        return PosedCase(
            problem,
            self._domain,
            [side],
            titled("pressure", "displacement", "flux", "effective_stress", "fluid_content"),
            self._solid.free.notes + [f"no boundary fixes the pressure, so {kept}"] * floating,
            self._prepare,
            checks + [self._refuse_net_flow] * floating,
            [self._short_steps().review] * self._values.transient,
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
            kept = problem.outputs["fluid_content" if self._level.stores else "pressure"]
            if data.initial and not self._level.stores:
                kept -= data.initial.pressure
            large = self._medium.greatest(self._shear)
            amount = partial(integrals, problem.mesh, [kept], problem.quadrature)
            controls.append(Control(level, large, lambda: amount()[0], fd.Constant(0.0)))
        ill = self._medium.ill_conditioned(self._mobility, self._shear)
        return replace(problem, controls=controls, ill_conditioned=ill)

    def _facet_integrals(self, problem: Problem, residual: fd.Cofunction) -> dict[str, np.ndarray]:
        force = problem.pairs[0].normal_integrals(problem.unknowns.function("stress"))
        return {"force": force} | self._fluid.facet_integrals(problem, residual)

    def _short_steps(self) -> ShortSteps:
        capacity = self._storage + self._biot * self._biot / (self._lame + 2 * self._shear)
        drained, initial = self._fluid.drained, self._data.initial
        return ShortSteps(self._medium, drained, self._mobility, as_formula(capacity), initial)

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

        @cache
        def opened(time: float) -> float:
            # Displacements are measured from the start.
            if not time:
                return 0.0
            values.move_to(Step(time, 0.0))
            terms = net_flow.through_traces(data.domain, data.solid_conditions, data.material.biot)
            volume, size = net_flow.summed(terms)
            sizes.append(size)
            return volume

        rate = step.rate_of(lambda start, end: opened(end) - opened(start))
        values.move_to(step)
        return rate, max(sizes) / step.time

    def _prepare(self, settings: Settings) -> None:
        medium = self._medium
        warn_of_locking(self._data.element, medium.greatest(self._lame / self._shear), 1)
        self._warn_of_weightless_fluid()
        self._warn_of_total_laws()
        if "stress" in self._case.section("initial"):
            self._note_imbalance()
        if self._settles:
            self._settle(settings)

    def _warn_of_weightless_fluid(self) -> None:
        data = self._data
        varying = self._fluid.pressure_varies or "pressure" in self._case.section("initial")
        heavy = (
            self._medium.layers("body_force")
            and integrals(self._domain.mesh, [modulus(data.body_force)], 2)[0]
        )
        if heavy and varying and data.fluid_weight is None:
            _log.warning(
                "warning: the body has a weight but its fluid has none, so a hydrostatic pressure "
                "will drain away; give source.fluid_weight, as zero if that is meant"
            )

    def _warn_of_total_laws(self) -> None:
        laws = {
            "the stiffness": (self._lame + self._shear, "strain that the body already has"),
            "biot": (self._biot, "stress and the fluid content that it already has"),
            "storage": (self._storage, "pressure of the fluid that is already stored"),
        }
        for name, (formula, changed) in laws.items():
            if "t" in uses_of(as_formula(formula)):
                _log.warning(
                    "warning: %s changes in time, and the law is total, not incremental, so a new "
                    "value also changes the %s",
                    name,
                    changed,
                )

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
        cells = Simplices(domain, np.ones(len(domain.cell_points), dtype=bool))
        for key, shape, allowed in (
            ("pressure", (), None),
            ("stress", values.tensor, properties.SYMMETRIC),
        ):
            if key in initial:
                entry = values.read(initial, key, [shape], where=cells, allowed=allowed)
                if "t" in uses_of(entry.formula):
                    raise initial.error(key, "is the state at t = 0, so it cannot change in time")
                self._stress_is_by_cell |= key == "stress" and CELLS in uses_of(entry.formula)
                space = (function := getattr(state, key)).function_space()
                formula = Loads(values, cells, self._data.degree).integrable(entry.formula)
                rule = 2 * space.ufl_element().degree() + 3
                function.assign(
                    fd.assemble(cellwise_projection(values.ufl(formula, domain), space, rule))
                )
        if self._stress_is_by_cell and domain.dimension == 2:
            # The cell data may also hold the stress across the plane. It is only for the output.
            with suppress(InputError):
                zz = values.read(initial, "stress", [(3, 3)], where=cells).formula[2, 2]
                scalars = fd.FunctionSpace(domain.mesh, "DG", 0)
                function = fd.Function(scalars).interpolate(values.ufl(zz, domain))
                return replace(state, stress_zz=function)
        return state

    def _note_imbalance(self) -> None:
        data = self._data
        assert data.initial
        loads = unbalanced_loads(
            self._domain, data.initial.stress, self._stress_is_by_cell, data.body_force, self._solid
        )
        if loads:
            _log.warning(
                "note: the initial stress, which is total and includes the pore pressure, does not "
                "balance %s, so the difference moves the body in the first step",
                ", nor ".join(loads[:3]) + f", nor {len(loads) - 3} more" * (len(loads) > 3),
            )

    def _unsettled_state(self, initial: Section) -> InitialState:
        for key in ("pressure", "stress"):
            initial.one_of("equilibrium", key)
        if not self._values.transient:
            raise initial.error(
                "equilibrium", "needs a [time] table; a steady case is in equilibrium"
            )
        self._values.check(Step(0.0, 0.0))
        self._level.check_equilibrium(initial)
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
