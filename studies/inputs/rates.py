"""Rates of conserved quantities, which deliver their integral over each step.

A scheme that took a rate's value at the step's end would gain too much or too little wherever the
rate changes. So each factor in time is replaced by the rate at which the scheme gains its integral.
"""

from functools import lru_cache

import numpy as np

from threefold.solvers.driver.time_quadrature import TimeRule, adapted_rule
from threefold.studies.formulas.algebra import joined
from threefold.studies.formulas.enclosures import enclosure
from threefold.studies.formulas.structure import degree_in, separated
from threefold.studies.formulas.terms import TIME, ZERO, Formula, Term, as_formula, numeric

from .entries import Entry
from .values import Values

_MOST_PRODUCTS = 256
# A rule whose error stays above this has met an infinite integral, or too many oscillations.
_WORST_ERROR = 1e-3


def step_averaged_rate(entry: Entry, values: Values) -> Formula | None:
    """Returns a scalar rate such that each step takes in its integral over time.

    Returns None if the rate is not a sum of products of a factor in time and one in space. Then
    `LoadIntegrator.step_averaged` must integrate it.
    """
    term = entry.formula.item()
    if "t" not in term.uses:
        return entry.formula
    if (products := separated(term, TIME, _MOST_PRODUCTS)) is None:
        return None
    terms = [(_averaged(f, entry, values) if f.uses else f) * g for f, g in products]
    return as_formula(joined(np.add, terms or [ZERO]))


def refuse_poor_rule(rule: TimeRule, entry: Entry, start: float, end: float) -> None:
    """Refuses an entry if the `rule` for it, from `start` to `end`, has not converged."""
    if not rule.error <= _WORST_ERROR:
        cause = f"cannot be integrated over the step from {start:g} to {end:g}"
        raise entry.section.error(entry.key, f"{cause}: it is infinite there, or changes too often")


def _averaged(factor: Term, entry: Entry, values: Values) -> Term:
    """Returns a term that holds, in each step, the rate that gains a factor's integral."""
    rate, is_linear = np.zeros(()), degree_in(factor, {"t"}) <= 1

    def at(times: np.ndarray | float) -> np.ndarray:
        return numeric(as_formula(factor), {"t": times})

    # BDF2 asks for the last step's gain again, and each stage of a chosen step for three thirds.
    @lru_cache(maxsize=3)
    def gain(start: float, end: float) -> float:
        if is_linear:  # between the rows of its tables, on which steps land
            return (end - start) * float(at((start + end) / 2))
        rule = adapted_rule(at, [start, end], lambda ends: enclosure(factor, {"t": ends}, {}))
        refuse_poor_rule(rule, entry, start, end)
        return rule.weights @ rule.values

    def update() -> None:
        rate[()] = values.step.rate_of(gain) if values.step.length else at(values.time)

    values.on_each_step(update)
    return Term("rate", datum=rate, uses=("t",))
