"""Finding where a formula jumps or kinks in time. The times follow from each formula by hand."""

import math

import numpy as np
import pytest

from threefold.studies.formulas.algebra import FormulaError
from threefold.studies.formulas.enclosures import enclosure
from threefold.studies.formulas.expressions import Scope
from threefold.studies.formulas.structure import separated
from threefold.studies.formulas.switches import switches_of
from threefold.studies.formulas.terms import TIME, as_formula, numeric

CONSTANTS = {
    "hour": 3600,
    "ramp": {"table": [[0, 0], [2, 0], [6, 8]]},
    "stairs": {"table": [[0, 1], [3, 5]], "interpolation": "step"},
}


def term_of(text):
    return Scope(CONSTANTS, dict.fromkeys("xyt", ()), 2).formula(text).item()


@pytest.mark.parametrize(
    ("text", "jumps", "kinks"),
    [
        ("t < 1", [1], []),
        ("1 >= t", [1], []),
        ("t*hour > 7200 and x < 1", [2], []),
        ("3*t - 1 <= 0", [1 / 3], []),
        ("t^2 < 2", [math.sqrt(2)], []),
        ("exp(-t) > 0.5", [math.log(2)], []),
        ("abs(t - 4.5) < 1e-7", [4.5 - 1e-7, 4.5 + 1e-7], []),
        ("(t - 7)^2 < 1e-12", [7 - 1e-6, 7 + 1e-6], []),
        ("sin(t) > 0", [math.pi, 2 * math.pi, 3 * math.pi], []),
        ("abs(t - 2.5)/(t - 2.5)", [2.5], []),
        ("1 if max(t - 3, 0) else 0", [3], []),
        ("min(t/4, 1) + max(0, t - 9)", [], [4, 9]),
        ("ramp > 0", [2], [6]),
        ("ramp > 3", [3.5], [2, 6]),
        ("stairs*t", [3], []),
        ("t > 0", [], []),
        ("t < 11", [], []),
        ("x < t", [], []),
        ("sin(t) > 1", [], []),
    ],
)
def test_switches_are_found_however_they_are_written(text, jumps, kinks):
    found = switches_of(term_of(text), 1e-12, 10)
    assert found.jumps == pytest.approx(jumps, rel=1e-14)
    assert found.knots == pytest.approx(sorted(jumps + kinks), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "before"), [("t < 1", 1), ("1 > t", 1), ("t <= 1", 1), ("t >= 1", 0), ("2*t > 2", 0)]
)
def test_step_that_ends_on_a_jump_has_the_earlier_value(text, before):
    term = term_of(text)
    time = switches_of(term, 1e-12, 10).time_of_data(1.0)
    assert numeric(as_formula(term), {"t": time}) == before


def test_too_many_switches_are_refused():
    with pytest.raises(FormulaError, match="switches more than 250,000 times"):
        switches_of(term_of("sin(1e9*t) > 0"), 1e-12, 10)


def generated(rng, depth=3):
    if not depth:
        return rng.choice(["t", "x", "t", "x", f"{rng.uniform(-2, 2):.3f}", "ramp"])
    forms = [
        *(f"(A {sign} B)" for sign in ("+", "-", "*", "/", "<", ">=", "and", "or")),
        *(f"{name}(A)" for name in ("sin", "cos", "tan", "tanh", "abs", "exp", "sqrt", "log")),
        *("min(A, B)", "max(A, B)", "atan2(A, B)", "(A)^2", "(A)^-3", "abs(A)^(B)", "(not A)"),
        "(A if C else B)",
    ]
    text = rng.choice(forms).replace("A", "{}").replace("B", "{}").replace("C", "{}")
    return text.format(*(generated(rng, depth - 1) for _ in range(3)))


def test_bounds_hold_every_value_of_generated_formulas():
    rng = np.random.default_rng(1)
    for _ in range(400):
        term = term_of(text := generated(rng))
        vertices = {name: rng.uniform(0, 7, (40, 1)) + rng.uniform(0, 1, (40, 3)) for name in "xt"}
        weights = rng.dirichlet(np.ones(3), 30).T
        inside = {name: corners @ weights for name, corners in vertices.items()}
        # What is not a number anywhere along the way is refused elsewhere.
        parts = [np.broadcast_to(numeric(as_formula(t), inside), (40, 30)) for t in term.walk()]
        values, good = parts[0], np.isfinite(parts).all(axis=0)
        low, high = (bound[:, None] for bound in enclosure(term, vertices, {}))
        with np.errstate(all="ignore"):
            slack = 1e-9 * (1 + abs(values))
            assert np.all(((low <= values + slack) & (values - slack <= high))[good]), text


def test_generated_formulas_equal_the_products_that_they_are_split_into():
    rng, split = np.random.default_rng(2), 0
    for _ in range(600):
        term = term_of(text := generated(rng, 2))
        if (products := separated(term, TIME, 32)) is None:
            continue
        point = dict(zip("xt", rng.uniform(0, 7, (2, 20)), strict=True))
        whole = np.broadcast_to(numeric(as_formula(term), point), 20)
        parts = sum((numeric(as_formula(f * g), point) for f, g in products), np.zeros(20))
        assert all(f.uses <= TIME and g.uses.isdisjoint(TIME) for f, g in products), text
        good = np.isfinite(whole)
        assert parts[good] == pytest.approx(whole[good], rel=1e-9, abs=1e-9), text
        split += {"x", "t"} <= term.uses
    assert split > 30
