"""Chooses steps that keep the error in time near a tolerance, with few new matrices.

Lengths are on a ladder, so that rounding, the solver and the partition do not change the steps.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import islice
from math import ceil, floor, inf, log2

import numpy as np

from threefold.problems.declaration.problem import Problem
from threefold.problems.fem.integrals import CellIntegrals
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import total
from threefold.solvers.algebra.layout import Layout
from threefold.solvers.support.errors import CollapseError, SolveError

from .runge_kutta import REACH, Method
from .schedule import among
from .stepping import Step, Stepper, Stepping, collapse_after, joined

_RUNGS = 4  # of the ladder, to each doubling
_SAFETY, _MOST_GROWTH, _AFTER_FAILURE = 0.85, 16.0, 0.25
# Where factors can be kept, longer steps get a new matrix only if they are this much longer. And a
# new one for shorter steps leaves this much room for more of that.
_WORTH_A_MATRIX, _ROOM = 2.8, 0.7
# After a jump, layers start infinitely thin. The errors made in them soon fade, so they count in
# full only after this share of the run times the tolerance, or from the next stop.
_EARLY = 0.1
_ONSET = 10.0  # a field that grows by this factor in one step has yet to show its size
_MOST_SCOUTED = 4  # stops, to find that size
_SHORTEST = 1e-11  # of the time
_SHORTEST_CUT = 1e-9  # of the run
_COLLAPSED = 2e-3  # a body that cannot last for this share of the time so far has collapsed


@dataclass
class _Control:
    """What one step leaves for the next, in a form that JSON can hold."""

    length: float = inf  # the longest step that the error allows
    reach: float = 0.0  # the longest that the present matrix can take
    sizes: list[float] = field(default_factory=list)  # the largest that each field has had
    since: float = 0.0  # the time of the last jump
    early: float = 0.0  # how long after it errors count in full
    scouted: float = 0.0  # the last stop at which the fields' sizes have been looked up


class _Norms:
    """The norms of the fields that the steps must follow: those that are stored, if any are.

    They are in L^4, which gives more weight to a thin layer or a well than L2 does. Collective.
    """

    def __init__(self, problem: Problem) -> None:
        self._comm, by_part = problem.mesh.comm, [part.measured() for part in problem.parts]
        stores = any(each.stored for own in by_part for each in own)
        self._integrals = []
        for part, own in zip(problem.parts, by_part, strict=True):
            powers = []
            for each in (each for each in own if each.stored or not stores):
                value = part.unknowns.value(each.field)
                change = value if each.start is None else value - each.start
                powers += [(value**2) ** 2, (change**2 + each.noise**2) ** 2]
            if powers:
                self._integrals.append(CellIntegrals(part.geometry, powers, part.quadrature))
        if not self._integrals:
            raise InputError("tolerance: the problem has no field for the steps to follow")

    def __call__(self) -> np.ndarray:
        """For the present unknowns: a row of the fields' own norms, and a row of their sizes."""
        sums = np.concatenate([total(self._comm, by_cell()) for by_cell in self._integrals])
        return abs(sums).reshape(-1, 2).T ** 0.25


