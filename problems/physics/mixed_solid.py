"""A solid whose unknowns are the strain, the stress, the displacement and the rotation.

    sigma = sigma_0 + C(xi - xi_0 - xi_p) - s - b        grad u = xi + gamma        -div sigma = f

C is the law, and sigma_0 an initial stress. xi_0 is the strain at which a cell was placed, and xi_p
the plastic strain. The stress s is that of a swelling, and b that of a rise in the pore pressure.
The stress's symmetry is imposed weakly, with the rotation as its multiplier.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import firedrake as fd
from firedrake import dot, inner, tr
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.declaration.balances import Balance, balance_size
from threefold.problems.declaration.hints import Levels, StiffMode
from threefold.problems.declaration.measured import NEGLIGIBLE, Measured
from threefold.problems.fem.fields import Unknowns
from threefold.problems.fem.recovery import Potential
from threefold.problems.fem.tensors import magnitude, resized, row_curl
from threefold.problems.mesh.geometry import Geometry
from threefold.problems.support.assembly import interpolator

from .body import Body
from .plasticity import Plasticity
from .solid_laws import SolidLaw
from .stages import Placing, Unsupported

SOLID_LEVELS: Levels = {
    "strain": ["strain"],
    "equilibrium": {"displacement": ["displacement"], "stress": ["stress", "rotation"]},
}


@dataclass(frozen=True)
class MixedSolid:
    """A body's terms, for `unknowns` that have its fields.

    Each further stress is a scalar, for a multiple of the identity, or else is 3 by 3.
    """

    body: Body
    unknowns: Unknowns
    pore_stress: Expr = 0  # b
    initial_pore_stress: Expr = 0  # what sigma_0 lacks of the effective stress
    swelling: Expr = 0  # s

    @property
    def geometry(self) -> Geometry:
        return self.body.domain.geometry

    @property
    def law(self) -> SolidLaw:
        return self.body.present_law

    def equations(self) -> Form:
        """The solid's whole residual, to which the body's pair adds <tau n, u>."""
        return self.constitutive() + self.equilibrium()

    def constitutive(self) -> Form:
        """(sigma_0 + C(xi - xi_0 - xi_p) - s - b - sigma, rho) - (xi, tau)"""
        parts = zip(self._orthogonal_parts("strain"), self._orthogonal_parts("stress"), strict=True)
        terms = sum(
            inner(self.law.stress(self._since_placed(xi, 0)) - sigma, rho) - inner(xi, tau)
            for (xi, rho), (sigma, tau) in parts
        )
        rho = self.whole("strain")[1]
        terms -= self.work(self.pore_stress)[1] + self.work(self.swelling)[1]
        if self.body.initial:
            terms += inner(resized(self._initial_stress, rho.ufl_shape[0]), rho)
        if plasticity := self.plasticity:
            terms -= plasticity.relaxation(resized(rho, 3))
            return terms * self.geometry.dx(plasticity.rule)
        return terms * self.geometry.dx(None if self.law.linear else self.body.rule)

    def equilibrium(self) -> Form:
        """-(u, div tau) - (gamma, tau) - (div sigma + f, v) - (sigma, omega)"""
        names, dx = ("stress", "displacement", "rotation"), self.geometry.dx
        (sigma, tau), (u, v), (gamma, omega) = map(self.unknowns.with_test, names)
        div_sigma, div_tau = self.divergence
        constraints = dot(u, div_tau) + inner(gamma, tau) + dot(div_sigma, v) + inner(sigma, omega)
        return -constraints * dx() - dot(self.body.present_force, v) * dx(self.body.rule)

    def whole(self, name: str) -> tuple[Expr, Expr]:
        """The strain or the stress and its test function, with the hoop entry if there is one."""
        plane = self.unknowns.with_test(name)
        if not self.geometry.axisymmetric:
            return plane
        value, test = (resized(plane[i], 3, self.unknowns.parts(name)[i][-1]) for i in range(2))
        return value, test

    @property
    def strain(self) -> Expr:
        """xi - xi_0, with any hoop entry."""
        return self._since_placed(self.whole("strain")[0], 0)

    def work(self, stress: Expr) -> tuple[Expr, Expr]:
        """The products of a further stress with xi - xi_0, and with rho.

        For a scalar, they leave out what is orthogonal to every one of the element's degree.
        """
        if fd.as_ufl(stress).ufl_shape:
            own = resized(stress, self.geometry.tensor_size)
            return inner(own, self.strain), inner(own, self.whole("strain")[1])
        xi, rho = self._orthogonal_parts("strain")[0]
        return stress * tr(self._since_placed(xi, 0)), stress * tr(rho)

    @cached_property
    def divergence(self) -> tuple[Expr, Expr]:
        """div sigma and div tau, to which the bubbles' curls add nothing."""
        geometry, divergences = self.geometry, []
        for first, *others in self.unknowns.parts("stress"):
            divergences.append(geometry.div_of_weighted(first))
            if geometry.axisymmetric:
                divergences[-1] -= geometry.unweighted(fd.as_vector([2 * fd.pi * others[-1], 0]))
        return divergences[0], divergences[1]

    # What it remembers.

    @cached_property
    def plasticity(self) -> Plasticity | None:
        if not (strength := (body := self.body).strength):
            return None
        elastic = self._elastic_stress() + resized(self.initial_pore_stress, 3)
        present = body.stages.present if body.stages else 1
        degree = body.fields.tensor_degree
        pore = resized(self.pore_stress, 3) + resized(self.initial_pore_stress, 3)
        carried = resized(self.whole("stress")[0], 3) + pore
        return Plasticity(body.domain, self.law, strength, elastic, carried, degree, present)

    @cached_property
    def placing(self) -> Placing | None:
        """The strain, the displacement and its gradient, when each cell was placed."""
        if not self.body.stages:
            return None
        values = self.whole("strain")[0], self.unknowns.value("displacement"), self._gradient
        return Placing(self.body.stages, values, self.body.fields.tensor_degree)

    def path(self, *updates: Callable[[], None]) -> dict[str, Any]:
        """The arguments of its `Part` that make it depend on its path, with further `updates`."""
        plasticity = self.plasticity
        return {
            "memories": [each for each in (plasticity, self.placing) if each],
            "yielding": plasticity and plasticity.declared,
            "updates": [*updates, *([plasticity.update] if plasticity else [])],
        }

    def reviews(self) -> list[Callable[[], None]]:
        if not (stages := self.body.stages):
            return []
        return [Unsupported(self.body.domain, stages, self.strain, self.unknowns.value("stress"))]

    def start(self) -> None:
        """Gives the unknown stress its initial value, as a first guess. Collective."""
        if self.body.initial:
            first, *others = (
                self.unknowns.solution.subfunctions[i] for i in self.unknowns.positions["stress"]
            )
            plane = resized(self._initial_stress, self.geometry.dimension)
            interpolator(self.geometry.weighted(plane), first)()
            if self.geometry.axisymmetric:
                interpolator(self._initial_stress[2, 2], others[-1])()

    # What is reported of it.

    def outputs(self) -> dict[str, Expr]:
        """Its fields. Where a cell was placed, the strain and the motion are those since then."""
        value, d = self.unknowns.value, self.geometry.dimension
        fields = {
            "strain": resized(self.strain, d),
            "stress": value("stress"),
            "displacement": self._since_placed(value("displacement"), 1),
            "rotation": value("rotation"),
        }
        if self.placing:
            _, _, gradient = self.placing.earlier
            fields["rotation"] -= gradient - resized(self.placing.earlier[0], d)
        if self.geometry.axisymmetric:
            fields["out_of_plane_stress"] = self.whole("stress")[0][2, 2]
        if self.plasticity:
            fields["plastic_strain"] = self.plasticity.flow
        return fields

    def out_of_plane(self, fields: Mapping[str, Expr]) -> dict[str, Expr]:
        """In 2D, the zz entries of those of its `outputs` that have one."""
        if self.geometry.axisymmetric:
            return {"stress": fields["out_of_plane_stress"], "strain": self.strain[2, 2]}
        pore, swelling = resized(self.pore_stress, 3), resized(self.swelling, 3)
        if self.plasticity:
            zz = self._elastic_stress()[2, 2] - self.plasticity.relaxed_zz
            return {"stress": zz - pore[2, 2]}
        others = self._initial_stress - pore - swelling
        elastic = fields["stress"] - resized(others, 2)
        return {"stress": others[2, 2] + self.law.out_of_plane(fields["strain"], elastic)}

    def balance(self) -> Balance:
        """The balance of momentum."""
        sigma, u = map(self.unknowns.value, ("stress", "displacement"))
        force = self.body.present_force
        size = balance_size(self.body.domain, sigma, self.law.shear * u, force)
        return Balance(self.divergence[0] + force, size)

    def potential(self) -> Potential:
        """The displacement of the `outputs`, to be recovered."""
        conditions = self.body.pair.conditions
        if stages := self.body.stages:
            # What a wall has moved since a cell was placed is not known at its nodes.
            older = ~stages.are_placed[self.body.domain.facets.cells]
            conditions = [
                each if each.trace is None else replace(each, facets=each.facets & older)
                for each in conditions
            ]
        return Potential(self.body.degree, self._since_placed(self._gradient, 2), conditions)

    def measured(self) -> Measured:
        """The displacement. Its error is compared with the stress that the loads have added."""
        sigma, xi, u = map(self.unknowns.value, ("stress", "strain", "displacement"))
        d, body = self.geometry.dimension, self.body
        added = sigma - resized(self._initial_stress, d) if body.initial else sigma
        stiffness, length = 2 * self.law.shear, fd.Constant(body.domain.length)
        # The law holds only weakly. What it misses is large where an element locks.
        misfit = fd.zero(d, d)
        if not self.plasticity:
            others = (resized(each, d) for each in (self.pore_stress, self.swelling))
            misfit = fd.dev(sum(others, added) - resized(self.law.stress(self.strain), d))
        return Measured(
            field="displacement",
            stiffness=stiffness,
            energy=inner(added, added) / stiffness * (body.stages.present if body.stages else 1),
            defect=self.balance().defect,
            noise=NEGLIGIBLE * (magnitude(u) + length * magnitude(sigma) / stiffness),
            asymmetry=fd.skew(xi + misfit / stiffness),
            misfit=misfit / stiffness,
            potential=(u, Potential(body.degree, self._gradient, body.pair.conditions)),
        )

    # What the solvers need to know of it.

    @property
    def symmetric(self) -> bool:
        strength = self.body.strength
        return self.law.linear and not (strength and strength.dilation is not None)

    @property
    def traces(self) -> list[str]:
        """Its unknowns in the hybridised system."""
        continuous = not self.unknowns.fields["rotation"].cell_local
        return ["displacement", *["rotation"] * continuous]

    @property
    def bulk_modulus(self) -> Expr:
        return self.law.bulk_modulus(self.geometry.tensor_size)

    def stiff_mode(self, name: str, pore_test: Expr = 0) -> StiffMode:
        """Keeps about lambda tr xi - b as an unknown. `pore_test` is the mean b of the tests."""
        bulk, shear = self.bulk_modulus, self.law.shear
        # This leaves a bulk modulus of at most 2 mu in the cells, and is positive for any lambda.
        compliance = (bulk + 2 * shear) / bulk**2
        measure = self.work(1)[1] - compliance * pore_test
        if self.plasticity:
            measure *= self.plasticity.intact
        return StiffMode(name, self.unknowns.degree("strain"), measure, compliance, 1 / (2 * shear))

    @property
    def _gradient(self) -> Expr:
        return self.unknowns.value("strain") + self.unknowns.value("rotation")

    @property
    def _initial_stress(self) -> Expr:
        initial = self.body.initial
        return self.body.where_original(initial.whole_stress) if initial else fd.zero(3, 3)

    def _elastic_stress(self) -> Expr:
        """sigma_0 + C(xi - xi_0) - s, as a 3 by 3 tensor."""
        strained = self.law.stress(resized(self.strain, 3))
        return self._initial_stress + strained - resized(self.swelling, 3)

    def _since_placed(self, value: Expr, index: int) -> Expr:
        return value - self.placing.earlier[index] if self.placing else value

    def _orthogonal_parts(self, name: str) -> list[tuple[Expr, Expr]]:
        """A tensor field and its test function, in parts that are orthogonal to each other.

        At k = 0 the bubbles' curls are orthogonal to constants and to RT_0. Leaving those
        products out keeps blocks of zeros out of the matrix.
        """
        body, (values, tests) = self.body, self.unknowns.parts(name)
        if (body.element, body.degree) != ("peers", 0) or body.stages or not self.law.linear:
            return [self.whole(name)]
        return [(values[0], tests[0]), (row_curl(values[1]), row_curl(tests[1]))]
