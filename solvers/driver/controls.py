"""Finds the values in a linear problem's data that give it some totals, by superposition.

As unknowns of the system they would each add a dense row. This way every solver serves, at the
cost of one more solve for each whenever the Jacobian changes.
"""

from collections.abc import Callable, Sequence

import numpy as np

from threefold.problems.declaration.problem import Control

from threefold.solvers.algebra.equations import Equations


class Controls:
    def __init__(
        self,
        controls: Sequence[Control],
        equations: Equations,
        solve: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._controls, self._equations, self._solve = controls, equations, solve
        self._responses: np.ndarray | None = None  # (control, unknown)

    def jacobian_changed(self) -> None:
        self._responses = None

    def meet_targets(self) -> None:
        """The unknowns must solve the problem for the present values."""
        layout = self._equations.layout
        solution = layout.read()
        misses = [float(control.target) - control.total() for control in self._controls]
        if self._responses is None:
            self._responses = np.array([self._response(c, solution) for c in self._controls])
            at_zero = self._totals(np.zeros_like(solution))
            self._gains = np.transpose([self._totals(each) - at_zero for each in self._responses])
        weights = np.linalg.solve(self._gains, misses)
        for control, weight in zip(self._controls, weights, strict=True):
            control.value.assign(float(control.value) + weight * control.large)
        layout.write(solution + weights @ self._responses)

    def _response(self, control: Control, solution: np.ndarray) -> np.ndarray:
        equations, value = self._equations, float(control.value)
        control.value.assign(value + control.large)
        equations.take_data()
        equations.start_from(solution)
        equations.correct(self._solve(equations.load()))
        control.value.assign(value)
        return equations.layout.read() - solution

    def _totals(self, unknowns: np.ndarray) -> np.ndarray:
        self._equations.layout.write(unknowns)
        return np.array([control.total() for control in self._controls])
