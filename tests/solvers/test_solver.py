"""The public `Solver`: what it keeps between solves, and its steps in time."""

from math import exp, log2

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dot, dx

from threefold.problems import InputError, VariationalProblem
from threefold.solvers import SolveError, Solver
from threefold.solvers.linear.krylov import Krylov


class Tank:
    """A sealed body that leaks: d(storage p)/dt + leakage p = source(t), with p uniform."""

    def __init__(self):
        mesh = fd.UnitSquareMesh(3, 3)
        space = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
        solution, self.time = fd.Function(space), fd.Constant(0)
        self.storage, self.source, self.slope = map(fd.Constant, (1, 0, 0))
        self.leakage = fd.Function(space[1].collapse()).assign(1)
        (u, p), (v, q) = fd.split(solution), fd.TestFunctions(space)
        source = self.source + self.slope * self.time
        self.problem = VariationalProblem(
            (dot(u, v) - p * div(v) + (div(u) + self.leakage * p - source) * q) * dx,
            solution,
            ["flux", "pressure"],
            bcs=fd.DirichletBC(space.sub(0), 0, "on_boundary"),
            hybridize="flux",
            stored=self.storage * p * q * dx,
            time=self.time,
        )
        self.pressure = self.problem.function("pressure").assign(1)

    @property
    def p(self):
        return self.pressure.dat.data_ro.mean()


@pytest.fixture
def tank():
    return Tank()


@pytest.fixture
def set_ups(monkeypatch):
    made, build = [], Krylov._build
    monkeypatch.setattr(Krylov, "_build", lambda self: made.append(1) or build(self))
    return made


@pytest.mark.parametrize("solver", ["schur", "iterative"])
def test_factors_are_kept_until_the_jacobian_changes(tank, set_ups, solver):
    own, kept = Solver(tank.problem, solver), tank.leakage.dat.data
    for source, leakage, count in [(2, 1, 1), (3, 1, 1), (3, 2, 2), (1, 2, 2)]:
        tank.source.assign(source)
        kept[:] = leakage  # through an array, of which Firedrake knows nothing
        assert set(own.solve()) == {"solver", "dofs", "linear_iterations"}
        assert (tank.p, len(set_ups)) == (pytest.approx(source / leakage), count)


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("backward-euler", 1)])
def test_steps_converge_at_their_order(scheme, order):
    def error(step):
        tank = Tank()
        tank.slope.assign(1)
        *_, last = Solver(tank.problem).steps(1.0, step, scheme)
        assert last["time"] == float(tank.time) == 1
        return abs(tank.p - 2 * exp(-1))  # p = t - 1 + 2 exp(-t)

    assert log2(error(0.02) / error(0.01)) == pytest.approx(order, abs=0.1)


def test_later_calls_go_on_with_the_same_history_and_factors(tank, set_ups):
    whole = Tank()
    list(Solver(whole.problem, "schur").steps(0.6, 0.1))
    solver = Solver(tank.problem, "schur")
    next(solver.steps(9, 0.1))
    assert [step["time"] for step in solver.steps(0.3, 0.1)] == [0.2, 0.3]
    assert [step["time"] for step in solver.steps(0.6, 0.1)] == [0.4, 0.5, 0.6]
    assert list(solver.steps(0.6, 0.1)) == []
    assert tank.p == pytest.approx(whole.p, rel=1e-10)
    assert len(set_ups) == 4  # for each solver, Euler's first step and then BDF2's


def test_steps_start_afresh_from_a_changed_solution_or_time(tank):
    solver = Solver(tank.problem)
    for step in solver.steps(0.25, 0.1):
        if step["time"] == 0.2:
            tank.pressure.assign(5)
    assert (step["time"], tank.p) == (0.25, pytest.approx(5 / 1.05))
    tank.time.assign(10)
    assert [step["time"] for step in solver.steps(10.5, 1)] == [10.5]
    assert tank.p == pytest.approx(5 / 1.05 / 1.5)


@pytest.mark.parametrize("solver", ["lu", "direct"])
def test_a_constant_that_becomes_free_or_fixed_is_noticed(tank, solver):
    own = Solver(tank.problem, solver)
    tank.leakage.assign(0)
    own.solve()
    assert tank.p == pytest.approx(0, abs=1e-12)
    tank.leakage.assign(2)
    tank.source.assign(1)
    own.solve()
    assert tank.p == pytest.approx(0.5)
    tank.leakage.assign(0)
    with pytest.raises(InputError, match="nothing fixes a constant in pressure"):
        own.solve()
    next(own.steps(1, 1))  # in time, it stores what it is given
    assert tank.p == pytest.approx(1.5)


def test_a_step_that_fails_leaves_the_solution_and_the_time(tank):
    solver = Solver(tank.problem, "direct")
    next(solver.steps(1, 0.5))
    tank.source.assign(np.nan)
    with pytest.raises((InputError, SolveError), match="finite"):
        next(solver.steps(1, 0.5))
    assert (float(tank.time), tank.p) == (0.5, pytest.approx(2 / 3))
    tank.source.assign(0)
    next(solver.steps(1, 0.5))
    assert tank.p == pytest.approx((2 * 2 / 3 - 0.5) / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, 0), "step: must be a positive number"),
        ((np.inf, 1), "end: must be a positive number"),
        ((1, 1e-12), "lost in the rounding"),
        ((1, 0.1, "bdf"), "did you mean 'bdf2'"),
        ((0.25, 0.1), "time: is 0.5"),
    ],
)
def test_bad_steps_are_refused_before_the_loop(tank, arguments, message):
    tank.time.assign(0.5)
    with pytest.raises(InputError, match=message):
        Solver(tank.problem).steps(*arguments)
