"""A preconditioner that is a Python class works, or is refused. It never crashes the process."""

import gc

import firedrake as fd
import pytest

import plain_forms
from support import posed_study, solve
from threefold import solvers
from threefold.problems.support.errors import InputError


class Jacobi(fd.PCBase):
    def initialize(self, pc):
        self.diagonal = pc.getOperators()[1].getDiagonal()

    update = initialize

    def apply(self, pc, x, y):
        y.pointwiseDivide(x, self.diagonal)

    applyTranspose = apply  # noqa: N815 (petsc4py's name)


class WithContext(Jacobi):
    def initialize(self, pc):
        self.get_appctx(pc)


def stokes_with(prefix, kind, name=None):
    options = {f"{prefix}pc_type": kind} | ({f"{prefix}pc_python_type": name} if name else {})
    return solvers.solve(plain_forms.stokes(mass=1), "schur", options)


def test_a_class_that_needs_only_the_matrix_works():
    own = stokes_with("fieldsplit_pressure_", "python", f"{__name__}.Jacobi")
    assert own == stokes_with("fieldsplit_pressure_", "jacobi")


@pytest.mark.parametrize("prefix", ["", "fieldsplit_pressure_"])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("firedrake.MassInvPC", "no function space, form or appctx"),
        (f"{__name__}.WithContext", "no function space, form or appctx"),
        ("firedrake.NoSuchPC", "cannot be loaded"),
    ],
)
def test_a_class_that_needs_more_is_refused(prefix, name, cause):
    with pytest.raises(InputError, match=f"-{prefix}pc_python_type {name}: .*{cause}"):
        stokes_with(prefix, "python", name)


@pytest.mark.parametrize(
    ("name", "error"),
    [("firedrake.ASMStarPC", InputError), (f"{__name__}.WithContext", AttributeError)],
)
def test_a_smoother_that_needs_more_does_not_crash(name, error):
    prefix = "fieldsplit_mechanics_mg_levels_"
    options = {f"{prefix}pc_type": "python", f"{prefix}pc_python_type": name}
    with pytest.raises(error, match="appctx"):
        solve(posed_study("square", 4).problem, "iterative", **options)


def test_a_process_goes_on_after_petsc_has_failed_inside_a_fieldsplit():
    square = posed_study("square", 4).problem
    before = solve(square, "iterative")
    with pytest.raises(InputError, match="transpose"):
        solve(square, "iterative", ksp_type="bicg")
    gc.collect()
    assert solve(square, "iterative") == before
