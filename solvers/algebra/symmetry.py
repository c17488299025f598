"""Finds the factor for each field's equations that makes a matrix symmetric, if any does.

A user's equations may have either sign, or lack the time step that would make a coupling symmetric.
MINRES, Cholesky's factorisation and the smoothers all need that put right.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from .matrices import matvec, vector_like

# Two blocks that are more alike than this are taken to be transposes but for a factor.
_ALIKE = 0.5
_ROUNDING = 1e-13  # a block of a scaled matrix that is smaller is taken to be zero


@dataclass(frozen=True)
class Symmetry:
    """What is known of a system's symmetry."""

    whole: bool
    unsymmetric: frozenset[str] = frozenset()  # fields whose own block is not symmetric


def symmetrise(
    matrix: PETSc.Mat, blocks: Mapping[str, range], tolerance: float
) -> tuple[np.ndarray, Symmetry]:
    """Multiplies a scaled matrix by factors on the left, and by 1 / |factors| on the right.

    `blocks` has this rank's rows of each field. Returns this rank's factors, and the symmetry that
    they leave, to within `tolerance`. The first field's diagonal becomes positive. Collective.
    """
    comm, rows = matrix.comm.tompi4py(), [slice(b.start, b.stop) for b in blocks.values()]
    diagonal = matrix.getDiagonal().array
    noise = np.random.default_rng(comm.rank).choice([-1.0, 1.0], len(diagonal))
    # With a = (A x)_f and b = (A' x)_f for an x in the field g: a.a, b.b and a.b, as (f, g).
    products = np.zeros((3, len(rows), len(rows)))
    for column, own in enumerate(rows):
        x = np.zeros_like(noise)
        x[own] = noise[own]
        a, b = matvec(matrix, x), matvec(matrix, x, transpose=True)
        products[:, :, column] = np.transpose(
            [[a[r] @ a[r], b[r] @ b[r], a[r] @ b[r]] for r in rows]
        )
    counts, sums = comm.allreduce(np.array([[len(noise[r]), diagonal[r].sum()] for r in rows])).T
    weights = _weights(comm.allreduce(products), counts, np.where(sums < 0, -1.0, 1.0))

    factors = np.ones_like(noise)
    for own, weight in zip(rows, weights, strict=True):
        factors[own] = np.sign(weight) * abs(weight) ** 0.5
    matrix.diagonalScale(vector_like(matrix, factors), vector_like(matrix, 1 / abs(factors)))
    image = matvec(matrix, noise)
    skew = image - matvec(matrix, noise, transpose=True)
    misses, sizes = comm.allreduce(np.array([[v[r] @ v[r] for r in rows] for v in (skew, image)]))
    whole = bool(np.all(misses <= tolerance**2 * sizes))
    # These sums cancel, so they cannot show less than the root of the rounding.
    aa, bb, ab = map(np.diag, comm.allreduce(products))
    lopsided = aa + bb - 2 * ab > 1e-10 * aa
    return factors, Symmetry(whole, frozenset(np.array(list(blocks))[lopsided].tolist()))


def _weights(products: np.ndarray, counts: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The w for which w_f A_fg is most like the transpose of w_g A_gf.

    They spread from the first field along the couplings that are most nearly transposes. A field
    that none reaches gets its entry of `signs`. `counts` has the number of each field's unknowns.
    """
    aa, bb, ab = products
    sizes = np.sqrt(aa * bb)
    coupled = sizes > _ROUNDING**2 * counts[:, None]
    likeness = np.divide(abs(ab), sizes, out=np.zeros_like(ab), where=coupled)
    weights = np.zeros(len(counts))
    while (left := weights == 0).any():
        reach = likeness * np.outer(left, ~left)
        f, g = np.unravel_index(reach.argmax(), reach.shape)
        if reach[f, g] > _ALIKE:
            weights[f] = weights[g] * np.sign(ab[f, g]) * np.sqrt(bb[f, g] / aa[f, g])
        else:
            weights[left.argmax()] = signs[left.argmax()]
    return weights
