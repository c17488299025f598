"""The driver steps whatever a problem declares that it stores, on any number of meshes."""

import firedrake as fd
import numpy as np
import pytest

from threefold.problems import InputError
from threefold.problems.declaration.evolution import Stored, StoredInCells
from threefold.problems.declaration.hints import Hints
from threefold.problems.declaration.problem import Part, Problem
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.mesh.domain import box
from threefold.solvers.driver.adaptivity import Adaptation
from threefold.solvers.driver.driver import Driver, Stepping
from threefold.solvers.driver.schedule import Schedule
from threefold.solvers.driver.state import State
from threefold.solvers.nonlinear.solver import Settings
from threefold.solvers.storage import checkpoint


def filling(domain, names):
    """da/dt = 1 - a and db/dt = a, and nothing in the equation of c but c = b."""
    space, dx = fd.FunctionSpace(domain.mesh, "DG", 0), domain.geometry.dx()
    unknowns = Unknowns(*(Field(name, (space,)) for name in names))
    (a, x), (b, y), (c, z) = map(unknowns.with_test, names)
    stored = {"a": Stored(a, x, space, abs(a)), "b": Stored(b, y, space, abs(b))}
    evolution = StoredInCells(domain.geometry, stored, ((a - 1) * x - a * y) * dx, 2)
    return Part(
        domain=domain,
        unknowns=unknowns,
        equations=(c - b) * z * dx,
        evolution=evolution,
        quadrature=2,
    )


def driver_of(parts, end, step, state=None):
    names = [field.name for part in parts for field in part.unknowns]
    problem = Problem(parts=parts, hints=Hints(levels=names, pivoting=True))
    return Driver(problem, Settings("lu"), Stepping(Schedule(end, [(0.0, step)])), state=state)


def values(part):
    return np.array([part.unknowns.function(field.name).dat.data_ro[0] for field in part.unknowns])


def test_two_quantities_on_each_of_two_meshes_converge_at_second_order():
    exact, errors = np.array([1 - 1 / np.e, 1 / np.e, 1 / np.e]), []
    for step in (0.1, 0.05):
        parts = [
            filling(box([0, 0], [1, 1], [n, 1]), names) for n, names in ((1, "abc"), (2, "def"))
        ]
        assert len(list(driver_of(parts, 1.0, step))) == round(1 / step)
        errors.append([abs(values(part) - exact).max() for part in parts])
    assert np.log2(np.divide(*errors)) == pytest.approx([2, 2], abs=0.15)


def test_a_saved_state_goes_on_as_an_unbroken_run(tmp_path):
    unbroken, stopped = (filling(box([0, 0], [1, 1], [1, 1]), "abc") for _ in range(2))
    list(driver_of([unbroken], 0.5, 0.1))
    list(first := driver_of([stopped], 0.3, 0.1))
    checkpoint.save(path := tmp_path / "state.h5", stopped.domain, *first.state.saved())

    domain, state = State.load(checkpoint.Checkpoint.open(path), 3, 0.3, adaptive=False)
    resumed = filling(domain, "abc")
    assert [solved.time for solved in driver_of([resumed], 0.5, 0.1, state)] == [0.4, 0.5]
    assert values(resumed) == pytest.approx(values(unbroken), rel=1e-12)


def test_what_a_problem_does_not_declare_is_refused():
    part = filling(box([0, 0], [1, 1], [1, 1]), "abc")
    problem = Problem(parts=[part], hints=Hints(levels="abc"))
    with pytest.raises(InputError, match="no error indicators"):
        Driver(problem, Settings(), adaptation=Adaptation(lambda domain: problem))
