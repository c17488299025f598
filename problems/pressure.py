"""The pressure inside a stress that is, or is nearly, a multiplier for incompressibility."""

import firedrake as fd
from ufl.core.expr import Expr

from .problem import StiffMode


def pressure_mode(tau: Expr, modulus: Expr, incompressible: bool = True) -> StiffMode:
    """Keeps each cell's mean of -tr sigma / d, where sigma^d is `modulus` times a strain.

    The stress's equation must have the sign of -(sigma^d, tau^d) / modulus. What is left in
    the cells is then a material without any stiffness against a change of volume.
    """
    dimension = tau.ufl_shape[0]
    return StiffMode(
        "pressure", 0, -fd.tr(tau) / modulus, dimension / modulus, 1 / modulus, incompressible
    )
