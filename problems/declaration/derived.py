"""Outputs that are computed point by point from a tensor, such as a stress's invariants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Derived:
    """A function of one of a part's output tensors. NumPy evaluates it, so it needs no kernel.

    `compute` takes the whole tensor (point, 3, 3), and then the values (point,) of each of the
    scalar `parameters`. It returns (point, *shape).
    """

    tensor: str
    compute: Callable[..., np.ndarray]
    shape: tuple[int, ...] = ()
    parameters: Sequence[Expr] = ()
