"""Steps of one length, for a problem whose data are written with a `Constant` for the time."""

from math import isfinite
from numbers import Real
from typing import Any

import firedrake as fd

from threefold.problems.support.errors import InputError, hint

from .driver import Stepping
from .schedule import Schedule
from .stepping import SCHEMES

_SHORTEST = 1e-10  # of the end time; times are told apart to about a hundredth of this


def equal_steps(time: fd.Constant, end: Any, step: Any, scheme: Any) -> Stepping:
    """Checks a user's numbers, and gives the steps from the present value of `time` to `end`."""
    start = float(time)
    refuse_bad_steps(end, step, scheme)
    if not 0 <= start <= end * (1 + 1e-12):
        raise InputError(
            f"time: is {start:g}, but the steps must start between 0 and their end, {end:g}"
        )
    schedule = Schedule(float(end), [(start, float(step))])
    return Stepping(schedule, scheme, lambda each: time.assign(each.time))


def refuse_bad_steps(end: Any, step: Any, scheme: Any) -> None:
    """Refuses an end or a step that is not a positive number, and an unknown scheme."""
    for name, value in (("end", end), ("step", step)):
        if not (isinstance(value, Real) and isfinite(value) and float(value) > 0):
            raise InputError(f"{name}: must be a positive number, not {value!r}")
    if step < _SHORTEST * end:
        raise InputError(f"step: {step:g} is lost in the rounding of times up to {end:g}")
    if scheme not in SCHEMES:
        raise InputError(f"scheme: '{scheme}' is unknown; {hint(str(scheme), SCHEMES)}")
