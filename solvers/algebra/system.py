"""The linear system that every solver is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.declaration.problem import Problem

from .layout import Layout

# Lets a multiplier be eliminated first, as in an augmented Lagrangian. It is about the root of
# machine precision, so the error it makes and the rounding it causes are both small.
PENALTY = 1e-8


@dataclass(frozen=True)
class CoarseSpace:
    prolongation: PETSc.Mat
    near_nullspace: PETSc.NullSpace | None = None


class LinearSystem(ABC):
    """A problem's Jacobian, without its fixed unknowns and scaled to entries of order one.

    Arrays are this rank's part of a vector in the problem's `Layout`. Each named block is a
    range of this rank's rows, in the order of the levels that the system was built for.
    """

    blocks: dict[str, range]
    operator: PETSc.Mat
    preconditioning: PETSc.Mat

    def __init__(self, problem: Problem, varying: Sequence[bool] = ()) -> None:
        """`varying` says of each part whether its Jacobian changes from one iterate to the next."""
        self.problem, self.varies = problem, any(varying)
        self.comm = problem.mesh.comm
        self.layout = Layout(problem)

    @abstractmethod
    def assemble(self, rhs: np.ndarray) -> PETSc.Vec:
        """Make the matrices, and return `reduce(load)`, which may share their work."""

    @abstractmethod
    def reduce(self, rhs: np.ndarray) -> PETSc.Vec:
        """The right-hand side for a load on the problem's unknowns."""

    @abstractmethod
    def recover(self, solution: PETSc.Vec, rhs: np.ndarray) -> np.ndarray:
        """The problem's unknowns."""

    def forget_constant_parts(self) -> None:  # noqa: B027 (most systems keep nothing)
        """Drops whatever is kept of parts that do not vary, since their data have changed."""

    def coarse_space(self, names: Iterable[str]) -> CoarseSpace:
        raise NotImplementedError("only a hybridised system has coarse spaces")

    def rigid_motions(self, names: Sequence[str]) -> PETSc.NullSpace | None:
        """The motions that cost the block of these fields no energy, if they are known."""
        return None

    def cell_block_size(self, names: Sequence[str]) -> int | None:
        """The unknowns per cell of a block that couples no two cells."""
        return None

    def near_null_rhs(self) -> np.ndarray | None:
        """A uniform load on the second block, if the first does not yield to it.

        So it is in a sealed container, where the preconditioner is far too stiff for this one mode.
        """
        return None

    def rows(self, names: Iterable[str]) -> range:
        blocks = [self.blocks[name] for name in names]
        return range(blocks[0].start, blocks[-1].stop)
