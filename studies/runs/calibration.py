"""Least squares on a model's misfits, with intervals. It knows nothing of cases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize, stats

from threefold.solvers.support.errors import SolveError

_CONFIDENCE = 0.95
_MOST_TRIALS = 60
# Of the largest singular value of the Jacobian with unit columns. Differences are no more accurate.
_RANK_TOLERANCE = 2e-3
_ENTANGLED = 0.995  # a correlation
_LARGEST_EXPONENT = 40.0


@dataclass(frozen=True)
class Scales:
    """The optimiser's variables, which are zero at the `start`.

    A positive value has its logarithm, and so stays positive. Any other has its relative change.
    """

    start: np.ndarray

    def values(self, variables: np.ndarray) -> np.ndarray:
        grown = self.start * np.exp(np.clip(variables, -600, 600))
        shifted = self.start + np.where(self.start, -self.start, 1) * variables
        return np.where(self.start > 0, grown, shifted)


@dataclass(frozen=True)
class Calibration:
    """Where the data leave a parameter free, its interval and its correlations are NaN."""

    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    correlation: np.ndarray
    scatter: float  # the misfits' standard deviation, with the parameters taken off their number
    warnings: list[str]


def calibrate(
    names: Sequence[str],
    scales: Scales,
    misfits: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    are_scaled: bool,
) -> Calibration:
    """Minimises the sum of the squared `misfits`, which are NaN where the model has no solution.

    Both functions take the variables. If the misfits `are_scaled` by their standard deviations, the
    intervals follow from those, and otherwise from the misfits that remain.
    """
    start = np.zeros(len(names))
    tolerances = {"ftol": 1e-5, "xtol": 1e-5, "gtol": 1e-10, "max_nfev": _MOST_TRIALS}
    # Without errors the misfits have units, and the test of the gradient's size needs none.
    size = np.linalg.norm(misfits(start)) or 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        found = optimize.least_squares(
            lambda x: misfits(x) / size, start, lambda x: jacobian(x) / size, **tolerances
        )
    values = scales.values(found.x)
    if not found.success:
        reached = ", ".join(f"{n} = {x:.4g}" for n, x in zip(names, values, strict=True))
        raise SolveError(
            f"the fit has not converged in {_MOST_TRIALS} trials, and has reached {reached}; "
            "start nearer, or vary fewer keys"
        )
    freedom, warnings = len(found.fun) - len(names), []
    squares = float(found.fun @ found.fun * size**2)
    scatter = (squares / freedom) ** 0.5 if freedom else 0.0
    quantile = (1 + _CONFIDENCE) / 2
    is_worse = are_scaled and freedom and stats.chi2.sf(squares, freedom) < 0.01
    if is_worse:
        warnings.append(
            f"the misfits are {scatter:.3g} times the stated errors, so the intervals are widened "
            "by that; the model may not suit the data"
        )
    known = are_scaled and not is_worse
    width = stats.norm.ppf(quantile) if known else stats.t.ppf(quantile, freedom) * scatter
    covariance = _covariance(found.jac * size)
    spread = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spread, spread)
    reach = np.where(width * spread < _LARGEST_EXPONENT, width * spread, np.nan)
    warnings += _doubts(names, found.jac, reach, correlation)
    low, high = (scales.values(found.x + sign * reach) for sign in (-1, 1))
    return Calibration(values, low, high, correlation, scatter, warnings)


def _covariance(jacobian: np.ndarray) -> np.ndarray:
    """That of the variables, for misfits of unit variance. It is NaN for those that are free."""
    sizes = np.linalg.norm(jacobian, axis=0)
    sizes = np.where(sizes > 1e-6 * sizes.max(), sizes, np.inf)
    _, singular, directions = np.linalg.svd(jacobian / sizes, full_matrices=False)
    seen = singular > _RANK_TOLERANCE * singular[0]
    scaled = directions[seen] / singular[seen, None] / sizes
    is_free = np.linalg.norm(directions[~seen], axis=0) > 0.05
    return np.where(is_free | is_free[:, None], np.nan, scaled.T @ scaled)


def _doubts(
    names: Sequence[str], jacobian: np.ndarray, reach: np.ndarray, correlation: np.ndarray
) -> list[str]:
    sizes = np.linalg.norm(jacobian, axis=0)
    is_idle = sizes <= 1e-6 * sizes.max()
    is_free = np.isnan(np.diag(correlation)) & ~is_idle
    is_idle |= np.isnan(reach) & ~is_free
    doubts = [f"the readings hardly depend on {name}" for name in np.array(names)[is_idle]]
    if is_free.any():
        doubts.append(
            f"the data cannot tell {' and '.join(np.array(names)[is_free])} apart, as only a "
            "combination of them shows; fix one, or measure something else"
        )
    for i, j in combinations(range(len(names)), 2):
        if abs(correlation[i, j]) > _ENTANGLED:
            doubts.append(
                f"the data can hardly tell {names[i]} and {names[j]} apart; their correlation is "
                f"{correlation[i, j]:.4f}"
            )
    return doubts
