"""Conservation laws that hold in every cell, and the check of how well a solution keeps them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.integrals import CellIntegrals
from threefold.problems.fem.tensors import components, magnitude
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import largest

if TYPE_CHECKING:
    from .problem import Part, Problem


@dataclass(frozen=True)
class Balance:
    """A law whose `defect` has a zero integral over each cell. Its terms are of some `size`."""

    defect: Expr
    size: Expr


def balance_size(domain: Domain, flux: Expr, potential: Expr, source: Expr) -> Expr:
    """The size of the terms of div(flux) + source, where the flux is like grad(potential).

    The potential's share remains when nothing flows.
    """
    flowing = magnitude(flux) + magnitude(potential) / fd.Constant(domain.diameter)
    return flowing / fd.CellDiameter(domain.mesh) + magnitude(source)


class Imbalance:
    """The worst cell's defect in any conservation law, relative to that law's largest terms."""

    def __init__(self, problem: "Problem") -> None:
        self._comm = problem.mesh.comm
        self._parts = [self._laws(part) for part in problem.parts if part.balances]

    @staticmethod
    def _laws(part: "Part") -> tuple[CellIntegrals, np.ndarray]:
        """One kernel for all of a part's laws, and the columns at which its results are split."""
        balances = part.evolution.with_rates(part.balances) if part.evolution else part.balances
        laws = [[law.size, *components(law.defect)] for law in balances.values()]
        integrands = [term for law in laws for term in law]
        ends = np.cumsum([len(law) for law in laws])[:-1]
        return CellIntegrals(part.geometry, integrands, part.quadrature), ends

    def __call__(self) -> float:
        """Measures it for the present unknowns. Collective."""
        worst = 0.0
        for by_cell, ends in self._parts:
            for law in np.split(by_cell(), ends, axis=1):
                size = largest(self._comm, law[:, 0])
                defect = largest(self._comm, np.linalg.norm(law[:, 1:], axis=1))
                worst = max(worst, defect / size if size else 0.0)
        return worst
