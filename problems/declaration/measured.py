"""How a problem's error is measured, for choosing its steps and its cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition
from threefold.problems.fem.recovery import Potential
from threefold.problems.mesh.domain import Domain

# A field that is below this share of what acts on it is taken for rounding error.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True, kw_only=True)
class Measured:
    """An unknown whose gradient drives a flux, as a pressure's or a displacement's does.

    Its error in space is estimated if it is one of its part's `potentials`, or if it is continuous
    and has the `flux`. Chosen steps follow those that are `stored`, or else all.
    """

    field: str
    stiffness: Expr  # the flux for a unit gradient, as a scalar or a tensor
    energy: Expr | None = None  # the density of its own; by default that of its gradient
    # What leaves less the source, at each point. For a continuous field it lacks the flux's share.
    defect: Expr | None = None
    stored: str | None = None  # the stored quantity whose rate of change the defect lacks
    capacity: Expr | None = None  # how much of that a unit rise of the field stores
    start: Expr | None = None  # its size is that of its change from this
    noise: Expr | float = 0.0  # a value so small that no error in it matters
    # If only the gradient's symmetric part has energy: the skew part of the computed strain.
    asymmetry: Expr | None = None
    # The gradient that the computed flux implies, less the computed one, where the two may differ.
    misfit: Expr | None = None
    # The value and the potential to estimate, if the output has jumps that they lack.
    potential: tuple[Expr, Potential] | None = None
    flux: Expr | None = None
    conditions: Sequence[Condition] = ()  # of a continuous field, with the outward flux


@dataclass(frozen=True)
class Squares:
    """The squared error indicators of this rank's cells, and the squared `size` to compare with."""

    domain: Domain
    by_cell: np.ndarray
    size: float = 1.0
