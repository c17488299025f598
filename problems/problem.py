"""What a problem declares. Every solver works from this alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from .conditions import Pair
from .fields import Unknowns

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


@dataclass(frozen=True)
class Reduction:
    """The system left by hybridising: pairs' traces, continuous fields and the stiff mode."""

    levels: Levels
    stiff_mode: StiffMode | None = None
    # Points -> the motions that cost no energy, as field -> (motion, point, component).
    rigid_motions: Callable[[np.ndarray], dict[str, np.ndarray]] | None = None


@dataclass(frozen=True)
class Evolution:
    """The residual holds (stored - history) / step in place of d(stored)/dt."""

    stored: Expr
    history: fd.Function
    step: fd.Constant


@dataclass(frozen=True)
class Balance:
    """A conservation law that holds in every cell, with the size of its terms."""

    defect: Expr
    size: Expr


@dataclass(frozen=True)
class Problem:
    """Find the unknowns at which `residual`, with the pairs' boundary data, vanishes."""

    mesh: fd.MeshGeometry
    unknowns: Unknowns
    residual: Form
    pairs: Sequence[Pair]
    levels: Levels
    reduction: Reduction
    outputs: Mapping[str, Expr]  # what a user reads, with its physical sign
    data_degree: int  # of the quadrature for terms that are not polynomial
    symmetric: bool = False
    # What eliminating the outermost level's first block adds to its second, roughly.
    schur_term: Form | None = None
    evolution: Evolution | None = None
    balances: Mapping[str, Balance] = field(default_factory=dict)

    @property
    def jacobian(self) -> Form:
        return fd.derivative(self.residual, self.unknowns.solution)
