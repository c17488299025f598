"""Integrals over cells: norms, projections and the defect in conservation laws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.slate.slate import TensorBase
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import largest, total
from threefold.problems.declaration.problem import Part, Problem
from threefold.problems.mesh.quadrature import Rule, cell_measure


def components(expression: Expr) -> list[Expr]:
    return [expression[index] for index in np.ndindex(expression.ufl_shape)]


def modulus(expression: Expr) -> Expr:
    """The absolute value, or the Euclidean or Frobenius norm."""
    return fd.sqrt(fd.inner(expression, expression))


def balance_size(domain: Domain, flux: Expr, potential: Expr, source: Expr) -> Expr:
    """Of the terms of div(flux) + source, where the flux is like the gradient of `potential`.

    The potential's share remains when nothing flows.
    """
    flowing = modulus(flux) + modulus(potential) / fd.Constant(domain.diameter)
    return flowing / fd.CellDiameter(domain.mesh) + modulus(source)


class CellIntegrals:
    """Integrates scalars over each of this rank's cells, all in one kernel."""

    def __init__(self, mesh: fd.MeshGeometry, integrands: Sequence[Expr], degree: Rule) -> None:
        space = fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(integrands))
        integrand = fd.inner(fd.as_vector(integrands), fd.TestFunction(space))
        self._form = integrand * cell_measure(mesh, degree)
        self._nodes = space.cell_node_map().values.ravel()
        self._count = len(integrands)

    def __call__(self) -> np.ndarray:
        """(cell, integrand)"""
        return fd.assemble(self._form).dat.data_ro.reshape(-1, self._count)[self._nodes]


def integrals(mesh: fd.MeshGeometry, integrands: Sequence[Expr], degree: Rule) -> list[float]:
    return total(mesh.comm, CellIntegrals(mesh, integrands, degree)()).tolist()


def mean(mesh: fd.MeshGeometry, scalar: Expr, degree: Rule) -> float:
    integral, volume = integrals(mesh, [scalar, fd.as_ufl(1.0)], degree)
    return integral / volume


@dataclass(frozen=True)
class Lp:
    """A term of a norm that is not in L2."""

    expression: Expr
    p: float


def norms(
    mesh: fd.MeshGeometry, terms: Mapping[str, Sequence[Expr | Lp]], degree: Rule
) -> dict[str, float]:
    """For each name, the sum of its terms' norms."""
    flat = [t if isinstance(t, Lp) else Lp(t, 2) for group in terms.values() for t in group]
    powers = [
        fd.inner(t.expression, t.expression) ** (1 if t.p == 2 else fd.Constant(t.p / 2))
        for t in flat
    ]
    roots = np.abs(integrals(mesh, powers, degree)) ** [1 / term.p for term in flat]
    values = iter(roots)
    return {name: float(sum(next(values) for _ in group)) for name, group in terms.items()}


def cellwise_projection(expression: Expr, space: WithGeometry, degree: Rule) -> TensorBase:
    """Assembles to the L2 projection of `expression` on a discontinuous space."""
    trial, test = fd.TrialFunction(space), fd.TestFunction(space)
    mass = fd.Tensor(fd.inner(trial, test) * fd.dx)
    return mass.inv * fd.Tensor(fd.inner(expression, test) * cell_measure(space.mesh(), degree))


class Imbalance:
    """The worst cell's defect in any conservation law, relative to that law's largest terms."""

    def __init__(self, problem: Problem) -> None:
        self._comm = problem.mesh.comm
        self._parts = [self._laws(part) for part in problem.parts if part.balances]

    @staticmethod
    def _laws(part: Part) -> tuple[CellIntegrals, np.ndarray]:
        laws = [[law.size, *components(law.defect)] for law in part.balances.values()]
        integrands = [term for law in laws for term in law]
        ends = np.cumsum([len(law) for law in laws])[:-1]
        return CellIntegrals(part.mesh, integrands, part.quadrature), ends

    def __call__(self) -> float:
        worst = 0.0
        for by_cell, ends in self._parts:
            for law in np.split(by_cell(), ends, axis=1):
                size = largest(self._comm, law[:, 0])
                defect = largest(self._comm, np.linalg.norm(law[:, 1:], axis=1))
                worst = max(worst, defect / size if size else 0.0)
        return worst
