"""What a problem declares. Every solver works from this alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.mesh.quadrature import Rule

# A saddle-point level has two named blocks, of which the first is eliminated.
# A block is a list of fields, or a further level.
Levels: TypeAlias = Mapping[str, "Levels | Sequence[str]"]


def fields_of(block: Levels | Sequence[str]) -> list[str]:
    if isinstance(block, Mapping):
        return [name for part in block.values() for name in fields_of(part)]
    return list(block)


@dataclass(frozen=True)
class StiffMode:
    """A term (P m(trial), P m(test)) / compliance in the Jacobian, P projecting on each cell.

    Where it is large, the hybridised system is only well conditioned if P m / compliance is an
    unknown of its own. The cell's mean is enough for that; multigrid does better with more.
    """

    name: str
    degree: int  # the highest that is worth projecting on
    measure: Expr  # m(test)
    compliance: Expr
    # The compliance of the rest of the problem to that unknown, to within a modest factor.
    surrounding_compliance: Expr
    # The unknown is a pure multiplier: a cell's matrix is singular while it has the term.
    incompressible: bool = False


@dataclass(frozen=True)
class Reduction:
    """The system left by hybridising: pairs' traces, continuous fields and the stiff mode."""

    levels: Levels | Sequence[str]
    stiff_mode: StiffMode | None = None
    # Points -> the motions that cost no energy, as field -> (motion, point, component).
    rigid_motions: Callable[[np.ndarray], dict[str, np.ndarray]] | None = None
    # Scalar traces whose coarse space should be continuous and linear, as on flat cells.
    smooth: Sequence[str] = ()
    # The problem's `schur_term`, lumped, where it is on fields that are not eliminated.
    lumped_schur_term: Form | None = None

    def is_cell_local(self, names: Sequence[str]) -> bool:
        """Whether the block of these unknowns couples no two cells."""
        return self.stiff_mode is not None and list(names) == [self.stiff_mode.name]


@dataclass(frozen=True)
class Evolution:
    """The residual holds (stored - history) / step in place of d(stored)/dt."""

    stored: Expr
    history: fd.Function
    step: fd.Constant


@dataclass(frozen=True)
class Control:
    """A number in a linear problem's data that is not given, such as a rigid plate's travel.

    It takes the `value` at which `total`, which is affine in the unknowns, equals `target`.
    """

    value: fd.Constant
    large: float  # beside any value that it will take
    total: Callable[[], float]
    target: fd.Constant


@dataclass(frozen=True)
class Balance:
    """A conservation law that holds in every cell, with the size of its terms."""

    defect: Expr
    size: Expr


@dataclass(frozen=True, kw_only=True)
class Part:
    """What lives on one mesh. The equations are `residual` + `load` + the pairs' data = 0."""

    mesh: fd.MeshGeometry
    unknowns: Unknowns
    residual: Form
    load: Form | None = None  # terms without unknowns, which a solve assembles only once
    constant: bool = False  # its Jacobian never changes, though the other parts' do
    pairs: Sequence[Pair] = ()
    quadrature: Rule  # for terms that are not polynomial
    outputs: Mapping[str, Expr] = field(default_factory=dict)  # with their physical signs
    # In 2D, takes the outputs to the zz entry of each tensor among them where that is not zero.
    out_of_plane: Callable[[Mapping[str, Expr]], Mapping[str, Expr]] = lambda outputs: {}
    balances: Mapping[str, Balance] = field(default_factory=dict)
    # What eliminating the outermost level's first block adds to its second, roughly.
    schur_term: Form | None = None
    # Constants that can be added to some fields, all at once, without changing the residual,
    free_mode: Mapping[str, Expr] = field(default_factory=dict)
    # and, in one part, what fixes them by having a zero mean.
    zero_mean: Expr | None = None

    @cached_property
    def jacobian(self) -> Form:
        return fd.derivative(self.residual, self.unknowns.solution)


@dataclass(frozen=True, kw_only=True)
class Problem(Part):
    """A part, with any others that it is `coupled` to, and the structure of the whole.

    Parts meet in fields that have the same name and are sought in the same coarse subspace.
    """

    coupled: Sequence[Part] = ()
    levels: Levels | Sequence[str]
    reduction: Reduction = field(default_factory=lambda: Reduction(levels=()))
    # The fields of a plain form that `schur` inverts cell by cell.
    diagonal: Sequence[str] = ()
    symmetric: bool = False
    # Its coefficients differ so much from place to place that one solve loses digits.
    ill_conditioned: bool = False
    evolution: Evolution | None = None
    controls: Sequence[Control] = ()
    # If it is nonlinear, the method that suits it: "newton" or "picard".
    iteration: str | None = None
    # What to try if that fails, where the problem knows better than the method. It is told the
    # largest share of the data that was solved for, while the unknowns hold that solution.
    advice: Callable[[float], str] | None = None
    # The linear problems, for some fields each, that one step of "picard" solves in turn. Only
    # their Jacobians are used; one whose coefficients change with the iterate is nonlinear too.
    fixed_point: Callable[[], Mapping[str, "Problem"]] | None = None
    # Assembles to each cell's squared error indicator.
    indicators: Callable[[], Form] | None = None

    @property
    def plain(self) -> bool:
        """Without a reduction any UFL will do, but it cannot be hybridised."""
        return not self.reduction.levels

    @property
    def parts(self) -> Sequence[Part]:
        return [self, *self.coupled]

    @property
    def fields(self) -> dict[str, Field]:
        return {field.name: field for part in self.parts for field in part.unknowns}

    def is_cell_local(self, names: Sequence[str]) -> bool:
        """Whether these are one field that shares no degree of freedom between cells."""
        return len(names) == 1 and self.fields[names[0]].cell_local

    @property
    def dimension(self) -> int:
        """The number of unknowns."""
        return sum(field.dimension for field in self.fields.values()) + len(self.controls)
