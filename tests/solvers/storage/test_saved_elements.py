"""Whatever the element of a user's study, load_checkpoint gives its field back as it was."""

import json
import os
import subprocess
import sys

import firedrake as fd
import meshio
import pytest

from support import command, results, run_here, threefold
from threefold.solvers import load_checkpoint

full, pytestmark = pytest.mark.full, pytest.mark.usefixtures("no_pictures")
# Projects a function that no element holds. The integrals tell any two fields apart.
SCRIPT = """
import numpy
from firedrake import *
from threefold.problems import VariationalProblem
from threefold.studies import ConvergenceStudy

def moment(u):
    x = SpatialCoordinate(u.function_space().mesh())
    return (1 + x[0] + 3 * x[1]) * (inner(u, u) + inner(grad(u), grad(u))) * dx(degree=8)

def problem(mesh, degree):
    u, x = Function({space}), SpatialCoordinate(mesh)
    ones = Constant(numpy.ones(u.ufl_shape))
    form = inner(u - sin(5 * x[0] + 3 * x[1] ** 2) * ones, TestFunction(u.function_space()))
    return VariationalProblem(form * dx(degree=8), u, "u", quantities=dict(moment=moment(u)))

STUDY = ConvergenceStudy(mesh=lambda n: {mesh}, problem=problem, cells=3, levels=1)
"""
SQUARE, CUBE = "UnitSquareMesh(n, n)", "UnitCubeMesh(n, 2, 1)"
LOADING = """
import json, runpy, sys
import firedrake as fd
from threefold.solvers import load_checkpoint
moment = fd.assemble(runpy.run_path("study.py")["moment"](load_checkpoint("out")["u"]))
if fd.COMM_WORLD.rank == 0:
    open("moment.json", "w").write(json.dumps(moment))
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def write(space, mesh=SQUARE):
        (tmp_path / "study.py").write_text(SCRIPT.format(space=space, mesh=mesh))
        return "study", "study.py", "--output", "out"

    return write


def solved_moment():
    return pytest.approx(results("out")["rows"][0]["quantities"]["moment"], rel=1e-9)


def loaded_moment():
    return fd.assemble(sys.modules["threefold_script"].moment(load_checkpoint("out")["u"]))


@pytest.mark.parametrize(
    "space",
    [
        "FunctionSpace(mesh, 'CG', 1, variant='alfeld')",
        pytest.param("FunctionSpace(mesh, 'CG', 1, variant='iso')", marks=full),
        pytest.param("FunctionSpace(mesh, 'HCT', 3)", marks=full),
        pytest.param("FunctionSpace(mesh, 'PS6', 2)", marks=full),
        pytest.param("FunctionSpace(mesh, 'PS12', 2)", marks=full),
        pytest.param("FunctionSpace(mesh, 'GN', 1)", marks=full),
        pytest.param("FunctionSpace(mesh, 'MTW', 1)", marks=full),
    ],
)
def test_a_field_comes_back(study, space):
    assert run_here(*study(space)) == 0
    assert list(load_checkpoint("out")) == ["u"]
    assert loaded_moment() == solved_moment()


@full
@pytest.mark.parametrize("mesh", [SQUARE, CUBE])
def test_a_macro_element_passes_between_numbers_of_ranks(study, tmp_path, mesh):
    words = study("FunctionSpace(mesh, 'CG', 1, variant='alfeld')", mesh)
    assert run_here(*words) == 0
    subprocess.run(command("python", "-c", LOADING, ranks=2), env=dict(os.environ), check=True)
    assert json.loads((tmp_path / "moment.json").read_text()) == solved_moment()
    threefold(*words, ranks=2)
    assert loaded_moment() == solved_moment()


@full
def test_a_split_that_cannot_be_saved_gets_a_warning(study, capsys):
    assert run_here(*study("FunctionSpace(mesh, 'CG', 1, variant='iso(3)')")) == 0
    assert "only its interpolant" in capsys.readouterr().err


@full
def test_a_field_of_four_components_is_written_whole(study):
    assert run_here(*study("VectorFunctionSpace(mesh, 'CG', 1, dim=4)")) == 0
    assert meshio.read("out/solution/solution_0.vtu").point_data["u"].shape[1] == 4
    assert loaded_moment() == solved_moment()
