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

from collections.abc import Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake import dev, div, dot, grad, inner, skew, sym, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Essential, Given, Pair
from threefold.problems.mesh.domain import Domain
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.fem.tensors import rigid_motions, tangential
from threefold.problems.support.parallel import anywhere
from threefold.problems.physics.pressure import pressure_mode
from threefold.problems.declaration.problem import Problem, Reduction
from threefold.problems.mesh.quadrature import Rule, cell_measure, data_degree, ds, dx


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
    conditions: Sequence[Condition]  # one on each boundary facet
    quadrature: Rule | None = None  # for the load, if it is not smooth
    compressibility: Expr | None = None  # c
    incompressible: bool = True  # c is zero everywhere


class Scheme:
    def __init__(self, data: Elasticity) -> None:
        self.data, self.mesh = data, data.domain.mesh
        mesh, facets, k = self.mesh, data.domain.facets, data.degree
        degree = data_degree(data.domain.dimension, k)
        self.quadrature = data.quadrature or degree
        self.ds_data = fd.ds(mesh, degree=degree + 1)
        stress = Field("stress", (fd.VectorFunctionSpace(mesh, "RT", k + 1),))
        self.pair = Pair(stress, "displacement_trace", 1.0, facets, data.conditions, degree + 1)
        self.dirichlet = self.pair.trace_given_everywhere
        space = fd.VectorFunctionSpace(mesh, "CG", k + 1)
        essential = None if self.dirichlet else Essential(space, facets, data.conditions)
        self.weakly_held = [
            condition
            for condition in data.conditions
            if condition.given not in (Given.NO_TRACE, Given.PIN)
            and (self.dirichlet or not Essential.can_impose(condition))
        ]
        self.confined = data.incompressible and not anywhere(mesh.comm, ~self.pair.held)
        self.unknowns = Unknowns(stress, Field("displacement", (space,), essential=essential))
        self.sigma, self.tau = self.unknowns.with_test("stress")
        self.u, self.v = self.unknowns.with_test("displacement")

    def problem(self) -> Problem:
        dimension, sigma = self.data.domain.dimension, self.sigma
        return Problem(
            mesh=self.mesh,
            unknowns=self.unknowns,
            residual=self.galerkin() + self.least_squares(),
            load=self.load(),
            pairs=[self.pair],
            quadrature=self.quadrature,
            outputs={"stress": sigma, "displacement": self.u, "pressure": -tr(sigma) / dimension},
            out_of_plane=lambda outputs: {"stress": self.poisson() * tr(outputs["stress"])},
            free_mode={"stress": fd.Identity(dimension)} if self.confined else {},
            zero_mean=tr(sigma) if self.confined else None,
            levels={"stress": ["stress"], "displacement": ["displacement"]},
            schur_term=self.schur_term(),
            reduction=Reduction(
                {"mechanics": ["displacement_trace", "displacement"], "pressure": ["pressure"]},
                pressure_mode(self.tau, 2 * self.data.shear),
                _motions,
            ),
            symmetric=True,
        )

    def strain(self, sigma: Expr) -> Expr:
        """sigma^d / 2 mu + c tr sigma I / d"""
        strain, c, d = (
            dev(sigma) / (2 * self.data.shear),
            self.data.compressibility,
            sigma.ufl_shape[0],
        )
        return strain if c is None else strain + c * tr(sigma) * fd.Identity(d) / d

    def poisson(self) -> Expr:
        """Poisson's ratio in plane strain, where c = 1 / 2 (lambda + mu)."""
        c = self.data.compressibility
        return 0.5 if c is None else 0.5 - self.data.shear * c

    def held_part(self, condition: Condition, vector: Expr) -> Expr:
        """On the condition's facets, and in the directions in which it gives the displacement."""
        along = tangential(vector, fd.FacetNormal(self.mesh))
        parts = {Given.TRACE: vector, Given.TANGENTIAL_TRACE: along}
        return self.data.domain.facets.on(
            condition.facets, parts.get(condition.given, vector - along)
        )

    def galerkin(self) -> Form:
        """(10) and (11), with gamma(u) the skew part of grad u."""
        sigma, tau, u, v = self.sigma, self.tau, self.u, self.v
        hooke = inner(self.strain(sigma), tau) + dot(u, div(tau)) + inner(skew(grad(u)), tau)
        equilibrium = dot(v, div(sigma)) + inner(skew(grad(v)), sigma)
        return -(hooke + equilibrium) * dx

    def least_squares(self) -> Form:
        """(12), (13) and (14)."""
        data, sigma, tau, u, v = self.data, self.sigma, self.tau, self.u, self.v
        hooke = inner(sym(grad(u)) - self.strain(sigma), sym(grad(v)) - self.strain(tau))
        form = (data.kappa1 * hooke - data.kappa2 * dot(div(sigma), div(tau))) * dx
        if self.dirichlet:
            return form + data.kappa3 * dot(u, v) * ds
        # One term for each kind of condition, however many boundaries have it.
        for given in dict.fromkeys(c.given for c in self.weakly_held):
            facets = np.any([c.facets for c in self.weakly_held if c.given is given], axis=0)
            form += data.kappa3 * dot(self.held_part(Condition(facets, given), u), v) * ds
        return form

    def load(self) -> Form:
        """-(f, v + kappa2 div tau) - kappa3 <g, v>. The pair adds <tau n, g>."""
        data = self.data
        tests = self.v + data.kappa2 * div(self.tau)
        form = -dot(data.body_force, tests) * cell_measure(self.mesh, self.quadrature)
        for condition in self.weakly_held:
            if condition.trace is not None:
                g = self.held_part(condition, condition.trace)
                form -= data.kappa3 * dot(g, self.v) * self.ds_data
        return form

    def schur_term(self) -> Form:
        """sigma resists a u that is free at the boundary through its whole gradient."""
        energy = 4 * self.data.shear * inner(grad(self.u), grad(self.v))
        if any(condition.given is Given.PIN for condition in self.data.conditions):
            energy += self.data.kappa3 * dot(self.u, self.v) / fd.Constant(self.data.domain.length)
        return fd.derivative(energy * dx, self.unknowns.solution)


def _motions(points: np.ndarray) -> dict[str, np.ndarray]:
    """The trace and the displacement turn together, but each can almost slide on its own."""
    together = rigid_motions(points)["displacement"]
    sliding = together[: points.shape[1]]
    return {
        "displacement_trace": np.concatenate([together, sliding]),
        "displacement": np.concatenate([together, -sliding]),
    }
