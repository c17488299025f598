"""Biot's equations as a perturbed threefold saddle point.

Bustos, Gatica, Ruiz-Baier and Venegas, "A perturbed threefold saddle-point formulation yielding
new mixed finite element methods for poroelasticity with reduced symmetry", (2.6) and (4.1):

    sigma = C xi - alpha p I     grad u = xi + gamma     -div sigma = f
    eta = kappa grad p           (theta - h) / delta - div eta = g,   theta = c0 p + alpha tr xi

The paper has delta = 1 and h = 0, which is the first step of d theta / dt - div eta = g. With
gravity, eta = kappa (grad p - w). From an initial state, sigma gains sigma_0, and p - p_0 stands
for p in sigma and in theta. The solid's terms are in physics/mixed_solid.py, and the flow's in
physics/darcy.py; this module couples them.

    flux               eta    RT_k (minus the Darcy flux)
    pressure           p      discontinuous P_k
    strain             xi     see physics/solid_elements.py
    stress             sigma  likewise, as are the displacement u and the rotation gamma
    boundary_pressure  phi    P_k+1 on a coarser mesh of Gamma; only with `WeakFlux`
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import firedrake as fd
from firedrake import dot, tr
from ufl import Form
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from threefold.problems.declaration.evolution import Evolution, Stored, StoredInCells
from threefold.problems.declaration.hints import Hints, Hybridisation
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured
from threefold.problems.declaration.problem import InitialSolve, Outputs, Part, Problem
from threefold.problems.fem.conditions import Condition, Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.integrals import cell_means
from threefold.problems.fem.multiplier import CoarseMultiplier
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import data_degree
from threefold.problems.physics.darcy import Darcy, darcy_fields
from threefold.problems.physics.mixed_solid import SOLID_LEVELS, MixedSolid
from threefold.problems.physics.net_flow import Outflow
from threefold.problems.physics.rigid_motions import moving_rigidly
from threefold.problems.physics.solid_elements import ELEMENTS
from threefold.problems.physics.supports import Supports, at_rest
from threefold.problems.physics.wells import Wells
from threefold.problems.support.parallel import largest

from .initial_state import InitialState
from .material import Material
from .pressure_level import PressureLevel
from .stability import threefold_saddle_point


@dataclass(frozen=True)
class WeakFlux:
    """eta . n = `value` on Gamma, imposed as in the paper, by the multiplier phi."""

    multiplier: CoarseMultiplier
    value: Expr
    perturbation: float = 0.0  # the epsilon of the paper's second example


@dataclass(frozen=True)
class Biot:
    """The data of a problem. `steady` drops the time derivative."""

    domain: Domain
    material: Material
    element: str
    degree: int
    body_force: Expr
    source: Expr
    solid_conditions: Sequence[Condition]  # on displacement and traction; some may be plates
    fluid_conditions: Sequence[Condition]  # on p and eta . n
    weak_flux: WeakFlux | None = None
    steady: bool = False
    fluid_weight: Expr | None = None  # w
    # Takes the strain and the pressure to the mobility, in place of the material's.
    mobility_law: Callable[[Expr, Expr], Expr] | None = None
    resistance: Expr | None = None  # of leaky boundaries; see `Darcy`
    wells: Wells | None = None
    initial: InitialState | None = None
    initial_content: Expr | None = None  # theta at t = 0, if that is not zero
    ill_conditioned: bool = False  # see `Hints`
    # Whether a sealed body stores fluid at any time. By default the present material decides.
    stores: bool | None = None
    # A sealed body that stores none needs this in time, to check what its moving walls displace.
    # Given a function for a volume under the present data, it returns that volume's rate of change.
    rate_of: Callable[[Callable[[], Outflow]], Outflow] | None = None

    def problem(self) -> Problem:
        """Collective, as it is in every system."""
        return _Scheme(self).problem()


class _Scheme:
    def __init__(self, data: Biot) -> None:
        self.data, self.material, self.geometry = data, data.material, data.domain.geometry
        domain, material, initial = data.domain, data.material, data.initial
        self.rule = data_degree(domain.dimension, data.degree)
        solid = ELEMENTS[data.element](domain.mesh, data.degree)
        flux, pressure = darcy_fields(domain, data.degree, "flux", "pressure")
        coarse = [data.weak_flux.multiplier] if data.weak_flux else []
        multipliers = [Field("boundary_pressure", (each.space,), subspace=each) for each in coarse]
        self.multipliers = [field.name for field in multipliers]
        self.unknowns = Unknowns(
            flux,
            solid.strain,
            pressure,
            solid.stress,
            solid.displacement,
            solid.rotation,
            *multipliers,
        )
        self.p, self.q = self.unknowns.with_test("pressure")
        self.excess = self.p - initial.pressure if initial else self.p
        self.theta = material.fluid_content(tr(self.unknowns.value("strain")), self.excess)
        # As a number in the form, it lets steady and transient problems share their kernels.
        self.transient = fd.Constant(0.0 if data.steady else 1.0)

        self.supports = Supports(domain, data.solid_conditions, data.body_force)
        self.solid_pair = Pair(
            solid.stress,
            "displacement",
            1.0,
            domain.facets,
            self.supports.conditions,
            self.rule + 1,
        )
        self.solid = MixedSolid(
            domain,
            self.unknowns,
            material.skeleton,
            data.body_force,
            self.rule,
            material.biot * self.excess,
            *((initial.stress, initial.stress_zz) if initial else ()),
        )

        law, strain = data.mobility_law, self.unknowns.value("strain")
        self.mobility = law(strain, self.p) if law else material.mobility
        self.level = PressureLevel(data, self.rule)
        conditions = [*data.fluid_conditions, *self.level.pins]
        self.flow = Darcy(
            domain,
            self.unknowns,
            Pair(flux, "pressure", -1.0, domain.facets, conditions, self.rule + 1),
            self.mobility,
            data.source + data.wells.source if data.wells else data.source,
            self.rule,
            data.fluid_weight,
            data.resistance,
            sign=-1,
        )

    def problem(self) -> Problem:
        data, supports = self.data, self.supports
        part = Part(
            domain=data.domain,
            unknowns=self.unknowns,
            equations=self.solid.equations(),
            evolution=self.evolution(),
            pairs=[self.solid_pair, self.flow.pair],
            quadrature=self.rule,
            outputs=self.outputs(),
            balances={"momentum": self.solid.balance(), "mass": self.flow.balance()},
            measured=self.measured,
        )
        constraints = supports.constraints(self.unknowns, self.solid_pair)
        return Problem(
            parts=[part],
            constraints=constraints + self.level.constraints(self.flow, self.theta, self.excess),
            hints=self.hints(),
            initial=self.equilibrium(),
            checks=[supports.free.check, partial(self.level.refuse_net_flow, self.flow.source)],
            notes=supports.free.notes + self.level.notes,
            stability=partial(threefold_saddle_point, self.geometry, self.unknowns),
        )

    def evolution(self) -> Evolution:
        """-(d theta / dt, q), with Darcy's terms and -<chi . n, phi> - <eta . n - g_N, psi>."""
        material, terms = self.material, self.flow.equations() + self.flow.load()
        if weak := self.data.weak_flux:
            (eta, chi), (phi, psi) = map(self.unknowns.with_test, ("flux", "boundary_pressure"))
            n = self.geometry.normal
            on_gamma = dot(chi, n) * phi + (dot(eta, n) - weak.value) * psi
            on_gamma += fd.Constant(weak.perturbation) * phi * psi
            terms -= weak.multiplier.indicator * on_gamma * self.geometry.ds(self.rule + 1)
        xi, space = self.unknowns.value("strain"), self.unknowns.fields["pressure"].spaces[0]
        theta = material.fluid_content(self.solid.dilation[0], self.excess)
        size = abs(material.storage * self.p) + abs(material.biot) * magnitude(xi)
        weight, initial = self.transient, self.data.initial_content
        stored = Stored(weight * theta, -self.q, space, weight * size, initial)
        step = self.consolidation_time() if self.data.steady else 1.0
        pairs = [self.flow.pair]
        return StoredInCells(self.geometry, {"mass": stored}, terms, self.rule, pairs, step)

    def outputs(self) -> Outputs:
        unknowns, wells, pore_stress = self.unknowns, self.data.wells, self.material.biot * self.p
        fields = {f.name: unknowns.value(f.name) for f in unknowns if not f.subspace} | {
            "flux": self.flow.flux,
            "fluid_content": self.theta,
            "effective_stress": unknowns.value("stress")
            + pore_stress * fd.Identity(self.geometry.dimension),
        }

        def out_of_plane(fields: Mapping[str, Expr]) -> dict[str, Expr]:
            zz = self.solid.out_of_plane(fields)
            return {"stress": zz, "effective_stress": zz + pore_stress}

        readings = dict(self.supports.readings)
        if wells:
            readings["wells"] = lambda _: wells.readings(unknowns.function("pressure"))
        return Outputs(
            fields=fields,
            potentials=lambda: {
                "displacement": self.solid.potential(self.solid_pair),
                "pressure": self.flow.potential(),
            },
            out_of_plane=out_of_plane,
            on_facets=lambda residual: (
                self.supports.forces(unknowns, self.solid_pair) | self.flow.on_facets(residual)
            ),
            readings=readings,
            secondary=["strain", "rotation", "fluid_content"],
            plotted_last=["flux"],
        )

    def measured(self) -> list[Measured]:
        material, initial = self.material, self.data.initial
        skeleton, d = material.skeleton, self.geometry.dimension
        confined = skeleton.bulk_modulus(d) + 2 * skeleton.shear * (1 - 1 / d)
        pressure = replace(
            self.flow.measured(),
            stored="mass",
            capacity=material.storage + material.biot**2 / confined,
            start=initial and initial.pressure,
            noise=NEGLIGIBLE * (abs(self.p) + magnitude(self.unknowns.value("stress"))),
        )
        return [self.solid.measured(), pressure]

    def equilibrium(self) -> InitialSolve | None:
        """The steady state under the data at t = 0. Displacements are measured from it."""
        data, state = self.data, self.data.initial
        if not (state and state.in_equilibrium):
            return None

        def adopt(solved: Problem) -> None:
            state.take_from(solved)
            for plate in self.supports.plates:
                plate.travel.assign(0.0)

        still = at_rest(data.solid_conditions)
        steady = replace(data, steady=True, initial=None, solid_conditions=still)
        return InitialSolve("the initial equilibrium", steady.problem, adopt)

    # What the solvers need to know of its structure.

    def consolidation_time(self) -> float:
        """A steady problem's step is free. This one gives flow and solid comparable terms."""
        slowness = 1 / (magnitude(self.material.mobility) * self.material.skeleton.shear)
        slowest = largest(self.geometry.mesh.comm, cell_means(self.geometry, slowness, self.rule))
        return slowest * self.data.domain.diameter**2

    def hints(self) -> Hints:
        flow = {"pressure": ["pressure"], "flux": ["flux", *self.multipliers]}
        pressures = {
            "total_pressure": ["total_pressure"],
            "pressure": ["pressure", *self.multipliers],
        }
        pore_test = self.transient * self.material.biot * self.q
        follows = self.unknowns.solution in extract_coefficients(self.mobility)
        return Hints(
            levels={"mechanics": SOLID_LEVELS, "flow": flow},
            hybridisation=Hybridisation(
                {"mechanics": self.solid.traces, "flow": pressures},
                self.solid.stiff_mode("total_pressure", pore_test),
                moving_rigidly(self.geometry, "displacement"),
            ),
            symmetric=self.material.skeleton.linear and not (self.data.steady or follows),
            ill_conditioned=self.data.ill_conditioned,
            schur_term=self.fixed_stress(),
        )

    def fixed_stress(self) -> Form:
        """The storage that the solid adds if the mean stress stays as it is."""
        bulk = self.material.skeleton.bulk_modulus(self.geometry.dimension)
        added = -self.transient * self.material.biot**2 / bulk * self.p * self.q
        return fd.derivative(added * self.geometry.dx(), self.unknowns.solution)
