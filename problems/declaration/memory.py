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

    It is in the equation of one `field`, which is the gradient of a convex energy, or is close to
    one. Its functions are collective.
    """

    field: str
    # Gives the law's coefficients in the forms their values and slopes at the present unknowns.
    follow: Callable[[], None]
    # The Jacobian has this share of the elastic stiffness, and the rest of the true tangent.
    damping: fd.Constant
    # The size of the field when it was last followed, which has no bound if the body collapses.
    extent: Callable[[], float]
    reduction: fd.Constant  # the factor by which the strength is divided
    mechanism: Sequence[str]  # the outputs whose change shows how the body fails
