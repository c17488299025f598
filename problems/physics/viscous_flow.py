"""What the two systems with a viscous fluid have in common."""

from collections.abc import Iterable

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import PosingError

from .loose_pieces import pieces_given, refuse_loose_piece

DRIFT = "nothing holds the fluid against rigid-body motion"


def shear_rate(t: Expr) -> Expr:
    """The norm of a velocity gradient, changed so that it has a derivative at zero."""
    return fd.sqrt(fd.inner(t, t) + 1e-30)


def refuse_drift(domain: Domain, conditions: Iterable[Condition]) -> None:
    """Refuses a fluid that has a piece with no given velocity on its boundary. Collective."""
    held = pieces_given(domain, conditions, Given.TRACE)
    refuse_loose_piece(domain, held, DRIFT)
    if not held.any():
        raise PosingError("boundary", f"{DRIFT}; give a velocity on a boundary")
