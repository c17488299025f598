"""Factorises stacks of cell matrices with cell_factors.c, compiled and cached as any kernel is.

The notation is that of condensation.py.
"""

import ctypes
import weakref
from functools import cache
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.ctypeslib import ndpointer
from pyop2.compilation import load


class CellNumbering(ctypes.Structure):
    """Numbers a cell's unknowns: the local ones, the traces, the kept ones, and the border's.

    `local` and `kept` are rows of the cell's matrix, and between them have all. Each trace joins
    the local unknown in `facet_dofs`. `field_starts` has the first local unknown of each one's
    field.
    """

    _fields_ = (
        *((name, ctypes.c_int) for name in ("local", "total", "size", "border")),
        *((name, ctypes.c_void_p) for name in ("rows", "unknowns", "partners", "field_starts")),
    )

    def __init__(
        self,
        local: np.ndarray,
        field_starts: np.ndarray,
        facet_dofs: np.ndarray,
        kept: np.ndarray,
        border: int,
    ) -> None:
        rows = np.r_[local, np.full(len(facet_dofs), -1), kept, np.full(border, -1)]
        partners, traces = np.full(len(rows), -1), len(local) + np.arange(len(facet_dofs))
        partners[facet_dofs], partners[traces] = traces, facet_dofs
        unknowns = np.argsort(rows)[len(facet_dofs) + border :]
        self._arrays = [each.astype(np.intc) for each in (rows, unknowns, partners, field_starts)]
        addresses = (each.ctypes.data for each in self._arrays)
        super().__init__(len(local), len(rows), len(unknowns), border, *addresses)


@cache
def compiled() -> ctypes.CDLL:
    """The library of cell_factors.c. The first call compiles it, and is collective."""
    library = load(Path(__file__).with_suffix(".c").read_text(), "c", comm=MPI.COMM_WORLD)
    reals, indices = (ndpointer(kind, flags="C_CONTIGUOUS") for kind in (np.float64, np.int64))
    numbering, address = ctypes.POINTER(CellNumbering), ctypes.c_void_p
    library.factorise.argtypes = [numbering, ctypes.c_long, reals, reals, reals, address, reals]
    library.factorise.restype = address
    for each in (library.forward, library.backward):
        each.argtypes = [numbering, address, indices, reals, reals]
    library.release.argtypes = library.release_lower.argtypes = [address]
    return library


class CellFactors:
    """The factors of some cells' `matrices`, (cell, row, column), with their traces and a border.

    `border`, (cell, row, unknown), has the last unknowns' columns, which are also their rows.
    `corner`, (cell,), is their entry on the diagonal. If `complements` is given, full of zeros, it
    gets each cell's D - C A^-1 B on its interface unknowns. Without it, C is left out.

    `least_pivots` has each local unknown's smallest pivot, which is about one if A is well
    conditioned. A singular A gives infinities, and so fails the global solve on every rank.
    """

    def __init__(
        self,
        numbering: CellNumbering,
        matrices: np.ndarray,
        border: np.ndarray,
        corner: np.ndarray,
        complements: np.ndarray | None,
    ) -> None:
        self._numbering, self._has_lower = numbering, True
        self._shape = len(matrices), numbering.total - numbering.local
        self.least_pivots = np.full(numbering.local, np.finfo(float).max)
        results = None if complements is None else complements.ctypes.data, self.least_pivots
        self._list = compiled().factorise(
            numbering, len(matrices), matrices, border, corner, *results
        )
        if not self._list:
            raise MemoryError("there is no memory for the cells' factors")
        weakref.finalize(self, compiled().release, self._list)

    def forward(self, rhs: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Returns C A^-1 r as (cell, interface unknown), for r = rhs[indices], and remembers r."""
        assert self._has_lower
        condensed = np.empty(self._shape)
        compiled().forward(self._numbering, self._list, indices, rhs, condensed)
        return condensed

    def backward(self, on_interface: np.ndarray, indices: np.ndarray, result: np.ndarray) -> None:
        """Sets result[indices] to A^-1 (r - B y), from y as (cell, interface unknown)."""
        compiled().backward(self._numbering, self._list, indices, on_interface, result)

    def keep_only_backward(self) -> None:
        """Frees the half of the factors that only another right-hand side would need."""
        compiled().release_lower(self._list)
        self._has_lower = False
