"""The solvers as functions of a user's own problem."""

from collections.abc import Mapping
from typing import Any

from threefold.problems.support.errors import InputError, hint
from threefold.problems.declaration.variational import VariationalProblem

from threefold.solvers.support.errors import SolveError
from threefold.solvers.options.user_options import UserOptions, as_options
from threefold.solvers.driver.solver import Settings, Solver
from threefold.solvers.analysis.inf_sup_constants import inf_sup_constants

_SOLVERS = ("auto", "lu", "schur", "direct", "iterative")


def solve(
    problem: VariationalProblem, solver: str = "auto", options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Put the solution into the problem's function, whose present value is Newton's first guess.

    `options` are PETSc's, in a dict that may be nested as in Firedrake; the environment and the
    command line override them. The result has `solver`, `dofs`, `linear_iterations` and, for a
    nonlinear problem, `nonlinear_iterations`. If the solve fails, the function is left as it was.
    """
    declared = _checked(problem)._problem
    if solver not in _SOLVERS:
        raise InputError(f"solver: '{solver}' is unknown; {hint(str(solver), _SOLVERS)}")
    given = as_options(options or {})
    settings = Settings(solver, UserOptions(given))
    running, solution = Solver(declared, settings), declared.unknowns.solution
    problem._stand_in.take_values()
    before = solution.copy(deepcopy=True)
    try:
        iterations = running.solve()
    except BaseException as error:
        solution.assign(before)
        if isinstance(error, InputError | SolveError):  # which every rank has
            running.close()
        raise
    running.close()
    problem._stand_in.give_values()
    settings.options.warn_of_unused(problem.mesh.comm, among=given)
    record = {"solver": running.name, "dofs": declared.dimension, "linear_iterations": iterations}
    if running.nonlinear_iterations is not None:
        record["nonlinear_iterations"] = running.nonlinear_iterations
    return record


def inf_sup(problem: VariationalProblem) -> dict[str, float]:
    """The discrete inf-sup constant of each saddle-point level of a linear problem."""
    return inf_sup_constants(_checked(problem)._problem, problem._stability())


def _checked(problem: Any) -> VariationalProblem:
    if not isinstance(problem, VariationalProblem):
        raise InputError(
            f"problem: must be threefold's VariationalProblem, not {type(problem).__name__}"
        )
    return problem
