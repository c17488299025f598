"""The largest eigenvalue of a self-adjoint operator on vectors that the ranks share out.

SciPy's solvers need whole vectors, and Firedrake does not come with SLEPc.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh_tridiagonal

from threefold.solvers.support.errors import SolveError

Operator = Callable[[np.ndarray], np.ndarray]
# The residual bounds the eigenvalue's relative error. At first it must be tiny, for a start that
# nearly misses the largest eigenvalue settles on the next one for a while. A continuous spectrum's
# edge is slow to converge, though the eigenvalue is then far better than its bound.
_TOLERANCES = {1: 1e-10, 30: 1e-5, 200: 1e-3}  # first step -> the tolerance from then on
_MOST_STEPS = max(_TOLERANCES)


def largest_eigenpair(
    comm: MPI.Comm, operator: Operator, gram: Operator, size: int
) -> tuple[float, np.ndarray]:
    """The largest eigenvalue of `operator` and its eigenvector, by Lanczos's method. Collective.

    `operator` must be positive semidefinite in the scalar product whose matrix `gram` multiplies
    by. Both act on this rank's `size` entries of a vector.
    """

    def norm(vector: np.ndarray) -> float:
        return float(np.sqrt(abs(comm.allreduce(vector @ gram(vector)))))

    # One step first, to start within any subspace that the operator is confined to.
    vector = operator(np.random.default_rng(comm.rank).standard_normal(size))
    if not (length := norm(vector)):
        return 0.0, vector
    basis = np.zeros((_MOST_STEPS, size))
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for step in range(_MOST_STEPS):
        basis[step] = vector / length
        vector, known = operator(basis[step]), basis[: step + 1]
        diagonal.append(0.0)
        # Orthogonalising twice keeps the basis orthogonal in spite of rounding.
        for _ in range(2):
            overlaps = comm.allreduce(known @ gram(vector))
            vector = vector - overlaps @ known
            diagonal[-1] += overlaps[-1]
        if not np.isfinite(length := norm(vector)):
            raise SolveError("the inf-sup constant is not finite; check the form and its norms")
        values, modes = eigh_tridiagonal(
            diagonal, off_diagonal, select="i", select_range=(step, step)
        )
        residual = length * abs(modes[-1, 0])
        tolerance = max(value for first, value in _TOLERANCES.items() if step + 1 >= first)
        if residual <= tolerance * values[0]:
            return float(values[0]), modes[:, 0] @ known
        off_diagonal.append(length)
    raise SolveError(f"the inf-sup constant has not converged after {_MOST_STEPS} Lanczos steps")
