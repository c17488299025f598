"""Products, shells and other small operations on PETSc's matrices. All are collective."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.support.parallel import distributed, own_rows


def matvec(matrix: PETSc.Mat, values: np.ndarray, transpose: bool = False) -> np.ndarray:
    """The product of a matrix, or its transpose, with a vector. Arrays are this rank's part."""
    right, left = matrix.createVecs()
    if transpose:
        return _applied(matrix.multTranspose, values, left, right)
    return _applied(matrix.mult, values, right, left)


def solved(ksp: PETSc.KSP, rhs: np.ndarray) -> np.ndarray:
    """What an inner solver gives for `rhs`, converged or not. Arrays are this rank's part."""
    return _applied(ksp.solve, rhs, *ksp.getOperators()[1].createVecs())


def _applied(
    operation: Callable[[PETSc.Vec, PETSc.Vec], None],
    values: np.ndarray,
    source: PETSc.Vec,
    target: PETSc.Vec,
) -> np.ndarray:
    """Applies an operation to `values` by way of two work vectors, which it then destroys."""
    source.array[:] = values.ravel()
    operation(source, target)
    result = target.array_r.copy()
    source.destroy()
    target.destroy()
    return result


def vector_like(matrix: PETSc.Mat, values: np.ndarray) -> PETSc.Vec:
    """A vector that `matrix` can multiply, with `values` as this rank's part."""
    vector = matrix.createVecRight()
    vector.array[:] = values
    return vector


def without_workspace(product: PETSc.Mat) -> PETSc.Mat:
    """Destroys a matrix product and returns a copy, to free a workspace as large as the product."""
    matrix = product.copy()
    product.destroy()
    return matrix


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """Destroys a square matrix and returns a copy without its zeros, which would fill a factor."""
    rows, comm = own_rows(matrix), matrix.comm.tompi4py()
    matrix.destroy()
    rows.eliminate_zeros()
    return distributed(comm, rows, rows.shape[0])


def add_to_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    """Adds this rank's `values` to the diagonal, even where the matrix has no entry yet."""
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(vector_like(matrix, values), PETSc.InsertMode.ADD_VALUES)


def galerkin_product(matrix: PETSc.Mat, basis: PETSc.Mat, dense: Sequence[range]) -> PETSc.Mat:
    """The matrix P' A P, where A is `matrix` and P is `basis`.

    `dense` has this rank's columns of P that are full, such as a global constant's. PETSc takes
    quadratic time to make the product's rows for those, so they are made as columns and transposed.
    """
    if not dense:
        return without_workspace(matrix.ptap(basis))
    comm, count = basis.comm.tompi4py(), basis.getLocalSize()[1]
    full = basis.copy()
    full.diagonalScale(R=vector_like(basis, np.isin(np.arange(count), [*chain(*dense)])))
    sparse_rows = own_rows(basis) - own_rows(full)  # subtracting drops the zeros
    full.destroy()
    sparse, full = (
        distributed(comm, r, count) for r in (sparse_rows, own_rows(basis) - sparse_rows)
    )
    product = without_workspace(matrix.ptap(sparse))
    # With P = S + F, what remains is the columns P' A F and the rows (S' A' F)'.
    a_full, at_full = matrix.matMult(full), matrix.transposeMatMult(full)
    columns, transposed_rows = basis.transposeMatMult(a_full), sparse.transposeMatMult(at_full)
    rows = transposed_rows.transpose(PETSc.Mat())
    for border in (columns, rows):
        product.axpy(1.0, border, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    for each in (sparse, full, a_full, at_full, columns, transposed_rows, rows):
        each.destroy()
    return product


def residual_of(matrix: PETSc.Mat, solution: PETSc.Vec, rhs: PETSc.Vec) -> PETSc.Vec:
    """A new vector, rhs - matrix solution."""
    residual = rhs.duplicate()
    matrix.mult(solution, residual)
    residual.aypx(-1.0, rhs)
    return residual


def index_set(matrix: PETSc.Mat, rows: range | np.ndarray) -> PETSc.IS:
    """The index set, in the global numbering, of some of this rank's rows of `matrix`."""
    first = matrix.getOwnershipRange()[0]
    if isinstance(rows, range):
        return PETSc.IS().createStride(len(rows), first + rows.start, 1, comm=matrix.comm)
    return PETSc.IS().createGeneral(first + rows.astype(PETSc.IntType), comm=matrix.comm)


class _Shifted:
    """The action of a matrix plus a diagonal, less v v', without a second copy of the matrix."""

    def __init__(self, matrix: PETSc.Mat, diagonal: np.ndarray, v: PETSc.Vec | None) -> None:
        self.matrix, self.v = matrix, v
        self.rows = np.flatnonzero(diagonal)
        self.values = diagonal[self.rows]

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.matrix.mult(x, y)
        y.array[self.rows] += self.values * x.array_r[self.rows]
        if self.v is not None:
            y.axpy(-self.v.dot(x), self.v)


def shell(like: PETSc.Mat, action: object) -> PETSc.Mat:
    """A matrix of the sizes of `like` that multiplies by `action.mult`."""
    matrix = PETSc.Mat().createPython(like.getSizes(), action, like.comm)
    matrix.setUp()
    return matrix


def shifted(matrix: PETSc.Mat, diagonal: np.ndarray, v: PETSc.Vec | None) -> PETSc.Mat:
    """A shell for matrix + diag(diagonal) - v v'. It follows later changes to `matrix`."""
    return shell(matrix, _Shifted(matrix, diagonal, v))


@contextmanager
def assembled(array: PETSc.Mat | PETSc.Vec) -> Iterator[PETSc.Mat | PETSc.Vec]:
    """Gives a matrix or vector in a form that PETSc can write to a file.

    A `shifted` matrix is assembled for the while, without its dense term v v'. Anything else is
    given as it is.
    """
    if array.getType() != "python":
        yield array
        return
    parts = array.getPythonContext()
    matrix, diagonal = parts.matrix.copy(), parts.matrix.getDiagonal()
    diagonal.array[parts.rows] += parts.values
    matrix.setDiagonal(diagonal)
    yield matrix
    matrix.destroy()
    diagonal.destroy()
