"""The language of values. What is expected comes from Python's own arithmetic."""

import math
import tracemalloc

import numpy as np
import pytest
import ufl

from threefold.studies.formulas.algebra import FormulaError
from threefold.studies.formulas.expressions import Scope
from threefold.studies.formulas.terms import numeric, symbolic

X, Y = 0.3, -1.7
CONSTANTS = {
    "a": 2,
    "twice": "2*a",
    "lambda": 3,
    "lambda_": 4,
    "v": [1, "x"],
    "A": [["x", 2], [3, "y"]],
    "B": [[2, "x", 1], [0, 3, "y"], [1, 5, 4]],
    "ramp": {"table": [[0, 0], ["a", 10]]},
}
A, B = np.array([[X, 2], [3, Y]]), np.array([[2, X, 1], [0, 3, Y], [1, 5, 4]])
EXPECTED = {
    **{
        f"{name}(x)": getattr(math, name)(X)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")
    },
    "abs(y)": -Y,
    "atan2(x, y)": math.atan2(X, Y),
    "min(1, x, y) + 10*max(y, x)": Y + 10 * X,
    "x + y*2 - 1/x": X + Y * 2 - 1 / X,
    "x - y - 1": X - Y - 1,
    "x - (y - 1)": X - (Y - 1),
    "x/y/2*3": X / Y / 2 * 3,
    "1/2*x": X / 2,
    "+x - -y": X + Y,
    "pi*x": math.pi * X,
    "-y^2": -(Y * Y),
    "(-x)^2": X * X,
    "-2^2": -4,
    "2*x^2": 2 * X * X,
    "x^2/2": X * X / 2,
    "x^-2": 1 / (X * X),
    "2^3^x": math.pow(2, math.pow(3, X)),
    "x**0.5 + y^a + y^0": math.sqrt(X) + Y * Y + 1,
    "(x < 0.3) + 2*(x <= 0.3) + 4*(x > 0.3) + 8*(x >= 0.3)": 10,
    "(x < y) + 2*(x <= y) + 4*(x > y) + 8*(x >= y)": 12,
    "(x == 0.3) + 2*(x != 0.3) + 4*(x == y) + 8*(x != y)": 9,
    "(y < x < 1) + 2*(y < x < 0)": 1,
    "(x > 0 and y > 0) + 2*(x > 0 or y > 0) + 4*(not y > 0)": 6,
    "x > 0 or y > 0 and x > 1": 1,
    "not x > 0 or y < 0": 1,
    "1 if y > 0 else 2 if x > 0 else 3": 2,
    "sqrt(y) if y > 0 else x": X,
    "v if x else -v": [1, X],
    "twice*x + lambda + 10*lambda_": 4 * X + 43,
    "[x, 2*y]/2 + v": [X / 2 + 1, Y + X],
    "v[1] + A[1, 0] + A[0][1]": X + 5,
    "tr(A) + tr(B)": X + Y + 9,
    "det(A)": np.linalg.det(A),
    "det(B)": np.linalg.det(B),
    "dot(v, v)": 1 + X * X,
    "dot(v, A)": [1, X] @ A,
    "A*v": A @ [1, X],
    "A*A + A^3 - x*I": A @ A + A @ A @ A - X * np.eye(2),
    "inner(A, A)": (A * A).sum(),
    "norm(v) + norm(A) + norm(y)": math.hypot(1, X) + math.hypot(*A.flat) - Y,
    "x*ramp": X * 5,
    "x \N{EN DASH} 1": X - 1,
    "SIN(x) IF x > 0 AND y < 0 ELSE 0": math.sin(X),
    "\N{MINUS SIGN}2\N{MULTIPLICATION SIGN}x\N{NO-BREAK SPACE}+\n1": 1 - 2 * X,
}


def formula_of(value, constants=CONSTANTS):
    return Scope(constants, dict.fromkeys("xyt", ()), 2).formula(value)


def in_numpy(value, constants=CONSTANTS, **variables):
    return numeric(formula_of(value, constants), {"x": X, "y": Y, "t": 1} | variables)


def in_ufl(value):
    """By UFL's own evaluation at a point."""
    from firedrake import VectorElement

    mesh = ufl.Mesh(VectorElement("CG", ufl.triangle, 1))
    position, numbers = dict(zip("xy", ufl.SpatialCoordinate(mesh), strict=True)), {}

    def coefficient(term):
        numbers[constant := ufl.Constant(mesh)] = float(numeric(np.array(term), {"t": 1}))
        return constant

    expression = symbolic(formula_of(value), position, coefficient)
    entries = [expression((X, Y), numbers, index) for index in np.ndindex(expression.ufl_shape)]
    return np.reshape(entries, expression.ufl_shape)


