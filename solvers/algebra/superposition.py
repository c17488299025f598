"""Meets a problem's constraints by adding responses to a solution.

It serves every kind of constraint: a zero mean, a rigid motion, a plate's force, a sealed body's
fluid. They differ only in how the response is found.
"""

from collections.abc import Callable, Sequence

import numpy as np

from threefold.problems.declaration.constraints import Constraint
from threefold.solvers.support.errors import SolveError

from .layout import Layout


def shift_data(constraint: Constraint, weight: float) -> None:
    """Changes the numbers in the data that belong to a constraint."""
    for constant, change in constraint.data:
        constant.assign(float(constant) + weight * change)


class Superposition:
    """Meets some constraints together. All methods are collective."""

    def __init__(self, constraints: Sequence[Constraint], layout: Layout) -> None:
        self.constraints, self._layout = constraints, layout
        self._responses: np.ndarray | None = None  # (constraint, unknown)

    def forget(self) -> None:
        """The responses are kept until this is called."""
        self._responses = None

    def meet(self, response: Callable[[Constraint], np.ndarray]) -> np.ndarray:
        """Changes unknowns that solve the equations, and the data too. Returns the weights.

        `response` gives the change in this rank's unknowns for a unit weight of a constraint. It
        finds the unknowns at the solution, and may leave them changed.
        """
        if not self.constraints:
            return np.empty(0)
        solution = self._layout.read()
        misses = [float(each.target) - each.total() for each in self.constraints]
        if self._responses is None:
            responses = []
            for constraint in self.constraints:
                self._layout.write(solution)
                responses.append(response(constraint))
            self._responses = np.array(responses)
            at_zero = self._totals(np.zeros_like(solution))
            self._gains = np.transpose([self._totals(each) - at_zero for each in self._responses])
        try:
            weights = np.linalg.solve(self._gains, misses)
        except np.linalg.LinAlgError:
            cause = "the constraints, such as given total forces, do not determine the solution"
            raise SolveError(cause) from None
        for constraint, weight in zip(self.constraints, weights, strict=True):
            shift_data(constraint, weight)
        self._layout.write(solution + weights @ self._responses)
        return weights

    def _totals(self, unknowns: np.ndarray) -> np.ndarray:
        self._layout.write(unknowns)
        return np.array([each.total() for each in self.constraints])
