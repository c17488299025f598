"""The linear stability of a steady solution: whether some small disturbance of it grows.

One Euler step of the linearised equations, of length delta, multiplies a mode exp(s t) by
1 / (1 - delta s). Arnoldi's method on that step finds the rates s that are nearest to 1 / delta,
with one matrix. A mode that oscillates much faster than that and barely grows can be missed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from threefold.problems.declaration.problem import Problem
from threefold.problems.support.parallel import largest
from threefold.solvers.algebra.equations import Equations
from threefold.solvers.linear.convergence import ForcingTerm
from threefold.solvers.linear.linear_solver import LinearSolver
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.stages import Stages

_FEWEST_STEPS, _MOST_STEPS = 12, 40
_ACCURACY = ForcingTerm(1e-6)
# A Ritz value counts once its residual is this small. It is then some 1e-3 / delta from a rate.
_CONVERGED = 1e-3


@dataclass(frozen=True)
class Mode:
    """A disturbance that goes as exp(`growth_rate` t), and oscillates with an angular frequency."""

    growth_rate: float
    frequency: float


def least_stable_mode(problem: Problem, solver: str, options: UserOptions) -> Mode | None:
    """The mode that grows fastest or decays slowest, of those that are found. Collective.

    The unknowns must hold a steady solution of a problem with one part, which has an evolution and
    a `pace`. They are left as they were. The `solver`'s options have the prefix stability_.
    """
    (part,) = problem.parts
    evolution, comm, equations = part.evolution, problem.mesh.comm, Equations(problem)
    assert evolution and problem.pace
    steady, delta, step = equations.layout.read(), 1 / problem.pace(), float(evolution.step)
    histories = [each.dat for each in evolution.histories.values()]
    amounts = [each.dat.data_ro.copy() for each in evolution.amounts()]
    ends = np.cumsum([each.size for each in amounts])[:-1]
    linear = LinearSolver(problem, solver, options, Stages(), True, [False], "stability_")

    def stepped(disturbance: np.ndarray) -> np.ndarray:
        for history, own, more in zip(histories, amounts, np.split(disturbance, ends), strict=True):
            history.data_wo[:] = own + more.reshape(own.shape)
        equations.correct(linear.solve(equations.rhs(), _ACCURACY))
        after = zip(evolution.amounts(), amounts, strict=True)
        changes = [(each.dat.data_ro - own).ravel() for each, own in after]
        equations.layout.write(steady)
        return np.concatenate(changes)

    def sizes_of(values: np.ndarray) -> np.ndarray:
        """Each quantity's largest entry, in place of every entry, as they have different units."""
        pieces = np.split(abs(values), ends)
        return np.concatenate([np.full(len(p), largest(comm, p) or 1.0) for p in pieces])

    evolution.step.assign(delta)
    try:
        equations.take_data()
        sizes = sizes_of(np.concatenate([each.ravel() for each in amounts]))
        start = stepped(sizes * np.random.default_rng(comm.rank).uniform(-1, 1, len(sizes)))
        sizes = sizes_of(start := stepped(start))
        rate = _rightmost(comm, lambda vector: stepped(sizes * vector) / sizes, start / sizes)
    finally:
        evolution.step.assign(step)
        equations.layout.write(steady)
        linear.close()
    return None if rate is None else Mode(rate.real / delta, abs(rate.imag) / delta)


def _rightmost(
    comm: MPI.Comm, operator: Callable[[np.ndarray], np.ndarray], vector: np.ndarray
) -> complex | None:
    """The delta s with the greatest real part, among the Ritz values that have converged."""
    basis = np.zeros((_MOST_STEPS, len(vector)))
    hessenberg, found = np.zeros((_MOST_STEPS + 1, _MOST_STEPS)), None
    length = np.sqrt(comm.allreduce(vector @ vector))
    for count in range(1, _MOST_STEPS + 1):
        if length < 1e-10:
            break
        basis[count - 1] = vector / length
        vector, known = operator(basis[count - 1]), basis[:count]
        # Orthogonalising twice keeps the basis orthogonal in spite of rounding.
        for _ in range(2):
            hessenberg[:count, count - 1] += (overlaps := comm.allreduce(known @ vector))
            vector = vector - overlaps @ known
        length = hessenberg[count, count - 1] = np.sqrt(comm.allreduce(vector @ vector))
        factors, modes = np.linalg.eig(hessenberg[:count, :count])
        converged = length * abs(modes[-1]) < _CONVERGED * abs(factors) ** 2
        rates = 1 - 1 / np.where(factors, factors, 1e-300)
        if converged.any():
            found = complex(rates[converged][rates[converged].real.argmax()])
            if count >= _FEWEST_STEPS and converged[rates.real.argmax()]:
                break
    return found
