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
    library.factorise.argtypes = [*sizes, integers, integers, reals, reals, integers, reals]
    library.solve.argtypes = [*sizes, reals, integers, reals]
    return library


class CellFactors:
    """The LU factors of the rows and columns `chosen` of each of `matrices`, (cell, row, column).

    For each row of that block, `field_starts` gives the first row of its field. `least_pivots` has
    each column's smallest pivot, which is about one if the block is well conditioned. A singular
    block gives infinities, and so fails the global solve on every rank.
    """

    def __init__(self, matrices: np.ndarray, chosen: np.ndarray, field_starts: np.ndarray) -> None:
        (cells, size, _), n = matrices.shape, len(chosen)
        self._factors = np.empty((cells, n, n))
        self._pivot_rows = np.empty((cells, n), dtype=np.intc)
        self.least_pivots = np.full(n, np.inf)
        block = chosen.astype(np.intc), field_starts.astype(np.intc)
        results = self._factors, self._pivot_rows, self.least_pivots
        compiled().factorise(cells, n, size, *block, matrices, *results)

    def solve_in_place(self, columns: np.ndarray) -> np.ndarray:
        """Overwrites right-hand sides, (cell, row, column), with solutions, and returns them."""
        if columns.shape[:2] != self._pivot_rows.shape:
            raise ValueError("the right-hand sides do not fit the matrices")
        compiled().solve(*columns.shape, self._factors, self._pivot_rows, columns)
        return columns
