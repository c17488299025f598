"""A diagonally implicit Runge-Kutta method that takes steps of many lengths with one matrix.

Its three stages each solve with the same divisor delta. For any gamma = delta / length between
0.181 and 2.18 they can be weighted to be of second order and L-stable: see Hairer and Wanner,
"Solving Ordinary Differential Equations II", section IV.6. The last stage is the solution, so it
meets the equations that have no time derivative. The error is about delta^2 y'' / 2 whatever the
step's length, and the stages' second difference shows y''.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .stepping import Step

REACH = 5.0  # the longest step, over delta
# Shorter steps would need large weights. Where the second difference has a small factor, near
# gamma = 0.29, it does not show the error.
_LARGEST_GAMMA, _LEAST_FACTOR = 0.6, 0.05


@dataclass(frozen=True)
class Method:
    """The method for one step, from `start` to `end`."""

    start: float
    end: float
    delta: float

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def gamma(self) -> float:
        return self.delta / self.length

    @property
    def suits(self) -> bool:
        """Whether this delta can take a step of this length."""
        in_range = (1 - 1e-6) / REACH <= self.gamma <= _LARGEST_GAMMA
        return in_range and abs(self._factor) >= _LEAST_FACTOR

    @cached_property
    def nodes(self) -> np.ndarray:
        """The stages' times, as shares of the step."""
        return np.linspace(self.gamma, 1, 3)

    @cached_property
    def tableau(self) -> np.ndarray:
        """Butcher's matrix, whose last row has the weights."""
        gamma, middle, _ = self.nodes
        second = (0.5 - gamma - gamma * (1 - gamma)) / (middle - gamma)
        return np.array(
            [[gamma, 0, 0], [middle - gamma, gamma, 0], [1 - gamma - second, second, gamma]]
        )

    @property
    def stages(self) -> list["Stage"]:
        times = [*(self.start + self.nodes[:2] * self.length).tolist(), self.end]
        return [Stage(time, self.length, method=self, index=i) for i, time in enumerate(times)]

    def error(self, first: np.ndarray, second: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The error that such steps leave, from the three stages' solutions.

        Whatever decays within the step is damped in all three, and so does not count.
        """
        return self.gamma**2 / (2 * self._factor) * (first - 2 * second + last)

    @property
    def _factor(self) -> float:
        """The stages' second difference, over length^2 y''."""
        return self.gamma**2 - 2 * self.gamma + 0.5

    @cached_property
    def of_thirds(self) -> np.ndarray:
        """Takes a rate's means over the thirds of the step to its values at the stages.

        They are on the parabola with those means, shifted so that the step gains the integral.
        """
        powers = np.arange(1, 4)
        means = 3 * np.diff(np.linspace(0, 1, 4)[:, None] ** powers / powers, axis=0)
        at_stages = np.vander(self.nodes, increasing=True) @ np.linalg.inv(means)
        return at_stages + 1 / 3 - self.tableau[-1] @ at_stages


@dataclass(frozen=True, kw_only=True)
class Stage(Step):
    """One of a step's solves. Its `length` is that of the whole step."""

    method: Method
    index: int

    @property
    def delta(self) -> float:
        return self.method.delta

    def rate_of(self, gain: Callable[[float, float], Any]) -> Any:
        method = self.method
        edges = np.linspace(method.start, method.end, 4).tolist()
        weights = 3 / method.length * method.of_thirds[self.index]
        return sum(w * gain(*third) for w, third in zip(weights, pairwise(edges), strict=True))
