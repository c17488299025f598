"""Whatever is typed gives a value or one line of refusal. The examples are the same in each run.

THREEFOLD_FUZZ=N tries N times as many, and new ones.
"""

import ast
import json
import math
import os
import sys
import tomllib
from argparse import ArgumentTypeError
from contextlib import contextmanager, suppress
from copy import deepcopy

import numpy as np
import pytest

from support import ROOT
from threefold.problems.support.errors import InputError
from threefold.studies.formulas.algebra import FormulaError
from threefold.studies.formulas.expressions import Scope
from threefold.studies.formulas.terms import numeric, symbolic
from threefold.studies.inputs import case_file, sweep
from threefold.studies.inputs.mesh_source import read_mesh
from threefold.studies.inputs.timing import read_timing
from threefold.studies.runs.identity import identity_of, up_to
from threefold.studies.runs.python_case import Case

hypothesis = pytest.importorskip("hypothesis")
given, st = hypothesis.given, hypothesis.strategies
EFFORT = int(os.environ.get("THREEFOLD_FUZZ", "1"))
TEXT = (
    (ROOT / "studies" / "biot" / "cases" / "well.toml").read_text().replace("[50, 20]", "[2, 10]")
)
CONSTANTS = {"a": 2, "v": [1, "x"], "A": "x*I", "loop": "loop", "r": {"table": [[0, 1], [1, 2]]}}
NAMES = ["x", "y", "z", "t", "pi", "I", "I[0, 1]", "stress", "day", *CONSTANTS]
NUMBERS = ["0", "1", "2", "-1", "0.5", "1e300", "1e-320", "9" * 30]
OPERATORS = ["+", "-", "*", "/", "^", "<", ">=", "==", " and ", " or ", ",", "%", " if x else "]
FUNCTIONS = ["", "-", "not", "sqrt", "log", "abs", "atan2", "min", "tr", "det", "dot", "norm"]
CODE = ["exec('1')", "__import__('os')", "().__class__", "(b := 1)", "f'{x}'", "[x for x in v]"]


def tried(count):
    return hypothesis.settings(
        max_examples=count * EFFORT,
        derandomize=EFFORT == 1,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )


def composed(leaves, *layouts):
    def longer(inner):
        return st.builds(str.format, st.sampled_from(layouts), inner, inner)

    return st.recursive(st.sampled_from(leaves), longer, max_leaves=8)


expressions = composed(
    NAMES + NUMBERS,
    *(f"{{}}{sign}{{}}" for sign in OPERATORS),
    *(f"{name}({inside})" for name in FUNCTIONS for inside in ("{}", "{}, {}")),
    *("[{}, {}]", "{}[{}]"),
)
scraps = st.lists(
    st.sampled_from([*NAMES, *NUMBERS, *OPERATORS, *CODE, *"()[]{}.'\"=#\n\0\\"])
    | st.text(max_size=3)
).map("".join)
scalars = (
    st.sampled_from([0, -1, 2, 0.5, 1e-320, 1e300, 10**400, math.nan, math.inf, True])
    | st.sampled_from(["", "step", "day", "1/0", "x", "t", "y < -100", "I", "\ud800", "\0"])
    | st.dates()
    | expressions
)
keys = st.sampled_from(["table", "field", "interpolation", "where", "at", "Young", "", "a\nb"])
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(keys, inner, max_size=2)
        | st.builds(lambda a, b, c: {"table": [[0, a], [b, c]]}, inner, inner, inner)
    ),
    max_leaves=5,
)


def paths_in(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from paths_in(item, (*path, key))


def assert_one_line(refusal):
    assert str(refusal).isprintable() and len(str(refusal)) < 1500


@contextmanager
def no_code_run():
    """What eval and exec run has the name of a module's body."""
    ast.unparse(ast.parse("x"))  # so that it has imported what it needs
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_name))
    try:
        yield
    finally:
        sys.setprofile(None)
        assert "<module>" not in called


@tried(150)
@given(expressions | scraps)
def test_expression_has_a_value_or_is_refused_and_runs_no_code(text):
    import firedrake as fd
    import ufl

    mesh = ufl.Mesh(fd.VectorElement("CG", ufl.triangle, 1))
    try:
        with no_code_run():
            formula = Scope(CONSTANTS, dict.fromkeys("xyt", ()), 2).formula(text)
    except FormulaError:
        return
    assert numeric(formula, {"x": 0.3, "y": 0, "t": 1}).shape == formula.shape
    position = dict(zip("xy", ufl.SpatialCoordinate(mesh), strict=True))
    assert symbolic(formula, position, lambda _: ufl.Constant(mesh)).ufl_shape == formula.shape


@tried(100)
@given(
    composed(
        ["x", "y", "2.0", "0.5", "3.0"],
        *(f"{{}}{sign}{{}}" for sign in "+-*/^"),
        *("-{}", "({})", "sin({})", "max({}, {})", "({} if x > y else {})", "{}-x+y-{}+x+y-x+y+x"),
    )
)
def test_arithmetic_is_pythons(text):
    names = {"x": 0.3, "y": 1.7}
    try:
        expected = eval(text.replace("^", "**"), {"sin": math.sin, "max": max, **names})
    except (ArithmeticError, TypeError, ValueError):
        expected = math.inf
    hypothesis.assume(isinstance(expected, float) and abs(expected) < 1e6)
    value = numeric(Scope({}, dict.fromkeys(names, ())).formula(text), names)
    # Python goes on with complex numbers, and a sine magnifies the rounding of a large argument.
    hypothesis.assume(np.isfinite(value) and not ("sin" in text and "^" in text))
    assert value == pytest.approx(expected, rel=1e-9, abs=1e-9)


@tried(150)
@given(
    st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 9), scraps), max_size=3),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.binary(max_size=2),
)
def test_damaged_file_is_read_or_refused(tmp_path_factory, edits, encoding, tail):
    text, path = TEXT, tmp_path_factory.getbasetemp() / "damaged.toml"
    for start, length, scrap in edits:
        text = text[:start] + scrap + text[start + length :]
    path.write_bytes(text.encode(encoding, errors="replace") + tail)
    try:
        case = case_file.read_case(path, [])
        case_file.read_petsc_options(case), read_mesh(case, path.parent), read_timing(case)
    except InputError as refusal:
        assert_one_line(refusal)


WHOLE = tomllib.loads(TEXT) | {"petsc": {"ksp_rtol": 1e-9}, "discretization": {"element": "afw"}}


@tried(50)
@given(st.sampled_from(list(paths_in(WHOLE))), values)
def test_any_value_anywhere_is_posed_or_refused(path, value):
    table = case = deepcopy(WHOLE)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    try:
        resolved = Case(case)._simulation._case.resolved
    except InputError as refusal:
        assert_one_line(refusal)
    else:
        strict = json.dumps(resolved, allow_nan=False, ensure_ascii=False).encode()
        up_to(identity_of(json.loads(strict), {}), 1.0)


@tried(100)
@given(st.sampled_from(["time.end", "constants.G", "problem.a", '"', "."]) | scraps, scraps)
def test_any_sweep_stays_in_its_folder(key, text):
    with suppress(ArgumentTypeError, InputError):
        for combination in sweep.combinations([sweep.parse(f"{key}={text}")]):
            name, (setting,) = combination.folder, combination.settings
            assert name.isascii() and "=" in name and not set(name) & set("/\\\0")
            case_file.case_of(WHOLE, "", [(setting.path, setting.value)])
