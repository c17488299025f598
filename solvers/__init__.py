"""How problems are solved: preconditioners, time stepping and checkpoints.

docs/reference.md describes the public names, which are those in `__all__`.
"""

from typing import TYPE_CHECKING

from threefold.problems.support.exports import on_demand
from threefold.solvers.support.errors import SolveError

if TYPE_CHECKING:
    from threefold.solvers.storage.checkpoint import load_checkpoint

    from .interface import Solver, inf_sup, solve

__all__ = ["SolveError", "Solver", "inf_sup", "load_checkpoint", "solve"]
__getattr__ = on_demand(
    __name__,
    dict.fromkeys(("Solver", "inf_sup", "solve"), ".interface")
    | {"load_checkpoint": ".storage.checkpoint"},
)
