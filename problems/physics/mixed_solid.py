"""A solid whose unknowns are the strain, the stress, the displacement and the rotation.

    sigma = sigma_0 + C(xi) - s I        grad u = xi + gamma        -div sigma = f

C is the law, sigma_0 an initial stress, and s an isotropic stress from outside the solid, such as
a pore pressure's. The stress's symmetry is imposed weakly, with the rotation as its multiplier.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
from firedrake import dot, inner, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.balances import Balance, balance_size
from threefold.problems.declaration.hints import Levels, StiffMode
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured
from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Unknowns
from threefold.problems.fem.recovery import Potential
from threefold.problems.fem.tensors import magnitude, row_curl
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import Rule

from .solid_laws import SolidLaw

SOLID_LEVELS: Levels = {
    "strain": ["strain"],
    "equilibrium": {"displacement": ["displacement"], "stress": ["stress", "rotation"]},
}


@dataclass(frozen=True)
class MixedSolid:
    """The solid's terms. `unknowns` has the fields of one of `solid_elements.ELEMENTS`."""

    domain: Domain
    unknowns: Unknowns
    law: SolidLaw
    body_force: Expr  # f
    quadrature: Rule  # for f, and for a law that is not linear
    isotropic_stress: Expr = 0  # s
    initial_stress: Expr | None = None  # sigma_0
    initial_zz: Expr | None = None  # its entry across the plane; by default, equal to its xx

    def equations(self) -> Form:
        """The solid's whole residual, to which a pair on the stress adds <tau n, u>."""
        return self.constitutive() + self.equilibrium()

    def constitutive(self) -> Form:
        """(sigma_0 + C(xi) - s I - sigma, rho) - (xi, tau)"""
        dx = self.domain.geometry.dx(None if self.law.linear else self.quadrature)
        parts = zip(self._orthogonal_parts("strain"), self._orthogonal_parts("stress"), strict=True)
        terms = sum(
            inner(self.law.stress(xi) - sigma, rho) - inner(xi, tau)
            for (xi, rho), (sigma, tau) in parts
        )
        terms -= self.isotropic_stress * self.dilation[1]
        if self.initial_stress is not None:
            terms += inner(self.initial_stress, self.unknowns.test("strain"))
        return terms * dx

    def equilibrium(self) -> Form:
        """-(u, div tau) - (gamma, tau) - (div sigma + f, v) - (sigma, omega)"""
        names, dx = ("stress", "displacement", "rotation"), self.domain.geometry.dx
        (sigma, tau), (u, v), (gamma, omega) = map(self.unknowns.with_test, names)
        div_sigma, div_tau = self.divergence
        constraints = dot(u, div_tau) + inner(gamma, tau) + dot(div_sigma, v) + inner(sigma, omega)
        return -constraints * dx() - dot(self.body_force, v) * dx(self.quadrature)

    @cached_property
    def dilation(self) -> tuple[Expr, Expr]:
        """tr xi and tr rho, without what is orthogonal to every scalar of the element's degree."""
        xi, rho = self._orthogonal_parts("strain")[0]
        return tr(xi), tr(rho)

    @cached_property
    def divergence(self) -> tuple[Expr, Expr]:
        """div sigma and div tau, to which the bubbles' curls add nothing."""
        (sigma, *_), (tau, *_) = self.unknowns.parts("stress")
        return self.domain.geometry.div(sigma), self.domain.geometry.div(tau)

    def out_of_plane(self, fields: Mapping[str, Expr]) -> Expr:
        """sigma_zz in plane strain, from the output `fields`."""
        elastic, start = fields["stress"] + self.isotropic_stress * fd.Identity(2), 0
        if self.initial_stress is not None:
            elastic -= self.initial_stress
            start = self.initial_stress[0, 0] if self.initial_zz is None else self.initial_zz
        return start + self.law.out_of_plane(fields["strain"], elastic) - self.isotropic_stress

    def balance(self) -> Balance:
        """The balance of momentum."""
        sigma, u = map(self.unknowns.value, ("stress", "displacement"))
        size = balance_size(self.domain, sigma, self.law.shear * u, self.body_force)
        return Balance(self.divergence[0] + self.body_force, size)

    def potential(self, pair: Pair) -> Potential:
        """The displacement, to be recovered, with the conditions of the stress's `pair`."""
        gradient = self.unknowns.value("strain") + self.unknowns.value("rotation")
        return Potential(self.unknowns.degree("displacement"), gradient, pair.conditions)

    def measured(self) -> Measured:
        """The displacement. Its error is compared with the stress that the loads have added."""
        sigma, xi, u = map(self.unknowns.value, ("stress", "strain", "displacement"))
        added = sigma if self.initial_stress is None else sigma - self.initial_stress
        stiffness, length = 2 * self.law.shear, fd.Constant(self.domain.length)
        # The law holds only weakly. What it misses is large where an element locks.
        misfit = fd.dev(added - self.law.stress(xi)) / stiffness
        return Measured(
            field="displacement",
            stiffness=stiffness,
            energy=inner(added, added) / stiffness,
            defect=self.balance().defect,
            noise=NEGLIGIBLE * (magnitude(u) + length * magnitude(sigma) / stiffness),
            asymmetry=fd.skew(xi + misfit),
            misfit=misfit,
        )

    @property
    def traces(self) -> list[str]:
        """Its unknowns in the hybridised system, if its pair's trace is called displacement."""
        continuous = not self.unknowns.fields["rotation"].cell_local
        return ["displacement", *["rotation"] * continuous]

    def stiff_mode(self, name: str, isotropic_test: Expr = 0) -> StiffMode:
        """Keeps about lambda tr xi - s as an unknown. `isotropic_test` is s of the tests."""
        bulk, shear = self.law.bulk_modulus(self.domain.dimension), self.law.shear
        # This leaves a bulk modulus of at most 2 mu in the cells, and is positive for any lambda.
        compliance = (bulk + 2 * shear) / bulk**2
        measure = self.dilation[1] - compliance * isotropic_test
        return StiffMode(name, self._degree, measure, compliance, 1 / (2 * shear))

    @property
    def _degree(self) -> int:
        return self.unknowns.degree("strain")

    def _orthogonal_parts(self, name: str) -> list[tuple[Expr, Expr]]:
        """A tensor field and its test function, in parts that are orthogonal to each other.

        At k = 0 the bubbles' curls are orthogonal to constants and to RT_0. Leaving those
        products out keeps blocks of zeros out of the matrix.
        """
        values, tests = self.unknowns.parts(name)
        if self._degree > 0 or len(values) == 1 or not self.law.linear:
            return [self.unknowns.with_test(name)]
        return [(values[0], tests[0]), (row_curl(values[1]), row_curl(tests[1]))]
