"""Scalar conditions on a solution, such as a plate's total force or a pressure's zero mean.

Each comes with one degree of freedom that the equations leave open. The solver finds how the
unknowns respond to it, and adds as much of that response as meets the condition. So no matrix gains
a dense row, and every solver serves.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.fem.integrals import CellIntegrals
from threefold.problems.mesh.geometry import Geometry
from threefold.problems.mesh.quadrature import Rule
from threefold.problems.support.parallel import total


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """Requires that `total()` equals `target`, and says what may change to achieve that."""

    # It is collective, and reads the unknowns and perhaps the `data`. With a `mode`, or in a linear
    # problem, it must be affine in what the response changes, with a slope that is constant.
    total: Callable[[], float]
    target: fd.Constant | float = 0.0
    # Numbers in the problem's data that are not given, such as a plate's travel, each with its
    # change for a unit weight. If the response is solved for, that should exceed any value that the
    # number will take, so that the response is not lost in the solver's tolerance.
    data: Sequence[tuple[fd.Constant, float]] = ()
    # The response, by field, if it is known beforehand, as a rigid motion's is. It is interpolated
    # once, in each field's first space. Without it, the solver solves for the response to `data`.
    mode: Mapping[str, Expr] | None = None


@dataclass(frozen=True, kw_only=True)
class NullMode(Constraint):
    """A constraint whose `mode` no condition holds, so that the Jacobian is singular.

    A problem may have one. Any other free mode needs a pin among its boundary conditions.
    """

    mode: Mapping[str, Expr]
    integrand: Expr  # of the `total`, on one part's mesh
    # Whether data with a net load on the mode are accepted, as where a scheme has a multiplier for
    # the mean, which takes that load up. Otherwise they are refused, as having no solution.
    takes_up_load: bool


def integral_of(geometry: Geometry, integrand: Expr, rule: Rule) -> Callable[[], float]:
    """A constraint's `total` that is an integral over the cells."""
    by_cell = CellIntegrals(geometry, [integrand], rule)
    return lambda: float(total(geometry.mesh.comm, by_cell())[0])


def zero_mean(
    geometry: Geometry,
    integrand: Expr,
    rule: Rule,
    mode: Mapping[str, Expr],
    takes_up_load: bool = True,
) -> NullMode:
    """Fixes a null mode, such as a constant pressure, by giving `integrand` a zero mean."""
    integral = integral_of(geometry, integrand, rule)
    return NullMode(total=integral, mode=mode, integrand=integrand, takes_up_load=takes_up_load)
