"""A mean-value constraint that fixes a problem's free mode, without a row of its own.

A multiplier for the constraint would only take up the part of the load that has no solution.
So that part is removed, the solver finds any solution, and the mode is added to suit the mean.
"""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from threefold.problems.fem.integrals import integrals

from .layout import Layout, flat


def free_mode(layout: Layout) -> np.ndarray:
    mode = np.zeros(layout.size)
    for place in layout.places:
        if (value := place.part.free_mode.get(place.field.name)) is not None:
            mode[place.first_space] = flat(fd.Function(place.field.spaces[0]).interpolate(value))
    return mode


def strongest(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """A mask of the one largest value on any rank."""
    _, owner = comm.allreduce((values.max(initial=-np.inf), comm.rank), op=MPI.MAXLOC)
    mask = np.zeros(len(values), dtype=bool)
    if comm.rank == owner:
        mask[values.argmax()] = True
    return mask


def place_to_pin(comm: MPI.Comm, weights: np.ndarray) -> np.ndarray:
    """A mask of one of the largest weights: of equal ones, the middle one.

    A mesh's numbering tends to start at a corner. A pin where the solution is singular shifts it
    by a large multiple of the free mode, and that costs digits.
    """
    (ties,) = np.nonzero(weights >= (1 - 1e-6) * weights.max(initial=0))
    candidate = np.zeros(len(weights), dtype=bool)
    if len(ties):  # a rank may have no unknowns
        candidate[ties[len(ties) // 2]] = True
    return strongest(comm, weights * candidate)


class Gauge:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._comm = layout, layout.problem.mesh.comm
        self._mode, self._gradient = free_mode(layout), np.zeros(layout.size)
        for part, own in zip(layout.problem.parts, layout.split(self._gradient), strict=True):
            if part.zero_mean is not None:
                self._part, integral = part, part.zero_mean * fd.dx
                own[:] = flat(fd.assemble(fd.derivative(integral, part.unknowns.solution)))
        self._slope = self._comm.allreduce(self._mode @ self._gradient)

    def make_solvable(self, load: np.ndarray) -> None:
        load -= self._comm.allreduce(self._mode @ load) / self._slope * self._gradient

    def fix(self) -> None:
        (integral,) = integrals(self._part.mesh, [self._part.zero_mean], self._part.quadrature)
        self._layout.write(self._layout.read() - integral / self._slope * self._mode)
