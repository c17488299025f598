"""What a problem tells the solvers of its structure. No hint changes the discrete solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from ufl import Form
from ufl.core.expr import Expr

if TYPE_CHECKING:
    from .problem import Problem

# A saddle-point level has two named blocks, of which the first is eliminated.
# A block is a list of fields, or a further level. The names become PETSc's prefixes.
Levels: TypeAlias = Mapping[str, "Levels | Sequence[str]"]
Block: TypeAlias = Levels | Sequence[str]
# Takes points (point, axis) to the motions that cost no energy: field -> (motion, point, entry).
NearNullSpace: TypeAlias = Callable[[np.ndarray], dict[str, np.ndarray]]


def fields_of(block: Block) -> list[str]:
    """All the fields of a block, in the order in which they are eliminated."""
    if isinstance(block, Mapping):
        return [name for part in block.values() for name in fields_of(part)]
    return list(block)


def leaves_of(block: Block) -> list[list[str]]:
    """The fields of each block that is not split further."""
    if isinstance(block, Mapping):
        return [leaf for part in block.values() for leaf in leaves_of(part)]
    return [list(block)]


def block_names(blocks: Sequence[Sequence[str]]) -> dict[str, Sequence[str]]:
    """Names each block after all its fields."""
    named: dict[str, Sequence[str]] = {}
    for block in blocks:
        name = "_".join(block)
        while name.lower() in map(str.lower, named):  # as for the fields a_b, a and b
            name += "_rest"
        named[name] = block
    return named


@dataclass(frozen=True)
class StiffMode:
    """A term (P m(trial), P m(test)) / compliance in the Jacobian, P projecting on each cell.

    A nearly incompressible material has one, with m the trace of the strain. Where it is large, the
    hybridised system is only well conditioned if P m / compliance, a pressure, is an unknown of its
    own. The cell's mean is enough for that; multigrid does better with more.
    """

    name: str
    degree: int  # the highest that is worth projecting on
    measure: Expr  # m(test)
    compliance: Expr
    # The compliance of the rest of the problem to that unknown, to within a modest factor.
    surrounding_compliance: Expr
    # The unknown is a pure multiplier: a cell's matrix is singular while it has the term.
    incompressible: bool = False
    # If the material is not known: a field, and a constant value of it. Both compliances are then
    # in units of the modulus that each cell's matrix shows for that value, and have its sign.
    gauge: tuple[str, np.ndarray] | None = None
    # In a fluid with inertia, gives what the rest of the problem is like to a smooth pressure: a
    # Laplacian on the cells' constants. It gives None while the problem is steady.
    inertial: Callable[[], Form | None] | None = None


@dataclass(frozen=True)
class Hybridisation:
    """The system that hybridising leaves: the pairs' traces, continuous fields and a stiff mode."""

    levels: Block
    stiff_mode: StiffMode | None = None  # of the first part
    rigid_motions: NearNullSpace | None = None
    # Scalar traces whose coarse space should be continuous and linear, as on flat cells.
    smooth: Sequence[str] = ()
    # The `schur_term`, lumped, where it is on fields that are not eliminated.
    lumped_schur_term: Form | None = None
    # The traces' own blocks are not symmetric, as under convection, so their smoother must not be.
    unsymmetric_blocks: bool = False
    # Fields that multigrid is not known to suit, so that their block is factorised.
    factorised: Sequence[str] = ()
    # The order in which a cell's fields are eliminated, if it is not that of the unknowns.
    order: Sequence[str] = ()
    # The null mode does not move the stiff mode, so one cell's matrix is made to resist it.
    pinned: bool = False

    def is_cell_local(self, names: Sequence[str]) -> bool:
        """Whether the block of these unknowns couples no two cells."""
        return self.stiff_mode is not None and list(names) == [self.stiff_mode.name]


@dataclass(frozen=True)
class Preconditioner:
    """A bilinear form on the first part that is equivalent to the Jacobian, as a Riesz map is."""

    form: Form
    blocks: Sequence[Sequence[str]]  # the fields of its diagonal blocks, between which it is zero

    @property
    def fields(self) -> list[str]:
        return [name for block in self.blocks for name in block]


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Only `levels` is needed for `lu` and `schur`.

    `riesz` needs a `preconditioner`, and `direct` and `iterative` a `hybridisation`.
    """

    levels: Block
    hybridisation: Hybridisation | None = None
    preconditioner: Preconditioner | None = None
    # None leaves it to the solvers to find out, and to weight the equations if that makes it so.
    symmetric: bool | None = False
    # The coefficients differ so much from place to place that one solve loses digits.
    ill_conditioned: bool = False
    # What eliminating the outermost level's first block adds to its second, roughly and with either
    # sign. It is a bilinear form on the first part.
    schur_term: Form | None = None
    approximated: Sequence[str] = ()  # the fields of the `schur_term`, if `pivoting`
    # The blocks may be neither definite nor quasi-definite, so their factorisations must pivot.
    pivoting: bool = False
    # With `pivoting`, the fields that `schur` inverts cell by cell. Without it, all that can be.
    diagonal: Sequence[str] = ()
    # The iteration to use even if the equations happen to be linear: "newton" or "picard".
    method: str | None = None
    # The linear problems, for some fields each, that one step of "picard" solves in turn. Only
    # their Jacobians are used.
    fixed_point: Callable[[], Mapping[str, "Problem"]] | None = None
    # What to try if the iteration fails, where the problem knows better than the method. It is told
    # the largest share of the data that was solved for, while the unknowns hold that solution.
    advice: Callable[[float], str] | None = None

    @property
    def hybridised(self) -> Hybridisation:
        """The `hybridisation`, for code that is only reached if there is one."""
        assert self.hybridisation
        return self.hybridisation
