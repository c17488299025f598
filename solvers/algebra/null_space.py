"""What a solve needs if the Jacobian is singular, as when a pressure has no given level.

A multiplier for the zero mean would only take up the part of the load that has no solution.
So that part is removed, the solver finds any solution, and the mode is added afterwards.
"""

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.algorithms import extract_coefficients

from threefold.problems.declaration.constraints import Constraint, NullMode
from threefold.problems.support.parallel import global_argmax

from .layout import Layout, flat


def mode_vector(layout: Layout, constraint: Constraint | None) -> np.ndarray:
    """This rank's coefficients of a constraint's mode, or zeros if there is none. Collective."""
    values, mode = np.zeros(layout.size), (constraint and constraint.mode) or {}
    for entry in layout.fields:
        if (value := mode.get(entry.field.name)) is not None:
            values[entry.first_space] = flat(fd.Function(entry.field.spaces[0]).interpolate(value))
    return values


def pin_mask(comm: MPI.Comm, weights: np.ndarray) -> np.ndarray:
    """A mask of the one unknown at which to pin a null mode: one of largest weight. Collective.

    Of equal weights it takes the middle one, since a mesh's numbering tends to start at a corner. A
    pin where the solution is singular shifts it by a large multiple of the null mode, and that
    costs digits.
    """
    (ties,) = np.nonzero(weights >= (1 - 1e-6) * weights.max(initial=0))
    candidate = np.zeros(len(weights), dtype=bool)
    if len(ties):  # a rank may have no unknowns
        candidate[ties[len(ties) // 2]] = True
    return global_argmax(comm, weights * candidate)


class NullSpace:
    """A problem's null mode as a vector, `mode`. All methods are collective."""

    def __init__(self, layout: Layout, null: NullMode) -> None:
        self._comm = layout.problem.mesh.comm
        self.mode = mode_vector(layout, null)
        # The derivative, by the unknowns, of the integral that must be zero.
        self._gradient = np.zeros(layout.size)
        for part, own in zip(layout.problem.parts, layout.split(self._gradient), strict=True):
            if (solution := part.unknowns.solution) in extract_coefficients(null.integrand):
                own[:] = flat(
                    fd.assemble(fd.derivative(null.integrand * part.geometry.dx(), solution))
                )
        self._slope = self._comm.allreduce(self.mode @ self._gradient)

    def make_solvable(self, rhs: np.ndarray) -> None:
        """Removes from `rhs`, in place, what a multiplier for the zero mean would take up."""
        rhs -= self._comm.allreduce(self.mode @ rhs) / self._slope * self._gradient
