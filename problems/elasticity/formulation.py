"""Incompressible elasticity, by an augmented mixed method that needs no rotation.

Barrios, Behrens and Bustinza, "Numerical analysis of a stabilized mixed method applied to
incompressible elasticity problems with Dirichlet and with mixed boundary conditions":

    sigma = 2 mu eps(u) - p I        -div sigma = f        div u = 0

    stress        sigma  RT_k rows
    displacement  u      continuous P_k+1

With u = g on the whole boundary the scheme is (10) to (14), and tr sigma has a zero mean. With a
traction anywhere it is (46) to (49): u and sigma n are both essential, and there is no kappa3.
The equations of tau are negated here, which makes the matrix symmetric.

Beyond the paper, a compressible material adds c tr sigma I / d to sigma^d / 2 mu throughout, with
c = 1 / (d lambda + 2 mu), and a roller has the kappa3 term in the directions that it holds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import firedrake as fd
import numpy as np
from firedrake import dev, dot, inner, skew, sym, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.constraints import zero_mean
from threefold.problems.declaration.estimator import squares_of
from threefold.problems.declaration.hints import Hints, Hybridisation
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured, Squares
from threefold.problems.declaration.problem import Outputs, Part, Problem
from threefold.problems.declaration.stability import in_natural_norms
from threefold.problems.fem.conditions import Condition, Essential, Given, Pair, facets_given
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.tensors import magnitude, tangential
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import Rule, data_degree
from threefold.problems.physics.incompressibility import ZERO_MEAN, pressure_mode
from threefold.problems.physics.stress_invariants import SELDOM_PLOTTED, stress_invariants
from threefold.problems.physics.supports import Supports
from threefold.problems.support.errors import PosingError
from threefold.problems.support.parallel import anywhere


@dataclass(frozen=True)
class Elasticity:
    """The data of a problem. It is stable for 0 < kappa1 < 2 mu, kappa2 > 0 and kappa3 > 0."""

    domain: Domain
    degree: int
    shear: Expr  # mu
    kappa1: Expr
    kappa2: Expr
    kappa3: Expr
    body_force: Expr
    conditions: Sequence[Condition]  # one on each boundary facet; some may be plates
    quadrature: Rule | None = None  # for the load, if it is not smooth
    compressibility: Expr | None = None  # c
    incompressible: bool = True  # c is zero everywhere
    ill_conditioned: bool = False  # see `Hints`
    estimator: Callable[["Scheme"], Form] | None = None  # see estimators.py


class Scheme:
    """The spaces and forms of some data. Its estimators read them too."""

    def __init__(self, data: Elasticity) -> None:
        self.data, self.geometry, self.mesh = data, data.domain.geometry, data.domain.mesh
        mesh, facets, k = self.mesh, data.domain.facets, data.degree
        degree = data_degree(data.domain.dimension, k)
        self.quadrature, self.ds_data = data.quadrature or degree, self.geometry.ds(degree + 1)
        self.supports = Supports(data.domain, data.conditions, data.body_force)
        conditions = self.supports.conditions
        stress = Field("stress", (fd.VectorFunctionSpace(mesh, "RT", k + 1),))
        self.pair = Pair(stress, "displacement_trace", 1.0, facets, conditions, degree + 1)
        self.dirichlet = self.pair.trace_given_everywhere
        space = fd.VectorFunctionSpace(mesh, "CG", k + 1)
        essential = None if self.dirichlet else Essential(space, facets, conditions)
        self.weakly_held = [
            condition
            for condition in data.conditions
            if condition.given is not Given.NO_TRACE
            and (self.dirichlet or not Essential.can_impose(condition))
        ]
        self.confined = data.incompressible and not anywhere(mesh.comm, ~self.pair.held)
        if self.confined and self.supports.plates:
            cause = "a plate cannot move an incompressible body that is held all round; free a side"
            raise PosingError("boundary", cause)
        self.unknowns = Unknowns(stress, Field("displacement", (space,), essential=essential))
        self.sigma, self.tau = self.unknowns.with_test("stress")
        self.u, self.v = self.unknowns.with_test("displacement")

    def problem(self) -> Problem:
        data, geometry, supports, sigma = self.data, self.geometry, self.supports, self.sigma
        pressure, constraints = -tr(sigma) / geometry.dimension, []
        if self.confined:
            mode = {"stress": fd.Identity(geometry.dimension)}
            constraints = [zero_mean(geometry, tr(sigma), self.quadrature, mode)]
        part = Part(
            domain=data.domain,
            unknowns=self.unknowns,
            equations=self.galerkin() + self.least_squares(),
            load=self.load(),
            pairs=[self.pair],
            quadrature=self.quadrature,
            outputs=Outputs(
                fields={"stress": sigma, "displacement": self.u, "pressure": pressure},
                out_of_plane=lambda fields: {"stress": self.poisson() * tr(fields["stress"])},
                on_facets=lambda _: supports.forces(self.unknowns, self.pair),
                readings=supports.readings,
                derived=stress_invariants(data.domain),
                secondary=SELDOM_PLOTTED,
            ),
            measured=self.measured,
        )
        traces = {"mechanics": ["displacement_trace", "displacement"], "pressure": ["pressure"]}
        return Problem(
            parts=[part],
            constraints=[*supports.constraints(self.unknowns, self.pair), *constraints],
            hints=Hints(
                levels={"stress": ["stress"], "displacement": ["displacement"]},
                hybridisation=Hybridisation(
                    traces, pressure_mode(self.tau, 2 * data.shear), self.motions
                ),
                symmetric=True,
                ill_conditioned=data.ill_conditioned,
                schur_term=self.schur_term(),
            ),
            checks=[supports.free.check],
            notes=supports.free.notes + [ZERO_MEAN] * self.confined,
            indicators=self.indicators if data.estimator else None,
            stability=partial(in_natural_norms, geometry, self.unknowns),
        )

    def indicators(self, _: float) -> list[Squares]:
        assert self.data.estimator
        return [squares_of(self.data.domain, self.data.estimator(self))]

    def measured(self) -> list[Measured]:
        """Load steps follow the displacement."""
        noise = NEGLIGIBLE * magnitude(self.sigma) * fd.Constant(self.data.domain.length)
        shear = self.data.shear
        return [Measured(field="displacement", stiffness=2 * shear, noise=noise / shear)]

    def strain(self, sigma: Expr) -> Expr:
        """sigma^d / 2 mu + c tr sigma I / d"""
        c, d = self.data.compressibility, self.geometry.dimension
        strain = dev(sigma) / (2 * self.data.shear)
        return strain if c is None else strain + c * tr(sigma) * fd.Identity(d) / d

    def poisson(self) -> Expr:
        """Poisson's ratio in plane strain, where c = 1 / 2 (lambda + mu)."""
        c = self.data.compressibility
        return 0.5 if c is None else 0.5 - self.data.shear * c

    def held_part(self, condition: Condition, vector: Expr) -> Expr:
        """A vector on a condition's facets, in the directions in which that holds the body."""
        along = tangential(vector, self.geometry.normal)
        parts = {Given.TRACE: vector, Given.TANGENTIAL_TRACE: along}
        return self.data.domain.facets.on(
            condition.facets, parts.get(condition.given, vector - along)
        )

    def galerkin(self) -> Form:
        """(10) and (11), with gamma(u) the skew part of grad u."""
        sigma, tau, u, v = self.sigma, self.tau, self.u, self.v
        div, grad = self.geometry.div, self.geometry.grad
        hooke = inner(self.strain(sigma), tau) + dot(u, div(tau)) + inner(skew(grad(u)), tau)
        equilibrium = dot(v, div(sigma)) + inner(skew(grad(v)), sigma)
        return -(hooke + equilibrium) * self.geometry.dx()

    def least_squares(self) -> Form:
        """(12), (13) and (14)."""
        data, sigma, tau, u, v = self.data, self.sigma, self.tau, self.u, self.v
        div, grad, ds = self.geometry.div, self.geometry.grad, self.geometry.ds()
        hooke = inner(sym(grad(u)) - self.strain(sigma), sym(grad(v)) - self.strain(tau))
        form = (data.kappa1 * hooke - data.kappa2 * dot(div(sigma), div(tau))) * self.geometry.dx()
        if self.dirichlet:
            return form + data.kappa3 * dot(u, v) * ds
        # One term for each kind of condition, however many boundaries have it.
        for given in dict.fromkeys(c.given for c in self.weakly_held):
            facets = facets_given(data.domain, self.weakly_held, given)
            form += data.kappa3 * dot(self.held_part(Condition(facets, given), u), v) * ds
        return form

    def load(self) -> Form:
        """-(f, v + kappa2 div tau) - kappa3 <g, v>. The pair adds <tau n, g>."""
        data = self.data
        tests = self.v + data.kappa2 * self.geometry.div(self.tau)
        form = -dot(data.body_force, tests) * self.geometry.dx(self.quadrature)
        for condition in self.weakly_held:
            if condition.trace is not None:
                g = self.held_part(condition, condition.trace)
                form -= data.kappa3 * dot(g, self.v) * self.ds_data
        return form

    def schur_term(self) -> Form:
        """sigma resists a u that is free at the boundary through its whole gradient."""
        data, grad = self.data, self.geometry.grad
        energy = 4 * data.shear * inner(grad(self.u), grad(self.v))
        if self.supports.free.pins:
            energy += data.kappa3 * dot(self.u, self.v) / fd.Constant(data.domain.length)
        return fd.derivative(energy * self.geometry.dx(), self.unknowns.solution)

    def motions(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The trace and the displacement turn together, but each can almost slide on its own."""
        together = self.geometry.rigid_motions(points)[0]
        sliding = together[: points.shape[1]]
        return {
            "displacement_trace": np.concatenate([together, sliding]),
            "displacement": np.concatenate([together, -sliding]),
        }
