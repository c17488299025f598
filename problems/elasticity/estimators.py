"""The paper's residual estimators, as forms that assemble to each cell's squared indicator."""

from collections.abc import Callable

import firedrake as fd
from firedrake import dot, inner, max_value, sym
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.integrals import integrals
from threefold.problems.fem.tensors import tangential

from .formulation import Scheme


class Residuals:
    """Each method is one sum of squared residuals, with the weight of each."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, mesh = scheme, scheme.mesh
        self._cell = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
        self._normal = scheme.geometry.normal
        self._h_e = fd.FacetArea(mesh) ** (1 / (mesh.topological_dimension - 1))

    def estimator(self) -> Form:
        """(38) with a displacement on the whole boundary, and otherwise (66) with (55)."""
        data = self._scheme.data
        kappa1, kappa2, h = data.kappa1, data.kappa2, fd.CellDiameter(self._scheme.mesh)
        if self._scheme.dirichlet:
            in_cells = self.in_cells(max_value(kappa2, h), max_value(max_value(1, kappa1), h), 1)
            return in_cells + self.of_displacement(1, data.kappa3)
        return self.in_cells(max_value(1, kappa2), max_value(1, kappa1), 0.5) + self.oscillation()

    def relative_estimator(self) -> Form:
        """The same residuals as energies, over that of the stress: it does not depend on units."""
        scheme, data = self._scheme, self._scheme.data
        stiffness = fd.sqrt(2 * data.shear)
        squares = self.in_cells(fd.sqrt(data.kappa2), stiffness, 0.5 / stiffness)
        squares += self.oscillation(1 / stiffness) + self.of_displacement(0, stiffness)
        # A body that only moves rigidly has no stress to compare with.
        moved = 1e-6 * stiffness * scheme.u / fd.Constant(data.domain.diameter)
        density = _square(scheme.sigma / stiffness) + _square(moved)
        (energy,) = integrals(scheme.geometry, [density], scheme.quadrature)
        return fd.Constant(1 / energy if energy else 0.0) * squares

    def in_cells(self, equilibrium: Expr, hooke: Expr, symmetry: Expr) -> Form:
        """The residuals of the three equations in each cell, with these weights."""
        scheme, sigma = self._scheme, self._scheme.sigma
        squares = (
            _square(equilibrium * (scheme.data.body_force + scheme.geometry.div(sigma)))
            + _square(hooke * (sym(scheme.geometry.grad(scheme.u)) - scheme.strain(sigma)))
            + _square(symmetry * (sigma - sigma.T))
        )
        return squares * self._cell * scheme.geometry.dx(scheme.quadrature)

    def of_displacement(self, value: Expr, derivative: Expr) -> Form:
        """g - u, and its derivative along the boundary."""

        def squares(condition: Condition) -> Expr:
            u = self._scheme.u
            miss = u if condition.trace is None else u - condition.trace
            along = tangential(self._scheme.geometry.grad(miss), self._normal)
            return _square(value * miss) + _square(derivative * along)

        return self._on_boundary(Given.TRACE, squares)

    def oscillation(self, weight: Expr = 1) -> Form:
        """The traction less its projection, which is sigma n."""

        def squares(condition: Condition) -> Expr:
            traction, given = dot(self._scheme.sigma, self._normal), condition.normal_component
            return _square(weight * (traction if given is None else traction - given))

        return self._on_boundary(Given.NO_TRACE, squares)

    def _on_boundary(self, given: Given, squares: Callable[[Condition], Expr]) -> Form:
        data = self._scheme.data
        terms = sum(
            data.domain.facets.on(condition.facets, squares(condition))
            for condition in data.conditions
            if condition.given is given
        )
        return self._h_e * terms * self._cell * self._scheme.ds_data


def _square(value: Expr) -> Expr:
    return inner(value, value)
