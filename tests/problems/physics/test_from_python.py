"""Plates, wells and free bodies, posed without any case file. The values are closed forms."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import ClassVar

import firedrake as fd
import numpy as np
import pytest

from threefold.problems import InputError
from threefold.problems.biot.formulation import Biot
from threefold.problems.biot.material import Material
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import box
from threefold.problems.physics.initial_state import InitialState
from threefold.problems.physics.plates import plate
from threefold.problems.physics.solid_laws import Hooke
from threefold.problems.physics.wells import Wells
from threefold.solvers.driver.driver import Driver, Stepping
from threefold.solvers.driver.schedule import Schedule
from threefold.solvers.nonlinear.solver import Settings

LAME, SHEAR, STORAGE = 2.0, 1.5, 0.25
CONFINED = LAME + 2 * SHEAR
ROLLERS = ["xmin", "xmax", "ymin"]


@pytest.fixture
def square():
    return box([0, 0], [1, 1], [2, 2])


def ground(domain, solid, drained=("ymax",), law=Hooke, **more):
    skeleton = law(fd.Constant(LAME), fd.Constant(SHEAR))
    material = Material(skeleton, *map(fd.Constant, (1.0, STORAGE, 1.0)))
    sealed = [Condition(~domain.facets_of(drained), Given.NO_TRACE)]
    nothing = fd.Constant([0.0, 0.0]), fd.Constant(0.0)
    return Biot(domain, material, "afw", 0, *nothing, solid, sealed, **more)


def under_a_plate(domain, force):
    top = plate(domain, "top", domain.facets_of(["ymax"]), fd.Constant(force))
    return [Condition(domain.facets_of(ROLLERS), Given.NORMAL_TRACE), top]


def readings(driver):
    outputs = driver.problem.parts[0].outputs
    integrals = outputs.on_facets(driver.solver.residual())
    return {key: read(integrals) for key, read in outputs.readings.items()}


def mean_of(problem, name, index=()):
    value = problem.outputs[name]
    return fd.assemble((value[index] if index else value) * fd.dx)


def test_a_plate_compresses_a_drained_column(square):
    driver = Driver(ground(square, under_a_plate(square, -0.3), steady=True).problem(), Settings())
    (solved,) = driver
    assert solved.nonlinear_iterations is None
    expected = {"force": -0.3, "displacement": -0.3 / CONFINED}
    assert readings(driver)["plates"]["top"] == pytest.approx(expected, rel=1e-8)


@dataclass(frozen=True)
class Stiffening(Hooke):
    """Under a confined strain e, its stress is CONFINED e (1 + 10 |e|) where e is negative."""

    linear: ClassVar[bool] = False

    def stress(self, strain):
        return super().stress(strain) * (1 - 10 * fd.tr(strain))


@pytest.mark.parametrize(
    "solver",
    [
        "direct",
        *(pytest.param(name, marks=pytest.mark.full) for name in ("lu", "schur", "iterative")),
    ],
)
def test_a_nonlinear_solid_keeps_its_plate(square, solver):
    data = ground(square, under_a_plate(square, -0.3), law=Stiffening, steady=True)
    driver = Driver(data.problem(), Settings(solver))
    assert driver.problem.nonlinear
    assert driver.advance().nonlinear_iterations > 1
    strain = (1 - sqrt(1 + 40 * 0.3 / CONFINED)) / 20
    expected = {"force": -0.3, "displacement": strain}
    assert readings(driver)["plates"]["top"] == pytest.approx(expected, rel=1e-8)


def test_a_sealed_body_keeps_what_its_wells_inject(square):
    wells = Wells(square, {"in": [0.3, 0.2], "out": [0.8, 0.6]}, 0)
    wells.inject([0.5, -0.2])
    problem = ground(square, under_a_plate(square, 0.0), drained=(), wells=wells).problem()
    driver = Driver(problem, Settings(), Stepping(Schedule(0.3, [(0.0, 0.1)])))
    for solved in driver:
        assert mean_of(problem, "fluid_content") == pytest.approx(0.3 * solved.time, rel=1e-8)
    assert driver.state.count == 3
    read = readings(driver)["wells"]
    assert [read[name]["rate"] for name in read] == [0.5, -0.2]
    assert read["in"]["pressure"] > read["out"]["pressure"]
    with pytest.raises(InputError, match=r"well\.far\.at: .* outside the mesh"):
        Wells(square, {"far": [3, 0]}, 0)


def pressed(domain, *sides):
    """A unit pressure on some sides, and nothing to hold the body."""
    loaded = domain.facets_of(sides)
    load = -fd.Constant(1.0) * domain.geometry.normal
    return [Condition(loaded, Given.NO_TRACE, None, load), Condition(~loaded, Given.NO_TRACE)]


def test_a_free_body_shrinks_about_its_centre(square):
    problem = ground(square, pressed(square, *square.boundaries), steady=True).problem()
    Driver(problem, Settings()).advance()
    assert "3 rigid-body motions" in problem.notes[0]
    u = problem.unknowns.function("displacement")
    expected = -(square.centroids - 0.5) / (2 * (LAME + SHEAR))
    np.testing.assert_allclose(u.dat.data_ro[u.cell_node_map().values[:, 0]], expected, atol=1e-9)
    assert abs(problem.unknowns.function("rotation").dat.data_ro).max() < 1e-9


def test_a_free_body_under_a_net_force_is_refused(square):
    problem = ground(square, pressed(square, "xmin"), steady=True).problem()
    with pytest.raises(InputError, match="the loads do not balance"):
        Driver(problem, Settings()).advance()


def test_a_sealed_steady_body_keeps_its_fluid(square):
    """With theta = c0 p + tr xi = 0 and CONFINED tr xi - p = -0.3."""
    problem = ground(square, under_a_plate(square, -0.3), drained=(), steady=True).problem()
    Driver(problem, Settings()).advance()
    assert mean_of(problem, "pressure") == pytest.approx(0.3 / (1 + CONFINED * STORAGE), rel=1e-8)


@pytest.mark.parametrize("inflow", [0.0, 0.2])
def test_in_an_undrained_oedometer_the_fluid_bears_the_plate(square, inflow):
    """Nothing is compressible, so tr xi is what has flowed in, and CONFINED tr xi - p = -0.3."""
    data = ground(square, under_a_plate(square, -0.3), drained=())
    data.material.storage.assign(0)
    # It is so permeable that the pressure is uniform.
    data.material.mobility.assign(1e6)
    fed = Condition(square.whole_boundary, Given.NO_TRACE, None, fd.Constant(inflow / 4))
    problem = replace(data, fluid_conditions=[fed]).problem()
    driver = Driver(problem, Settings(), Stepping(Schedule(0.2, [(0.0, 0.1)])))
    list(driver)
    assert readings(driver)["plates"]["top"]["displacement"] == pytest.approx(
        0.2 * inflow, abs=1e-8
    )
    assert mean_of(problem, "pressure") == pytest.approx(0.3 + CONFINED * 0.2 * inflow, rel=1e-6)


def test_a_body_that_starts_in_equilibrium_stays_still(square):
    start = InitialState.zero(square, "afw", 0, in_equilibrium=True)
    data = replace(ground(square, under_a_plate(square, -0.3)), initial=start)
    driver = Driver(data.problem(), Settings(), Stepping(Schedule(0.1, [(0.0, 0.1)])))
    driver.advance()
    assert mean_of(driver.problem, "stress", (1, 1)) == pytest.approx(-0.3, rel=1e-8)
    assert abs(readings(driver)["plates"]["top"]["displacement"]) < 1e-10


def test_reading_results_changes_no_later_step(square):
    """The body is free and between two plates, so each step ends by removing a rigid motion."""

    def run(times_read):
        plates = [
            plate(square, n, square.facets_of([n]), fd.Constant(-1.0)) for n in ("ymin", "ymax")
        ]
        free = Condition(square.facets_of(["xmin", "xmax"]), Given.NO_TRACE)
        problem = ground(square, [*plates, free], drained=["xmax"]).problem()
        driver = Driver(problem, Settings(), Stepping(Schedule(0.3, [(0.0, 0.1)])))
        for _ in driver:
            seen = [readings(driver) for _ in range(times_read)]
            assert all(each == seen[0] for each in seen)
        return np.concatenate(
            [f.dat.data_ro.ravel() for f in problem.unknowns.solution.subfunctions]
        )

    np.testing.assert_array_equal(run(0), run(2))
