"""The solvers as functions of a user's own problem."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from threefold.problems.declaration.variational import VariationalProblem, declaration_of
from threefold.problems.support.errors import InputError, hint
from threefold.solvers.analysis.inf_sup_constants import inf_sup_constants
from threefold.solvers.driver.driver import Driver
from threefold.solvers.nonlinear.solver import Settings
from threefold.solvers.options.user_options import UserOptions, as_options
from threefold.solvers.support.errors import SolveError

_SOLVERS = ("auto", "lu", "schur", "direct", "iterative")


def solve(
    problem: VariationalProblem, solver: str = "auto", options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Put the solution into the problem's function, whose present value is Newton's first guess.

    `options` are PETSc's, in a dict that may be nested as in Firedrake; the environment and the
    command line override them. The result has `solver`, `dofs`, `linear_iterations` and, for a
    nonlinear problem, `nonlinear_iterations`. If the solve fails, the function is left as it was.
    """
    declared = declaration_of(_checked(problem))
    if solver not in _SOLVERS:
        raise InputError(f"solver: '{solver}' is unknown; {hint(str(solver), _SOLVERS)}")
    given = as_options(options or {})
    settings = Settings(solver, UserOptions(given))
    driver, solution = Driver(declared, settings), declared.unknowns.solution
    before = solution.copy(deepcopy=True)
    try:
        solved = driver.advance()
    except BaseException as error:
        solution.assign(before)
        if isinstance(error, InputError | SolveError):  # which every rank has
            driver.close()
        raise
    driver.close()
    settings.options.warn_of_unused(problem.mesh.comm, among=given)
    keys = ("solver", "dofs", "linear_iterations", "nonlinear_iterations")
    return {
        key: value for key, value in asdict(solved).items() if key in keys and value is not None
    }


def inf_sup(problem: VariationalProblem) -> dict[str, float]:
    """The discrete inf-sup constant of each saddle-point level of a linear problem."""
    return inf_sup_constants(declaration_of(_checked(problem)))


def _checked(problem: Any) -> VariationalProblem:
    if not isinstance(problem, VariationalProblem):
        raise InputError(
            f"problem: must be threefold's VariationalProblem, not {type(problem).__name__}"
        )
    return problem
