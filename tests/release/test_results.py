"""Each run of release 0.1.0 gives its files, headings, fields, keys and figures again.

Between them the runs give every flag, case key and setting, so one that lost its effect would
change a figure.
"""

import math

import firedrake as fd
import pytest

from release.outputs import assert_keeps, described, expected
from release.runs import RUNS, as_released, case_file, command
from threefold.studies import Case

# Each function and operator of an expression, with a use of it and that use's value.
EXPRESSIONS = {
    "(1 + 2*3 - 4/8)^2": 42.25,
    "sqrt(2) + exp(1) + log(3)": math.sqrt(2) + math.e + math.log(3),
    "sin(1) + 2*cos(1) + tan(pi/4)": math.sin(1) + 2 * math.cos(1) + 1,
    "tanh(1) + atan2(1, 2)": math.tanh(1) + math.atan2(1, 2),
    "abs(-2) + min(3, 4) + 2*max(5, 6)": 17,
    "tr([[1, 2], [3, 5]]) + 2*det([[1, 2], [3, 5]])": 4,
    "dot([1, 2], [3, 4]) + inner([1, 2], [1, 1]) + norm([3, 4]) + [7, 8][1]": 27,
    "2 if (1 < 2 <= 2 and not 1 > 2) or 1 >= 2 else 3": 2,
}


@pytest.mark.full
@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_all_that_it_gave(tmp_path, name):
    assert command(*as_released(RUNS[name]), "--output", tmp_path) == 0
    assert_keeps(described(tmp_path), expected(name))


@pytest.mark.parametrize("name", ["press", "room", "river", "electrode"])
def test_a_steady_case_gives_its_keys_and_figures(name):
    case = Case(case_file(name), {"output.recovered": False})
    assert_keeps(list(case.steps()), expected(name)["results"]["steps"])


def volume(mesh, **more):
    held = {"held": {"where": "x < 1e-9", "displacement": [0, 0]}}
    case = Case(case_file("press"), {"mesh": mesh, "boundary": held, "output": {}, **more})
    return fd.assemble(1 * fd.dx(case.mesh)), case.mesh.num_cells()


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_an_expression_has_its_value(text):
    area, _ = volume({"box": [[0, 0], [text, 1]], "cells": [2, 1]})
    assert area == pytest.approx(EXPRESSIONS[text])


@pytest.mark.full
def test_a_drawing_is_meshed_to_its_size(tmp_path):
    from netgen.occ import Rectangle

    Rectangle(4, 2).Face().WriteStep(str(drawing := tmp_path / "plate.step"))
    coarse, fine = (volume({"geometry": str(drawing), "size": size}) for size in (1, 0.25))
    assert [coarse[0], fine[0]] == pytest.approx([8, 8])
    assert fine[1] > 8 * coarse[1]
    assert command("mesh", drawing, "--size", 1) == 0