class ChosenSteps:
    """Takes steps with a `stepper`. All is collective."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, problem = stepper, stepper.solver.problem
        self._layout, self._norms = Layout(problem), _Norms(problem)

    def take(self, stepping: Stepping) -> None:
        """Tries steps towards the schedule's next stop, until one is accurate enough."""
        stepper, schedule, tolerance = self._stepper, stepping.schedule, stepping.tolerance
        history, past, matrices = stepper.history, stepper.guesses.past, stepper.solver.matrices
        start, control = history.time, _Control(**history.control)
        stop = schedule.following(start)
        assert stop is not None
        if afresh := among(start, stepping.jumps) or not control.reach:
            early = min(stop - start, _EARLY * tolerance * (schedule.end - start))
            control.since, control.early = start, early
            control.length = min(control.length, early)
        while True:
            method = self._fitted(stepping, control, start, stop)
            try:
                stored, errors, sizes = self._attempt(stepping, method, afresh)
            except SolveError as error:
                if isinstance(error, CollapseError) and afresh:
                    raise CollapseError(f"at time {start:g}, {error} that is added") from error
                if isinstance(error, CollapseError) and method.length < _COLLAPSED * start:
                    raise collapse_after(start, schedule, error) from error
                if not stepper.solver.iterates or method.length < _SHORTEST_CUT * schedule.end:
                    raise SolveError(f"at time {method.end:g}, {error}") from error
                control.length, stepper.guesses.past = _AFTER_FAILURE * method.length, past
                continue
            known = np.array(control.sizes or 0 * sizes)
            control.sizes = np.maximum(known, sizes).tolist()
            errors *= min((method.end - control.since) / control.early, 1)
            if (relative := _worst(errors, control.sizes)) <= tolerance:
                break
            stepper.guesses.past = past
            if np.any(sizes > _ONSET * known) and control.scouted < stop:
                self._scout(stepping, control, method.end)
                relative = _worst(errors, control.sizes)
            # In the layer that a jump leaves, the error falls only as its weight does.
            shortening = _SAFETY * (tolerance / (relative or tolerance)) ** (1 if afresh else 0.5)
            control.length = control.reach * min(max(shortening, 1e-3), 1)
            if control.length < _SHORTEST * max(start, _SHORTEST_CUT * schedule.end):
                raise SolveError(
                    f"at time {start:g}, no step is short enough for the tolerance; "
                    "the solution may be unbounded there"
                )
        allowed = control.reach * _SAFETY * (tolerance / relative) ** 0.5 if relative else inf
        control.length = min(allowed, max(control.length, _MOST_GROWTH * control.reach))
        stepper.keep(method.end, method.length, stored, joined(history.stored), asdict(control))
        made = stepper.solver.matrices - matrices
        stepper.effort.remarks = {"time_error": relative, "factorisations": made}

    def _fitted(self, stepping: Stepping, control: _Control, start: float, stop: float) -> Method:
        """The next of some equal steps to the stop, with the present matrix if that will do."""
        keeps_factors, unit = self._stepper.solver.keeps_factors, stepping.schedule.end
        useful = min(stop - start, stepping.longest)
        allowed, worth = control.length, _WORTH_A_MATRIX if keeps_factors else 1
        if control.reach > allowed:
            allowed *= _ROOM if keeps_factors else 1
        elif control.reach * worth > min(allowed, useful) and (
            method := _dividing(start, stop, control.reach, stepping.longest)
        ):
            return method
        rung = min(
            floor(_RUNGS * log2(allowed / unit) + 1e-6), ceil(_RUNGS * log2(useful / unit) - 1e-6)
        )
        while True:
            control.reach = unit * 2 ** (rung / _RUNGS)
            if method := _dividing(start, stop, control.reach, stepping.longest):
                return method
            rung -= 1

    def _attempt(
        self, stepping: Stepping, method: Method, afresh: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Solves a step's stages. Returns what is stored, and each field's error and size."""
        stepper, layout = self._stepper, self._layout
        now, solutions = joined(stepper.history.stored), []
        gains: list[np.ndarray] = []
        for stage, weights in zip(method.stages, method.tableau / method.gamma, strict=True):
            history = now + sum(map(np.multiply, weights, gains))
            stepper.move_to(stepping, stage)
            stored = stepper.solve(stage.time, method.delta, history, afresh and not gains)
            gains.append(stored - history)
            solutions.append(layout.read())
        layout.write(method.error(*solutions))
        errors, _ = self._norms()
        layout.write(solutions[-1])
        return stored, errors, self._norms()[1]

    def _scout(self, stepping: Stepping, control: _Control, tried: float) -> None:
        """Learns the fields' sizes from Euler steps to the stops after `tried`, while they grow.

        Otherwise a field that starts from nothing would be followed to digits that never matter.
        """
        stepper, past, start = self._stepper, self._stepper.guesses.past, self._stepper.history.time
        # Data that are bad at a stop are refused when the run gets there.
        with suppress(SolveError, InputError):
            for stop in islice(stepping.schedule.after(tried), _MOST_SCOUTED):
                control.scouted, known = stop, np.array(control.sizes)
                stepper.move_to(stepping, Step(stop, stop - start))
                stepper.solve(stop, stop - start, joined(stepper.history.stored), afresh=False)
                control.sizes = np.maximum(known, self._norms()[1]).tolist()
                if np.all(control.sizes <= 2 * known):
                    break
        stepper.guesses.past = past


def _dividing(start: float, stop: float, reach: float, longest: float) -> Method | None:
    """The first of the fewest equal steps to `stop` that a matrix of some `reach` can take."""
    fewest = max(ceil((stop - start) / min(reach, longest) - 1e-7), 1)
    for count in range(fewest, fewest + 3):
        end = stop if count == 1 else start + (stop - start) / count
        if (method := Method(start, end, reach / REACH)).suits:
            return method
    return None


def _worst(errors: np.ndarray, sizes: list[float]) -> float:
    """The largest relative error. A field that is zero throughout has none."""
    return float(np.max(errors / np.where(sizes, sizes, inf)))
