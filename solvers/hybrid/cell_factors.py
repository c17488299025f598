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
    """Every rank must make the first call together."""
    library = load(Path(__file__).with_suffix(".c").read_text(), "c", comm=MPI.COMM_WORLD)
    reals, integers = (ndpointer(kind, flags="C_CONTIGUOUS") for kind in (np.float64, np.intc))
    sizes = [ctypes.c_int] * 3
    library.factorise.argtypes = [*sizes, integers, reals, reals, integers]
    library.solve.argtypes = [*sizes, reals, integers, reals]
    return library


class CellFactors:
    """Of each matrix's leading block, which has a row for each entry of `field_starts`.

    A singular block gives infinities, and so fails the global solve on every rank.
    """

    def __init__(self, matrices: np.ndarray, field_starts: np.ndarray) -> None:
        cells, size, n = *matrices.shape[:2], len(field_starts)
        self._factors, self._swaps = np.empty((cells, n, n)), np.empty((cells, n), dtype=np.intc)
        compiled().factorise(cells, n, size, field_starts, matrices, self._factors, self._swaps)

    def solve_in_place(self, columns: np.ndarray) -> np.ndarray:
        """For right-hand sides (cell, row, column)."""
        if columns.shape[:2] != self._swaps.shape:
            raise ValueError("the right-hand sides do not fit the matrices")
        compiled().solve(*columns.shape, self._factors, self._swaps, columns)
        return columns
