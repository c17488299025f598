"""The values that a key may take, for case files and for the --set of studies alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Range:
    """A condition on a key's values, with the words in which a refusal states it."""

    holds: Callable[[np.ndarray], np.ndarray]  # takes values (n, *shape) to a mask (n,)
    wording: str
    of_tensors: "Range | None" = None  # the condition instead, if the value is a tensor

    def of(self, shape: Sequence[int]) -> "Range":
        """Returns the condition that applies to a value of this shape."""
        return self.of_tensors if self.of_tensors and shape else self


def _definite(tensors: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(tensors + tensors.swapaxes(1, 2))[:, 0] > 0


def _symmetric(tensors: np.ndarray) -> np.ndarray:
    skew = abs(tensors - tensors.swapaxes(1, 2)).max(axis=(1, 2))
    return skew <= 1e-10 * abs(tensors).max(axis=(1, 2))


POSITIVE = Range(lambda value: value > 0, "must be positive")
NOT_NEGATIVE = Range(lambda value: value >= 0, "must not be negative")
SYMMETRIC = Range(_symmetric, "must be symmetric")
# These two allow a positive number as well as a tensor.
DEFINITE = replace(POSITIVE, of_tensors=Range(_definite, "must be positive definite"))
SYMMETRIC_DEFINITE = replace(
    POSITIVE,
    of_tensors=Range(
        lambda k: _symmetric(k) & _definite(k), "must be symmetric and positive definite"
    ),
)
SEMIDEFINITE = replace(
    NOT_NEGATIVE,
    of_tensors=Range(
        lambda k: _symmetric(k) & (np.linalg.eigvalsh(k)[:, 0] >= -1e-12 * abs(k).max(axis=(1, 2))),
        "must be symmetric, with no negative eigenvalue",
    ),
)
