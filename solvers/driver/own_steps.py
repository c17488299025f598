"""The steps of a problem whose data are written with a `Constant` for the time."""

from dataclasses import dataclass
from math import inf, isfinite
from numbers import Real
from typing import Any

import firedrake as fd

from threefold.problems.support.errors import InputError, hint

from .schedule import Schedule
from .stepping import SCHEMES, Stepping

_SHORTEST = 1e-10  # of the end time; times are told apart to about a hundredth of this
# The solvers' own errors would decide the steps below this.
TOLERANCES = (1e-8, 0.5)


@dataclass(frozen=True)
class OwnSteps:
    """A user's arguments, which making it checks. With a `tolerance`, `step` is the longest."""

    end: Any
    step: Any
    scheme: Any = None
    tolerance: Any = None

    def __post_init__(self) -> None:
        chosen = self.tolerance is not None
        if self.step is None and not chosen:
            raise InputError("step: must be a positive number, unless a tolerance is given")
        for name in ("end", *["step"] * (self.step is not None), *["tolerance"] * chosen):
            value = getattr(self, name)
            if not (isinstance(value, Real) and isfinite(value) and float(value) > 0):
                raise InputError(f"{name}: must be a positive number, not {value!r}")
        if (self.step or inf) < _SHORTEST * self.end:
            cause = f"{self.step:g} is lost in the rounding of times up to {self.end:g}"
            raise InputError(f"step: {cause}")
        if chosen and not TOLERANCES[0] <= self.tolerance <= TOLERANCES[1]:
            raise InputError("tolerance: must lie between {:g} and {:g}".format(*TOLERANCES))
        if chosen and self.scheme is not None:
            raise InputError("scheme: steps that are chosen for a tolerance have their own")
        if self.scheme not in (None, *SCHEMES):
            cause = f"'{self.scheme}' is unknown; {hint(str(self.scheme), SCHEMES)}"
            raise InputError(f"scheme: {cause}")

    @property
    def method(self) -> str:
        """What kind of steps they are. Those of another kind cannot go on from them."""
        return "chosen" if self.tolerance else self.scheme or SCHEMES[0]

    def from_now(self, time: fd.Constant) -> Stepping:
        """The steps from the present value of `time`, which each of them sets."""
        start, end = float(time), float(self.end)
        if not 0 <= start <= end * (1 + 1e-12):
            raise InputError(
                f"time: is {start:g}, but the steps must start between 0 and their end, {end:g}"
            )
        longest = float(self.step or inf)
        return Stepping(
            Schedule(end, [(start, end if self.tolerance else longest)]),
            self.scheme or SCHEMES[0],
            lambda step: time.assign(step.time),
            tolerance=float(self.tolerance or 0),
            longest=longest,
        )
