"""The steps of a study in time, whether its problem is a system's or a user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd

from threefold.problems.support.errors import InputError
from threefold.solvers.driver.own_steps import OwnSteps
from threefold.solvers.driver.stepping import SCHEMES, Stepping

from .section import Section
from .study import Variant

OF_TIME = ("end", "step", "scheme")


@dataclass(frozen=True)
class StudySteps:
    """A script's own values of the keys `OF_TIME`. It is false if the study is steady."""

    end: float | None
    step: float | None
    scheme: str

    def __bool__(self) -> bool:
        return not (self.end is None and self.step is None)

    def check(self) -> None:
        if self:
            OwnSteps(self.end, self.step, self.scheme)

    def read(
        self, settings: Section, others: Callable[[Section], dict[str, Any]]
    ) -> dict[str, Any]:
        """Reads a study's `others` parameters from --set, and then those of its steps."""
        if not self:
            return others(settings)
        settings.also_allowed = OF_TIME
        values = others(settings)
        values |= {name: settings.positive(name, getattr(self, name)) for name in OF_TIME[:2]}
        return values | {"scheme": settings.choice("scheme", SCHEMES, self.scheme)}


def stepping_of(time: fd.Constant, variant: Variant, shortening: float) -> Stepping:
    """A variant's steps, which set `time`, with each shorter by some factor."""
    end, step, scheme = (variant.parameters[name] for name in OF_TIME)
    steps = OwnSteps(end, step / shortening, scheme).from_now(time)
    if steps.schedule.following(steps.schedule.start) is None:
        raise InputError(f"time: is at the end, {end:g}, before the first step")
    return steps
