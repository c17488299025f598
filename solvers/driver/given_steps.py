"""Backward Euler and BDF2, in the steps of a schedule. A nonlinear step that fails is cut."""

import logging
from math import ceil, inf, isclose

import numpy as np

from threefold.solvers.support.errors import CollapseError, SolveError

from .schedule import among
from .stepping import Step, Stepper, Stepping, collapse_after, joined

_log = logging.getLogger("threefold")
# BDF2 is zero-stable while a step is less than 1 + sqrt(2) times the last.
_LARGEST_GROWTH = 2.4
# Euler's step is BDF2's with the history (stored + 2 last) / 3. Iterating for that history saves a
# set-up. The iteration's spectrum lies in [2/3, 1], so each of these nodes gains a digit.
_CHEBYSHEV_NODES = 5 / 6 + np.polynomial.chebyshev.chebpts1(10) / 6
_SHORTEST_CUT = 1e-3  # of the schedule's step


def take_given_step(stepper: Stepper, stepping: Stepping) -> None:
    """Takes the schedule's next step, or as much of it as can be solved for. Collective."""
    schedule, history, past = stepping.schedule, stepper.history, stepper.guesses.past
    start, longest = history.time, history.control.get("longest", inf)
    planned = schedule.following(start)
    assert planned is not None
    while True:
        pieces = max(ceil((planned - start) / longest - 1e-6), 1)
        end = planned if pieces == 1 else start + (planned - start) / pieces
        try:
            # After a cut, the steps double until they are the schedule's again.
            _take(stepper, stepping, end, {"longest": 2 * (end - start)} if longest < inf else {})
            return
        except SolveError as error:
            longest, stepper.guesses.past = (end - start) / 2, past
            collapses = isinstance(error, CollapseError)
            if collapses and _is_afresh(stepper, stepping):
                raise CollapseError(f"at time {end:g}, {error} that this step adds") from error
            if not stepper.solver.iterates:
                raise SolveError(f"at time {end:g}, {error}") from error
            if longest < _SHORTEST_CUT * min(schedule.step_at(start), schedule.end):
                if collapses:
                    raise collapse_after(start, schedule, error) from error
                cut = f"at time {end:g}, even with the step cut to {end - start:.3g}"
                raise SolveError(f"{cut}, {error}") from error
            _log.info("the step to t = %g failed, and is cut in half", end)


def _is_afresh(stepper: Stepper, stepping: Stepping) -> bool:
    """Whether the run has just begun, or its data have just jumped."""
    return among(stepper.history.time, stepping.jumps) or not stepper.history.last_step


def _take(stepper: Stepper, stepping: Stepping, end: float, control: dict[str, float]) -> None:
    """If a new matrix is costly, BDF2's first step iterates with the matrix of the later ones."""
    start, last, bdf2 = stepper.history.time, stepper.history.last_step, stepping.scheme == "bdf2"
    length = last if isclose(end - start, last, rel_tol=1e-8) else end - start
    afresh = _is_afresh(stepper, stepping)
    remembers = bdf2 and not afresh and length < _LARGEST_GROWTH * last
    stepper.move_to(stepping, step := Step(end, length, length / last if remembers else 0.0))

    now, before = joined(stepper.history.stored), joined(stepper.history.before)
    history, delta = step.history(now, before), step.delta
    repeated = isclose((stepping.schedule.following(end) or end) - end, length)
    if repeated and bdf2 and not remembers and stepper.solver.slow_to_set_up:
        delta = Step(end, length, ratio=1.0).delta
        for node in _CHEBYSHEV_NODES:
            stored = stepper.solve(end, delta, history, afresh)
            history = history + ((stored + 2 * now) / 3 - history) / node
    stepper.keep(end, length, stepper.solve(end, delta, history, afresh), now, control)