@pytest.mark.parametrize("evaluated", [in_numpy, in_ufl])
@pytest.mark.parametrize("text", EXPECTED)
def test_operators_and_functions(text, evaluated):
    assert evaluated(text) == pytest.approx(np.array(EXPECTED[text]), rel=1e-13)


@pytest.mark.parametrize(
    ("interpolation", "values"), [("linear", [2, 2, 3, 4, 0.5, 1]), ("Step", [2, 2, 2, 2, 0, 1])]
)
def test_table_holds_its_ends_and_has_the_earlier_value_at_a_jump(interpolation, values):
    table = {"table": [[1, 2], [3, 4], [3, 0], ["5", "a/2"]], "interpolation": interpolation}
    assert in_numpy(table, t=np.array([0.5, 1, 2, 3, 4, 7])) == pytest.approx(values)


def test_table_of_vectors():
    assert in_numpy({"table": [[0, [0, 2]], [4, [8, 2]]]}) == pytest.approx([2, 2])


def test_series_is_as_long_as_an_expression_may_be_and_keeps_few_arrays():
    series, x = "+".join(f"sin({k}*x)/{k}" for k in range(1, 601)), np.linspace(0, 1, 10_000)
    tracemalloc.start()
    values = in_numpy(series, x=x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values[-1] == pytest.approx(math.fsum(math.sin(k) / k for k in range(1, 601)))
    assert peak < 100 * x.nbytes
    assert in_numpy(" or ".join(f"x == {k}" for k in range(500)), x=499) == 1


def doubling(first, count):
    return {"c0": first} | {f"c{k + 1}": f"c{k} + c{k}" for k in range(count)}


def test_fixed_constants_that_double_are_worked_out_once():
    assert in_numpy("c24", doubling(1, 24)) == 2**24


@pytest.mark.parametrize(
    ("value", "constants", "cause"),
    [
        ("c24", doubling("x", 24), "more than 20,000 operations"),
        ("c99", doubling(1, 99), "at most 25 deep"),
        ("p", {"p": "q", "q": "p + 1"}, "depends on itself"),
        ("((A^8)^8)^8", CONSTANTS, "more than 20,000 operations"),
        ("[w, w]", {"w": [1] * 100}, "at most 100 entries"),
        ("x+" * 5000 + "x", {}, "at most 10,000 characters"),
        ("sin(" * 101 + "x" + ")" * 101, {}, "at most 100 operations"),
        ("-" * 9000 + "x", {}, "nested too deeply"),
        ("0,25", {}, "write decimals with a point"),
        ("(0,5)*x", {}, "write decimals with a point"),
        ("10 MPa", {}, "no units"),
        ("2x", {}, "every product with *"),
        ("x # + 1", {}, "is not an expression"),
        ("x = 1", {}, "equality is =="),
        ("x > 0 && y > 0", {}, "'and' or 'or'"),
        ("", {}, "give a value"),
        ("1e999", {}, "finite"),
        (True, {}, "finite"),
        ("twise", CONSTANTS, "did you mean 'twice'"),
        ("z", {}, "cannot be used here"),
        ("sine(x)", {}, "did you mean 'sin'"),
        ("min(x)", {}, "min cannot take a number"),
        ("v + 1", CONSTANTS, "a sum cannot take a list of 2 numbers and a number"),
        ("v*v", CONSTANTS, "use dot"),
        ("v[2]", CONSTANTS, "count from 0"),
        ({"table": [[1, 0], [0, 1]]}, {}, "times must increase"),
        ({"table": [[0, "x"]]}, {}, "cannot depend on x"),
        ({"table": [[0, 1]], "interpolation": "steps"}, {}, "did you mean 'step'"),
        ("x.real", {}, "is not allowed"),
        ("__import__('os')", {}, "is not allowed"),
        ("[k for k in v]", CONSTANTS, "is not allowed"),
        ("(lambda: 1)()", {}, "is not an expression"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistake_is_refused_with_its_cause(value, constants, cause):
    with pytest.raises(FormulaError) as refusal:
        formula_of(value, constants)
    assert cause in str(refusal.value)
