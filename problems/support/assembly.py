"""Forms and interpolations that are evaluated at every step, and so are prepared only once.

`fd.assemble` takes its expression apart anew at each call, which on a small mesh costs far more
than the kernel does. The functions returned here use the coefficients' present values, and are
collective.
"""

from collections.abc import Callable
from functools import cache

import firedrake as fd
from firedrake.assemble import get_assembler
from firedrake.interpolation import get_interpolator
from firedrake.slate.slate import TensorBase
from pyop2 import op2
from ufl import Form
from ufl.algorithms import expand_derivatives
from ufl.algorithms.remove_component_tensors import remove_component_tensors
from ufl.core.expr import Expr


def assembler(form: Form | TensorBase) -> Callable[[], fd.Cofunction | fd.Function]:
    """Returns a function that assembles a linear form into a new vector."""
    prepared = cache(lambda: get_assembler(form))
    return lambda: prepared().assemble()


def interpolator(
    expression: Expr, function: fd.Function, cells: op2.Subset | None = None
) -> Callable[[], fd.Function]:
    """Returns a function that interpolates into `function`, in some `cells` or in all."""
    # Firedrake passes its kernel even those constants that the compiler has simplified away.
    simplified = remove_component_tensors(expand_derivatives(fd.as_ufl(expression)))
    interpolation = fd.interpolate(simplified, function.function_space(), subset=cells)
    # Firedrake has no public way to keep the loop.
    prepared = cache(lambda: get_interpolator(interpolation)._get_callable(function))
    return lambda: prepared()()
