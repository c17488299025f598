"""What the two systems with a viscous fluid have in common."""

from collections.abc import Callable, Iterable
from math import inf

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import PosingError

from .loose_pieces import pieces_given, refuse_loose_piece

DRIFT = "nothing holds the fluid against rigid-body motion"
_GIVE = 0.1  # how far a facet gives way to a jump in the pressure, in units of h^2 / viscosity


def shear_rate(t: Expr) -> Expr:
    """The norm of a velocity gradient, changed so that it has a derivative at zero."""
    return fd.sqrt(fd.inner(t, t) + 1e-30)


def inertial_laplacian(
    domain: Domain, open_ends: np.ndarray, viscosity: Expr, density: Expr, step: fd.Constant
) -> Callable[[], Form | None]:
    """The hint `StiffMode.inertial`, with two-point fluxes. `open_ends` is a mask of facets.

    A pressure's gradient moves the fluid by the step over the density. Viscosity bounds that in a
    long step, and in a short one each facet still gives way beside its cells.
    """
    mesh, geometry, space = domain.mesh, domain.geometry, fd.FunctionSpace(domain.mesh, "DG", 0)
    p, q, length = fd.TrialFunction(space), fd.TestFunction(space), fd.Constant(domain.length)
    mobility = 1 / (density / step + 10 * viscosity / length**2)
    distance = fd.CellVolume(mesh) / fd.FacetArea(mesh)
    resistance = distance / (mobility + _GIVE * distance**2 / viscosity)
    form = fd.jump(p) * fd.jump(q) / (resistance("+") + resistance("-")) * geometry.dS(0)
    form += domain.facets.on(open_ends, p * q / resistance) * geometry.ds(0)
    # This keeps it definite in an enclosed fluid.
    form += mobility / length**2 * p * q * geometry.dx(0)
    return lambda: form if float(step) < inf else None


def refuse_drift(domain: Domain, conditions: Iterable[Condition]) -> None:
    """Refuses a fluid that has a piece with no given velocity on its boundary. Collective."""
    held = pieces_given(domain, conditions, Given.TRACE)
    refuse_loose_piece(domain, held, DRIFT)
    if not held.any():
        raise PosingError("boundary", f"{DRIFT}; give a velocity on a boundary")
