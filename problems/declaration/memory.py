"""What makes a problem depend on its path: values that it remembers, and a law that yields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import firedrake as fd


class Memory(Protocol):
    """Values that one step leaves for the next, such as a plastic strain.

    Unlike what is stored, they have no rate. The driver saves and restores the `function`, which is
    discontinuous.
    """

    function: fd.Function

    def commit(self) -> None:
        """Remembers the present unknowns, once their step has been accepted. Collective."""


@dataclass(frozen=True, kw_only=True)
class Yielding:
    """A law that is evaluated outside UFL, and that may leave a load without a solution.

    Its functions are collective.
    """

    associated: bool  # whether a step's solution has the least of a convex energy
    # Gives the law's coefficients in the forms their values and slopes at the present unknowns.
    follow: Callable[[], None]
    # The slopes are stiffer than the true ones, as if the law were missed everywhere by this share
    # of a typical stress. If it is huge, they are the elastic ones.
    damping: fd.Constant
    # The size of the strain when it was last followed, which has no bound if the body collapses.
    extent: Callable[[], float]
    reduction: fd.Constant  # the factor by which the strength is divided
    mechanism: Sequence[str]  # the outputs whose change shows how the body fails
