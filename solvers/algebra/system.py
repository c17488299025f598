"""The linear system that every solver is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.declaration.problem import Problem

from .layout import Layout
from .symmetry import Symmetry

# Lets a multiplier be eliminated first, as in an augmented Lagrangian. It is about the root of
# machine precision, so the error it makes and the rounding it causes are both small.
PENALTY = 1e-8


@dataclass(frozen=True)
class CoarseSpace:
    """A coarse level for multigrid, with any motions on it that cost no energy."""

    prolongation: PETSc.Mat
    near_nullspace: PETSc.NullSpace | None = None


class LinearSystem(ABC):
    """A problem's Jacobian, without its fixed unknowns and scaled to entries of order one.

    Arrays are this rank's part of a vector in the problem's `Layout`, and PETSc's vectors are on
    the system's own scaled unknowns. Making one, and whatever takes or gives a vector, is
    collective.

    `blocks` has each field's range among this rank's rows, in the order of the levels that the
    system was built for. The Krylov method multiplies by `operator`, and the preconditioner is
    built from `preconditioning`. `symmetry` is that of the last matrices that were assembled.
    """

    blocks: dict[str, range]
    operator: PETSc.Mat
    preconditioning: PETSc.Mat
    exact = True  # whether one factorisation of `preconditioning` all but solves the system

    def __init__(self, problem: Problem, varying: Sequence[bool] = ()) -> None:
        """`varying` says of each part whether its Jacobian changes from one iterate to the next."""
        self.problem, self.varies = problem, any(varying)
        self.comm = problem.mesh.comm
        self.layout = Layout(problem)
        self.symmetry = Symmetry(bool(problem.hints.symmetric))

    @abstractmethod
    def assemble(self, rhs: np.ndarray) -> PETSc.Vec:
        """Makes the matrices, and returns `reduce(rhs)`, which may share their work."""

    @abstractmethod
    def reduce(self, rhs: np.ndarray) -> PETSc.Vec:
        """The system's right-hand side, from that of the problem's own equations."""

    @abstractmethod
    def recover(self, solution: PETSc.Vec, rhs: np.ndarray) -> np.ndarray:
        """The problem's unknowns, from the system's solution for `reduce(rhs)`."""

    def forget_constant_parts(self) -> None:  # noqa: B027 (most systems keep nothing)
        """Drops whatever is kept of parts that do not vary, since their data have changed."""

    def coarse_space(self, names: Iterable[str]) -> CoarseSpace:
        """The coarse level for the block of these fields. Collective."""
        raise NotImplementedError("only a hybridised system has coarse spaces")

    def lines(self, names: Sequence[str]) -> np.ndarray:
        """A mask of the rows of these fields' block that flat cells couple strongly. Collective."""
        raise NotImplementedError("only a hybridised system has lines")

    def lumped_schur_term(self) -> np.ndarray | None:
        """What the preconditioning matrix adds to its multipliers' diagonal, if it has any."""
        return None

    def inertial_laplacian(self, names: Sequence[str]) -> PETSc.Mat | None:
        """The scaled `StiffMode.inertial`, if these fields are a mode that has it. Collective."""
        return None

    def rigid_motions(self, names: Sequence[str]) -> PETSc.NullSpace | None:
        """The motions that cost the block of these fields no energy, if they are known."""
        return None

    def cell_block_size(self, names: Sequence[str]) -> int | None:
        """The unknowns per cell in the block of these fields, or None if it couples cells."""
        return None

    def near_null_rhs(self) -> np.ndarray | None:
        """A right-hand side on the second block that excites a nearly singular mode, if any.

        An example is a uniform pressure in a sealed container: the first block does not yield to
        it, and the preconditioner is far too stiff for that one mode. Collective.
        """
        return None

    def rows(self, names: Iterable[str]) -> range:
        """This rank's rows of some fields, which must be consecutive in the system."""
        blocks = [self.blocks[name] for name in names]
        return range(blocks[0].start, blocks[-1].stop)
