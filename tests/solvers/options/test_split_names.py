"""A solver does the same whatever its fields are called, and each split has a short prefix."""

import firedrake as fd
import pytest

from support import posed_study, solve
from threefold.problems.variational.variational_problem import VariationalProblem, declaration_of
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.options.option_tree import OptionTree
from threefold.solvers.options.prefixes import with_prefixes
from threefold.solvers.options.user_options import UserOptions

SHORT = ["u", "p", "q", "r"]
LONG = [f"{name}_of_the_three_networks_in_a_brain" for name in ("flux", "veins", "artery", "csf")]


def networks(names):
    """Darcy's flux, with three pressures that each exchange fluid with the flux alone."""
    mesh = fd.UnitSquareMesh(4, 4)
    cells = fd.FunctionSpace(mesh, "DG", 0)
    space = fd.FunctionSpace(mesh, "RT", 1) * cells * cells * cells
    (u, *pressures), (v, *tests) = fd.TrialFunctions(space), fd.TestFunctions(space)
    left = fd.dot(u, v) - sum(
        p * fd.div(v) + q * fd.div(u) + p * q for p, q in zip(pressures, tests, strict=True)
    )
    return declaration_of(
        VariationalProblem(left * fd.dx == tests[0] * fd.dx, fd.Function(space), names)
    )


def run(problem, **given):
    """The iterations, the tree, the options that were read, and messages about the others."""
    options, trees = UserOptions(given), []
    iterations = Solver(problem, Settings("schur", options, trees.append)).solve()
    return iterations, trees[0], options.in_effect(trees[0]), options.unused(problem.mesh.comm)


@pytest.mark.parametrize("names", [SHORT, LONG, ["a", "b", "c", "c_b_a"], ["block1", *LONG[1:]]])
def test_names_change_nothing(names):
    """The Schur complements are exact, so only the multipliers' small diagonal takes a step."""
    iterations, tree, read, _ = run(networks(names))
    assert iterations == run(networks(SHORT))[0] <= 2
    assert read == tree.flattened()
    prefixes = [prefix for prefix, _, _ in tree.walk()]
    assert len(set(prefixes)) == 7
    assert max(map(len, prefixes)) <= 72


@pytest.mark.parametrize("names", [SHORT, LONG])
def test_a_split_answers_to_its_path_and_to_its_own_name(names):
    flux, first, second, _ = names
    path = f"fieldsplit_{second}_{first}_{flux}_fieldsplit_{first}_{flux}_fieldsplit_{flux}_"
    for prefix in (path, f"fieldsplit_{flux}_"):
        _, tree, read, unused = run(networks(names), **{prefix + "ksp_type": "cg"})
        (real,) = [own for own, _, split in tree.walk() if split.fields == (flux,)]
        assert read[real + "ksp_type"] == "cg"
        assert not unused


def test_a_short_prefix_and_the_path_have_the_same_effect():
    square = posed_study("square", 10).problem
    short, path = (
        solve(square, "iterative", **{f"{prefix}fieldsplit_pressure_pc_type": "jacobi"})
        for prefix in ("", "fieldsplit_flow_")
    )
    assert short == path > solve(square, "iterative")


def test_of_two_splits_with_one_name_the_outer_keeps_it():
    leaf = OptionTree({}, fields=("p",))
    inner = OptionTree({}, {"fieldsplit_p_": leaf, "fieldsplit_q_": leaf})
    tree = with_prefixes(OptionTree({}, {"fieldsplit_u_": leaf, "fieldsplit_p_": inner}), "heat_")
    assert tree.real_name("heat_fieldsplit_p_pc_type") == "heat_fieldsplit_p_pc_type"
    deep = "heat_fieldsplit_p_fieldsplit_p_pc_type"
    assert tree.real_name("heat_fieldsplit_block1_pc_type") == tree.real_name(deep) == deep
