"""Says why Newton's method failed: nothing is upwinded, so a fast flow needs small cells."""

from ufl.core.expr import Expr

from threefold.problems.fem.integrals import cell_means
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import largest

_NUMBER = "the cell Reynolds number (density * speed * cell size / viscosity)"
_HIGHEST = 3  # up to which Newton's method has been seen to converge reliably


def advice_on_failure(fluid: Domain, per_length: Expr, reached: float) -> str:
    """Collective. `per_length` is density * speed / viscosity, in terms of the unknowns.

    They hold the solution for the share of the data that was `reached`.
    """
    comm = fluid.mesh.comm
    by_cell = cell_means(fluid.geometry, per_length, 2)
    if not (reached and (fastest := largest(comm, by_cell)) > 0):
        return f"{_NUMBER} must stay below {_HIGHEST}, so refine the mesh, or check its scale"
    number = largest(comm, by_cell * fluid.cell_diameters)
    # The speed is taken to grow in step with the data.
    needed = min(number, _HIGHEST) * reached / fastest
    return (
        f"it reached {100 * reached:.2g}% of the data, where {_NUMBER} is {number:.2g}. All of the "
        f"data would need a cell size of about {needed:.2g} where the flow is fastest, so refine "
        "the mesh, or check its scale"
    )
