"""Factorises stacks of cell matrices with cell_factors.c, compiled and cached as any kernel is."""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.ctypeslib import ndpointer
from pyop2.compilation import load


@cache
def compiled() -> ctypes.CDLL:
    """The library of cell_factors.c. The first call compiles it, and is collective."""
    library = load(Path(__file__).with_suffix(".c").read_text(), "c", comm=MPI.COMM_WORLD)
    reals, integers = (ndpointer(kind, flags="C_CONTIGUOUS") for kind in (np.float64, np.intc))
    sizes = [ctypes.c_int] * 3
    library.factorise.argtypes = [*sizes, integers, reals, reals, integers]
    library.solve.argtypes = [*sizes, reals, integers, reals]
    return library


class CellFactors:
    """The LU factors of the leading block of each of `matrices`, (cell, row, column).

    The block has a row for each entry of `field_starts`, which gives the first row of that row's
    field. A singular block gives infinities, and so fails the global solve on every rank.
    """

    def __init__(self, matrices: np.ndarray, field_starts: np.ndarray) -> None:
        cells, size = matrices.shape[:2]
        n = len(field_starts)
        self._factors = np.empty((cells, n, n))
        self._pivot_rows = np.empty((cells, n), dtype=np.intc)
        compiled().factorise(
            cells, n, size, field_starts, matrices, self._factors, self._pivot_rows
        )

    def solve_in_place(self, columns: np.ndarray) -> np.ndarray:
        """Overwrites right-hand sides, (cell, row, column), with solutions, and returns them."""
        if columns.shape[:2] != self._pivot_rows.shape:
            raise ValueError("the right-hand sides do not fit the matrices")
        compiled().solve(*columns.shape, self._factors, self._pivot_rows, columns)
        return columns
