"""Wells with a radius, against Thiem's solution, in cells far larger than they are."""

import numpy as np
import pytest

from cases import box_file, case, summed
from support import SOLVERS
from threefold.problems.support.errors import InputError

full = pytest.mark.full
RADIUS, ROCK = 0.01, {"young": 1e3, "poisson": 0.2, "biot": 0, "storage": 0, "mobility": 2}
SQUARE = {"box": [[0, 0], [8, 8]], "cells": [8, 8]}
PLACES = [(4, 4), (4.5, 4), (4.5, 4.5), (4 + 2 / 3, 4 + 1 / 3), (4.02, 4.01), (3.81, 4.37)]


def thiem(at, well, mesh=SQUARE, solver="auto", mobility=(2, 2), sides=None, **tables):
    """A unit rate gives the walls' pressures. Returns the step, and the face's true pressure."""
    (x, y), (kx, ky) = at[:2], mobility
    factor, fixed = -1 / (2 * np.pi * np.sqrt(kx * ky)), {"displacement": [0] * len(at)}
    walls = {"pressure": f"{factor}*log(sqrt((x - {x})^2/{kx} + (y - {y})^2/{ky})/8)"}
    tensor = np.diag([kx, ky, 1][: len(at)]).tolist()
    step = case(
        "biot",
        mesh,
        solver,
        material=ROCK | {"mobility": tensor},
        boundary=dict.fromkeys(sides or ("xmin", "xmax", "ymin", "ymax"), walls | fixed),
        well={"w": {"at": list(at), "radius": RADIUS} | well},
        **tables,
    ).solve()
    return step, factor * np.log(RADIUS * (kx**-0.5 + ky**-0.5) / 2 / 8)


@pytest.mark.parametrize("degree", [pytest.param(0, marks=full), 1, pytest.param(2, marks=full)])
def test_the_pressure_and_the_rate_wherever_the_well_lies(degree):
    for at in PLACES:
        step, face = thiem(at, {"rate": 1}, discretization={"degree": degree})
        assert step["wells"]["w"]["pressure"] == pytest.approx(face, rel=0.03)
        assert summed(step, "flux") == pytest.approx(1, rel=1e-8)
    step, _ = thiem(at, {"pressure": face}, discretization={"degree": degree})
    assert step["wells"]["w"]["rate"] == pytest.approx(1, rel=0.03)
    assert summed(step, "flux") == pytest.approx(step["wells"]["w"]["rate"], rel=1e-8)
    assert step["imbalance"] < 1e-8


@full
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("mobility", [(2, 2), (1, 5)])
def test_in_irregular_cells_and_ground_that_is_not_isotropic(tmp_path, solver, mobility):
    mesh = box_file(tmp_path / "field.msh", [8, 8], 1)
    for at in PLACES[3:]:
        step, face = thiem(at, {"rate": 1}, mesh, solver, mobility)
        assert step["wells"]["w"]["pressure"] == pytest.approx(face, rel=0.03)


@full
def test_in_a_corner_and_in_cells_smaller_than_itself():
    step, face = thiem((0, 0), {"rate": 0.25}, sides=("xmax", "ymax"))
    assert step["wells"]["w"]["pressure"] == pytest.approx(face, rel=0.03)
    axis = [0, *np.geomspace(0.003, 8, 24)]
    step, face = thiem((0, 0), {"rate": 0.25}, {"grid": [axis, axis]}, sides=("xmax", "ymax"))
    assert step["wells"]["w"]["pressure"] == pytest.approx(face, rel=0.01)


@full
@pytest.mark.parametrize("degree", [0, 1])
def test_a_screen_through_a_layer(degree):
    mesh = {"box": [[0, 0, 0], [6, 6, 2]], "cells": [6, 6, 1]}
    tables = {"discretization": {"degree": degree}}
    step, face = thiem((3.3, 2.9, 0), {"to": [3.3, 2.9, 2], "rate": 2}, mesh, **tables)
    assert step["wells"]["w"]["pressure"] == pytest.approx(face, rel=0.03)


@full
def test_a_screen_draws_on_each_layer_by_its_mobility_and_has_a_hydrostatic_face():
    """The water stands 1 below the ground's own level."""
    step = case(
        "biot",
        {"grid": [[0, *np.geomspace(1, 100, 14)], [-4, -2, -1.9, 0]], "axisymmetric": True},
        material=ROCK | {"mobility": [[1, 0], [0, 0.1]]},
        region={"gravel": {"where": "y < -2", "mobility": 10}},
        source={"fluid_weight": [0, -1]},
        boundary={"xmax": {"pressure": "-y", "displacement": [0, 0]}},
        well={"w": {"at": [0, -4], "to": [0, 0], "radius": RADIUS, "pressure": 3}},
    ).solve()
    assert step["wells"]["w"]["rate"] == pytest.approx(-44 * np.pi / np.log(1e4), rel=0.01)


@full
def test_two_wells_in_a_sealed_body_and_one_beside_a_wall(caplog):
    wells = {
        "in": {"at": [3, 4], "radius": RADIUS, "rate": 1},
        "out": {"at": [5, 4], "radius": RADIUS, "rate": -1},
        "idle": {"at": [0.3, 4], "radius": RADIUS, "rate": 0},
    }
    mesh = {"box": [[0, -4], [16, 12]], "cells": [16, 16]}
    for well in ("in", "out"):
        wells[well]["at"][0] += 4
    step = case("biot", mesh, material=ROCK, well=wells).solve()
    apart = step["wells"]["in"]["pressure"] - step["wells"]["out"]["pressure"]
    assert apart == pytest.approx(np.log(2 / RADIUS) / (2 * np.pi), rel=0.03)
    assert "'idle' is within a cell of a boundary" in caplog.text
    assert "'in' is within" not in caplog.text


@pytest.mark.parametrize(
    ("well", "message"),
    [
        ({"pressure": 1}, "pressure: needs a radius"),
        ({"pressure": 1, "rate": 1, "radius": 0.1}, "rate and pressure exclude each other"),
        ({"rate": 1, "radius": 0}, "radius: must be positive"),
        ({"rate": 1, "radius": 100}, "is not small beside the mesh"),
        ({"rate": 1, "to": [4, 40]}, r"w\.to: .* outside the mesh"),
        ({"rate": 1, "to": [4, 4]}, "is where the screen starts"),
    ],
)
def test_refusals(well, message):
    with pytest.raises(InputError, match=message):
        case("biot", SQUARE, material=ROCK, well={"w": {"at": [4, 4]} | well})
