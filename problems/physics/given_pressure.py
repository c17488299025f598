"""Cells in which the pore pressure is given, as in a depleted reservoir."""

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.fields import by_cell
from threefold.problems.fem.integrals import cellwise_projection
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.quadrature import data_degree
from threefold.problems.support.assembly import assembler

from .drains import Drain


class GivenPressure:
    """The `pressure` in a mask of `cells`, for a scheme of degree k. All is collective.

    It takes the place of their balance of mass. The other equations see the given pressure there,
    and not the unknown, which keeps the matrix symmetric. The cells' `rim` is a drain, so that the
    ground round them has the pressure at their very edge. Call `update` before each solve.
    """

    def __init__(self, domain: Domain, cells: np.ndarray, pressure: Expr, k: int) -> None:
        self._geometry, self.cells = domain.geometry, cells
        self.outside = by_cell(domain.mesh, ~cells)
        inside = fd.conditional(self.outside > 0.5, 0, pressure)
        # A drain takes the mean of its two sides.
        self.rim = Drain(domain.sides.round(cells), 2 * inside)
        space, rule = fd.FunctionSpace(domain.mesh, "DG", k), data_degree(domain.dimension, k)
        self._projected = fd.Function(space)
        self._project = assembler(cellwise_projection(self._geometry, inside, space, rule))

    def update(self) -> None:
        self._projected.dat.data_wo[:] = self._project().dat.data_ro

    def elsewhere(self, pressure: Expr, test: Expr) -> tuple[Expr, Expr]:
        """The pressure and its test function, as the other equations must have them."""
        return self.outside * pressure + self._projected, self.outside * test

    def equations(self, pressure: Expr, test: Expr, compliance: Expr) -> Form:
        """They give the unknown its value. `compliance` makes their units those of a storage."""
        miss = (1 - self.outside) * (pressure - self._projected)
        return -compliance * miss * test * self._geometry.dx()
