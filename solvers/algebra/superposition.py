"""Meets a problem's constraints by adding responses to a solution.

It serves every kind of constraint: a zero mean, a rigid motion, a plate's force, a sealed body's
fluid. They differ only in how the response is found.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from threefold.problems.declaration.constraints import Constraint
from threefold.solvers.support.errors import SolveError

from .layout import Layout

PROBE = 1e-6  # the weight in a difference quotient for a nonlinear response


def shift_data(constraint: Constraint, weight: float) -> None:
    """Changes the numbers in the data that belong to a constraint."""
    for constant, change in constraint.data:
        constant.assign(float(constant) + weight * change)


@contextmanager
def data_shifted(constraint: Constraint, weight: float) -> Iterator[None]:
    """Changes those numbers for a while. To shift them back would lose their digits."""
    given = [float(constant) for constant, _ in constraint.data]
    shift_data(constraint, weight)
    try:
        yield
    finally:
        for (constant, _), value in zip(constraint.data, given, strict=True):
            constant.assign(value)


class Superposition:
    """Meets some constraints together. All methods are collective.

    If their totals are not `affine`, they are met as by a step of Newton's method. `shortfalls` has
    what each total is to stay below its target.
    """

    def __init__(
        self, constraints: Sequence[Constraint], layout: Layout, affine: bool = True
    ) -> None:
        self.constraints, self._layout, self._affine = constraints, layout, affine
        self.shortfalls = np.zeros(len(constraints))
        self._responses: np.ndarray | None = None  # (constraint, unknown)

    def forget(self) -> None:
        """The responses are kept until this is called."""
        self._responses = None

    def misses(self) -> np.ndarray:
        """What each total lacks of its target."""
        return np.array([float(each.target) - each.total() for each in self.constraints])

    def meet(self, response: Callable[[Constraint], np.ndarray]) -> np.ndarray:
        """Changes unknowns that solve the equations, and the data too. Returns the weights.

        `response` gives the change in this rank's unknowns for a unit weight of a constraint. It
        finds the unknowns at the solution, and may leave them changed.
        """
        if not self.constraints:
            return np.empty(0)
        solution = self._layout.read()
        misses = self.misses() - self.shortfalls
        if self._responses is None:
            responses = []
            for constraint in self.constraints:
                self._layout.write(solution)
                responses.append(response(constraint))
            self._responses = np.array(responses)
            self._gains = self._slopes(solution, self._responses)
        try:
            weights = np.linalg.solve(self._gains, misses)
        except np.linalg.LinAlgError:
            cause = "the constraints, such as given total forces, do not determine the solution"
            raise SolveError(cause) from None
        for constraint, weight in zip(self.constraints, weights, strict=True):
            shift_data(constraint, weight)
        self._layout.write(solution + weights @ self._responses)
        return weights

    def _slopes(self, solution: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """The change of each total for a unit weight of each response, as (total, response)."""
        base, weight = (np.zeros_like(solution), 1.0) if self._affine else (solution, PROBE)
        before, columns = self._totals(base), []
        for constraint, response in zip(self.constraints, responses, strict=True):
            with data_shifted(constraint, weight):
                columns.append((self._totals(base + weight * response) - before) / weight)
        return np.transpose(columns)

    def _totals(self, unknowns: np.ndarray) -> np.ndarray:
        self._layout.write(unknowns)
        return np.array([each.total() for each in self.constraints])
