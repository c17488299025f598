"""Gives PETSc's two-level multigrid what its options cannot. All is collective."""

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere
from threefold.solvers.algebra.matrices import index_set, vector_like, without_workspace
from threefold.solvers.algebra.system import CoarseSpace


def add_coarse_level(pc: PETSc.PC, coarse: CoarseSpace) -> None:
    """Gives a two-level multigrid its prolongation and its Galerkin coarse matrix."""
    if pc.getMGLevels() != 2:
        raise InputError(
            f"-{pc.getOptionsPrefix()}pc_mg_levels must be 2; deeper levels belong to mg_coarse_"
        )
    matrix = without_workspace(pc.getOperators()[1].ptap(coarse.prolongation))
    # Fixed facets can hide a vertex, or a combination of vertices, from the fine level.
    diagonal = matrix.getDiagonal()
    diagonal.array[:] = np.where(diagonal.array == 0, 1, diagonal.array * (1 + 1e-13))
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)
    if coarse.near_nullspace is not None:
        matrix.setNearNullSpace(coarse.near_nullspace)
    pc.setMGInterpolation(1, coarse.prolongation)
    if len(set(coarse.prolongation.getSize())) == 1:
        # PETSc tells the coarse side from the fine by its size, and here cannot.
        pc.setMGRestriction(1, coarse.prolongation.transpose(PETSc.Mat()))
        pc.setMGRScale(1, vector_like(matrix, np.ones_like(diagonal.array)))
    pc.getMGCoarseSolve().setOperators(matrix)


def smooth_by_lines(pc: PETSc.PC, lines: np.ndarray) -> PETSc.PC:
    """Makes the smoother of a multigrid that is set up solve for the rows in `lines` together.

    Returns that solver, whose options begin with mg_lines_. The other rows keep the smoother that
    the options give. The two take turns, as in a block Gauss-Seidel sweep.
    """
    smoother, matrix = pc.getMGSmoother(1), pc.getOperators()[1]
    split = PETSc.PC().create(pc.comm)
    split.setOperators(matrix)
    if anywhere(pc.comm.tompi4py(), ~lines):
        split.setType("fieldsplit")
        split.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        for name, mask in (("lines", lines), ("others", ~lines)):
            split.setFieldSplitIS((name, index_set(matrix, np.flatnonzero(mask))))
        split.setUp()
        solvers = [each.getPC() for each in split.getFieldSplitSubKSP()]
    else:
        solvers = [split]
    for solver, name in zip(solvers, ("mg_lines_", "mg_levels_"), strict=False):
        solver.setOptionsPrefix((pc.getOptionsPrefix() or "") + name)
        solver.setFromOptions()
        solver.setUp()
    smoother.setPC(split)
    return solvers[0]
