"""Biot's equations as a perturbed threefold saddle point.

Bustos, Gatica, Ruiz-Baier and Venegas, "A perturbed threefold saddle-point formulation yielding
new mixed finite element methods for poroelasticity with reduced symmetry", (2.6) and (4.1):

    sigma = C xi - alpha p I     grad u = xi + gamma     -div sigma = f
    eta = kappa grad p           (theta - h) / delta - div eta = g,   theta = c0 p + alpha tr xi

The paper has delta = 1 and h = 0; a time stepper sets both. The flow's equations are multiplied
by delta, which keeps the system symmetric. With gravity, eta = kappa (grad p - w). From an initial
state, sigma gains sigma_0, and p - p_0 stands for p in sigma and in theta.

    flux               eta    RT_k (minus the Darcy flux)
    strain             xi     see elements.py
    pressure           p      discontinuous P_k
    stress             sigma  see elements.py, as for displacement u and rotation gamma
    boundary_pressure  phi    P_k+1 on a coarser mesh of Gamma; only with `WeakFlux`
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import firedrake as fd
from firedrake import div, dot, inner, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Pair
from threefold.problems.mesh.domain import Domain
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.integrals import CellIntegrals, balance_size, modulus
from threefold.problems.fem.tensors import drag, rigid_motions, row_curl
from threefold.problems.fem.multiplier import CoarseMultiplier
from threefold.problems.support.parallel import largest
from threefold.problems.declaration.problem import Balance, Evolution, Levels, Problem, Reduction, StiffMode
from threefold.problems.mesh.quadrature import cell_measure, data_degree, dx
from threefold.problems.physics.solid_elements import ELEMENTS
from .material import Material


@dataclass(frozen=True)
class WeakFlux:
    """eta . n = `value` on Gamma, imposed as in the paper, by the multiplier phi."""

    multiplier: CoarseMultiplier
    value: Expr
    perturbation: float = 0.0  # the epsilon of the paper's second example


@dataclass(frozen=True)
class InitialState:
    pressure: fd.Function  # p_0, in the pressure's own space, so that the state can be at rest
    stress: fd.Function  # sigma_0
    stress_zz: fd.Function | None = None  # in plane strain; by default, equal to its xx


@dataclass(frozen=True)
class Biot:
    """The data of a problem. `steady` drops the time derivative."""

    domain: Domain
    material: Material
    element: str
    degree: int
    body_force: Expr
    source: Expr
    solid_conditions: Sequence[Condition]  # on displacement and traction
    fluid_conditions: Sequence[Condition]  # on p and eta . n
    weak_flux: WeakFlux | None = None
    steady: bool = False
    fluid_weight: Expr | None = None  # w
    # On the boundary: p is the given trace plus this times the outward flux.
    resistance: Expr | None = None
    initial: InitialState | None = None

    def problem(self) -> Problem:
        return _Formulation(self).problem()


class _Formulation:
    def __init__(self, data: Biot) -> None:
        self.data, self.material, self.mesh = data, data.material, data.domain.mesh
        mesh, k = self.mesh, data.degree
        solid = ELEMENTS[data.element](mesh, k)
        scalars = fd.FunctionSpace(mesh, "DG", k)
        self.multipliers = []
        if data.weak_flux:
            coarse = data.weak_flux.multiplier
            self.multipliers = [Field("boundary_pressure", (coarse.space,), subspace=coarse)]
        self.unknowns = Unknowns(
            Field("flux", (fd.FunctionSpace(mesh, "RT", k + 1),)),
            solid.strain,
            Field("pressure", (scalars,)),
            solid.stress,
            solid.displacement,
            solid.rotation,
            *self.multipliers,
        )
        self.data_degree = data_degree(data.domain.dimension, k)
        self.dx_data = cell_measure(mesh, self.data_degree)
        self.history = fd.Function(scalars)
        self.delta = fd.Constant(self.consolidation_time() if data.steady else 1.0)
        self.transient = fd.Constant(0.0 if data.steady else 1.0)

    def problem(self) -> Problem:
        data, value = self.data, self.unknowns.value
        xi, p = value("strain"), value("pressure")
        theta = self.material.fluid_content(xi, self.excess_pressure())
        outputs = {field.name: value(field.name) for field in self.unknowns}
        outputs.pop("boundary_pressure", None)
        outputs |= {
            "flux": -value("flux"),
            "fluid_content": theta,
            "effective_stress": value("stress")
            + self.material.biot * p * fd.Identity(data.domain.dimension),
        }
        return Problem(
            mesh=self.mesh,
            unknowns=self.unknowns,
            residual=self.darcy() + self.mass() + self.hooke() + self.equilibrium(),
            pairs=[
                self.pair("stress", "displacement", fd.Constant(1.0), data.solid_conditions),
                self.pair("flux", "pressure", -self.delta, data.fluid_conditions),
            ],
            levels=self.levels(),
            reduction=self.reduction(),
            outputs=outputs,
            out_of_plane=self.out_of_plane,
            quadrature=self.data_degree,
            symmetric=not data.steady,
            schur_term=self.fixed_stress(),
            evolution=None if data.steady else Evolution(theta, self.history, self.delta),
            balances=self.balances(),
        )

    # The scheme. A term without a stated degree is polynomial, and is integrated exactly.

    def darcy(self) -> Form:
        """(eta / kappa, chi) + (p, div chi) - <chi . n, phi> - <eta . n - g_N, psi>"""
        eta, chi = self.unknowns.with_test("flux")
        p, delta = self.unknowns.value("pressure"), self.delta
        n, slope = fd.FacetNormal(self.mesh), drag(self.material.mobility, eta)
        if self.data.fluid_weight is not None:
            slope += self.data.fluid_weight
        form = delta * dot(slope, chi) * self.dx_data + delta * p * div(chi) * dx
        if self.data.resistance is not None:
            leak = self.data.resistance * dot(eta, n) * dot(chi, n)
            form += delta * leak * fd.ds(degree=self.data_degree + 1)
        if weak := self.data.weak_flux:
            phi, psi = self.unknowns.with_test("boundary_pressure")
            terms = dot(chi, n) * phi + (dot(eta, n) - weak.value) * psi
            terms += fd.Constant(weak.perturbation) * phi * psi
            form -= delta * weak.multiplier.indicator * terms * fd.ds(degree=self.data_degree + 1)
        return form

    def mass(self) -> Form:
        """delta (div eta + g, q) - (theta - h, q)"""
        eta, q = self.unknowns.value("flux"), self.unknowns.with_test("pressure")[1]
        flow = (self.delta * div(eta) - self.fluid_gain()) * q * dx
        return flow + self.delta * self.data.source * q * self.dx_data

    def hooke(self) -> Form:
        """(C xi - alpha p I - sigma, rho) - (xi, tau)"""
        pressures = [self.excess_pressure(), 0]
        layers = zip(self.layers("strain"), self.layers("stress"), pressures, strict=False)
        form = sum(
            (inner(self.material.stress(xi, p) - sigma, rho) - inner(xi, tau)) * dx
            for (xi, rho), (sigma, tau), p in layers
        )
        if initial := self.data.initial:
            form += inner(initial.stress, self.unknowns.with_test("strain")[1]) * dx
        return form

    def equilibrium(self) -> Form:
        """-(u, div tau) - (gamma, tau) - (div sigma + f, v) - (sigma, omega)"""
        sigma, tau = self.unknowns.with_test("stress")
        u, v = self.unknowns.with_test("displacement")
        gamma, omega = self.unknowns.with_test("rotation")
        div_sigma, div_tau = self.stress_divergence()
        constraints = dot(u, div_tau) + inner(gamma, tau) + dot(div_sigma, v) + inner(sigma, omega)
        return -constraints * dx - dot(self.data.body_force, v) * self.dx_data

    def excess_pressure(self) -> Expr:
        """p - p_0"""
        p = self.unknowns.value("pressure")
        return p - self.data.initial.pressure if self.data.initial else p

    def fluid_gain(self) -> Expr:
        """theta - h, or zero in a steady problem."""
        xi, p = self.layers("strain")[0][0], self.excess_pressure()
        return self.transient * (self.material.fluid_content(xi, p) - self.history)

    def layers(self, name: str) -> list[tuple[Expr, Expr]]:
        """A tensor field and its test function, in parts that are orthogonal to each other.

        At k = 0 the bubbles' curls are orthogonal to constants and to RT_0. Leaving those
        products out keeps blocks of zeros out of the matrix.
        """
        values, tests = self.unknowns.parts(name)
        if self.data.degree > 0 or len(values) == 1:
            return [self.unknowns.with_test(name)]
        return [(values[0], tests[0]), (row_curl(values[1]), row_curl(tests[1]))]

    def stress_divergence(self) -> tuple[Expr, Expr]:
        """div sigma and div tau, to which the bubbles' curls add nothing."""
        values, tests = self.unknowns.parts("stress")
        return div(values[0]), div(tests[0])

    def pair(self, name: str, trace: str, weight: Expr, conditions: Sequence[Condition]) -> Pair:
        field, facets = self.unknowns.fields[name], self.data.domain.facets
        return Pair(field, trace, weight, facets, conditions, self.data_degree + 1)

    def out_of_plane(self, outputs: Mapping[str, Expr]) -> dict[str, Expr]:
        """sigma_zz in plane strain, from the stress: lambda tr xi would magnify xi's error."""
        material, initial = self.material, self.data.initial
        pore_stress = material.biot * self.excess_pressure()
        elastic, start = outputs["stress"] + pore_stress * fd.Identity(2), 0
        if initial:
            elastic -= initial.stress
            start = initial.stress[0, 0] if initial.stress_zz is None else initial.stress_zz
        zz = start + material.poisson * tr(elastic) - pore_stress
        return {"stress": zz, "effective_stress": zz + material.biot * outputs["pressure"]}

    def balances(self) -> dict[str, Balance]:
        """Each size also has the terms that remain when nothing flows, or nothing is stressed."""
        eta, xi, p, sigma, u = map(
            self.unknowns.value, ("flux", "strain", "pressure", "stress", "displacement")
        )
        material, f, g = self.material, self.data.body_force, self.data.source
        stored = abs(material.storage * p) + abs(material.biot) * modulus(xi) + abs(self.history)
        flowing = balance_size(self.data.domain, eta, material.mobility * p, g)
        stressed = balance_size(self.data.domain, sigma, material.shear * u, f)
        return {
            "momentum": Balance(self.stress_divergence()[0] + f, stressed),
            "mass": Balance(
                self.delta * (div(eta) + g) - self.fluid_gain(),
                self.delta * flowing + self.transient * stored,
            ),
        }

    # What the solvers need to know of its structure.

    def consolidation_time(self) -> float:
        """A steady problem's delta is free. This one gives flow and solid comparable terms."""
        slowness = 1 / (modulus(self.material.mobility) * self.material.shear)
        integrals = CellIntegrals(self.mesh, [slowness, fd.as_ufl(1.0)], self.data_degree)()
        slowest = largest(self.mesh.comm, integrals[:, 0] / integrals[:, 1])
        return slowest * self.data.domain.diameter**2

    def levels(self) -> Levels:
        multipliers = [field.name for field in self.multipliers]
        return {
            "mechanics": {
                "strain": ["strain"],
                "equilibrium": {"displacement": ["displacement"], "stress": ["stress", "rotation"]},
            },
            "flow": {"pressure": ["pressure"], "flux": ["flux", *multipliers]},
        }

    def fixed_stress(self) -> Form:
        """The storage that the solid adds if the mean stress stays as it is."""
        p, q = self.unknowns.with_test("pressure")
        storage = self.material.biot**2 / self.material.bulk_modulus(self.data.domain.dimension)
        return fd.derivative(-self.transient * storage * p * q * dx, self.unknowns.solution)

    def reduction(self) -> Reduction:
        """Keep the total pressure, about lambda tr xi - alpha p."""
        material, dimension = self.material, self.data.domain.dimension
        rho, q = self.layers("strain")[0][1], self.unknowns.with_test("pressure")[1]
        bulk = material.bulk_modulus(dimension)
        # This leaves a bulk modulus of at most 2 mu in the cells, and is positive for any lambda.
        compliance = (bulk + 2 * material.shear) / bulk**2
        measure = tr(rho) - self.transient * material.biot * compliance * q
        degree = self.unknowns.fields["strain"].spaces[0].ufl_element().degree()
        rotation = [] if self.unknowns.fields["rotation"].cell_local else ["rotation"]
        pressures = ["pressure", *(field.name for field in self.multipliers)]
        return Reduction(
            levels={
                "mechanics": ["displacement", *rotation],
                "flow": {"total_pressure": ["total_pressure"], "pressure": pressures},
            },
            stiff_mode=StiffMode(
                "total_pressure", degree, measure, compliance, 1 / (2 * material.shear)
            ),
            rigid_motions=rigid_motions,
        )
