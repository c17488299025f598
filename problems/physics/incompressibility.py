"""The pressure inside a stress that is, or is nearly, a multiplier for incompressibility."""

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.declaration.hints import StiffMode

ZERO_MEAN = "no boundary fixes the pressure, so it is given a zero mean"
# How much stiffer against a change of volume than against shear the cells are left. More improves
# the pressure's Schur complement, and less the smoothing; iterations are fewest from 3 to 10.
_STIFFNESS = 4


def pressure_mode(tau: Expr, stiffness: Expr, incompressible: bool = True) -> StiffMode:
    """Keeps each cell's mean of -tr sigma / d, where sigma^d is `stiffness` times a strain.

    The stress's equation must have the sign of -(sigma^d, tau^d) / stiffness. What is left in
    the cells is then a compressible material.
    """
    dimension, bulk = tau.ufl_shape[0], _STIFFNESS * stiffness
    return StiffMode("pressure", 0, -fd.tr(tau) / bulk, dimension / bulk, 2 / bulk, incompressible)
