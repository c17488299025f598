"""Bodies of revolution, against closed forms."""

import numpy as np
import pytest
from scipy.special import exp1, ive

from cases import ROCK, ROLLER, at_times, case, mapped_file, polar
from support import SOLVERS, posed, rates_between, solve
from threefold.problems.support.errors import InputError

full = pytest.mark.full
SOIL = {"young": 1e8, "poisson": 0.2, "biot": 1, "storage": 7.2e-9, "mobility": 1e-8}
SHEAR, CONFINED = 1e8 / 2.4, 1e8 * 0.8 / (1.2 * 0.6)
CAPACITY = 7.2e-9 + 1 / CONFINED


def section(xs, ys):
    return {"grid": [list(xs), list(ys)], "axisymmetric": True}


def inverse_laplace(transform, time, count=24):
    """Talbot's method, in the fixed form of Abate and Valko."""
    angles, r = np.arange(1, count) * np.pi / count, 2 * count / (5 * time)
    s = r * angles * (1 / np.tan(angles) + 1j)
    slopes = 1 + 1j * (angles + (angles / np.tan(angles) - 1) / np.tan(angles))
    first = transform(r + 0j) * np.exp(r * time) / 2
    return r / count * (first + np.sum(np.exp(time * s) * transform(s) * slopes)).real


def central_pressure(n, time):
    """In a unit cylinder (n = 2) or sphere (n = 3) of SOIL, drained and under a unit load."""

    def transform(s):
        q = np.sqrt(s * CAPACITY / SOIL["mobility"])
        if n == 2:
            centre, mean = np.exp(-q.real) / ive(0, q), 2 * ive(1, q) / (q * ive(0, q))
        else:
            centre, mean = q / np.sinh(q), 3 * (q / np.tanh(q) - 1) / q**2
        share = 1 / (CONFINED * CAPACITY)
        stiffness = 1 - 2 * SHEAR * (n - 1) / (n * CONFINED) * (1 - share * (1 - mean))
        return share * (1 - centre) / (s * stiffness)

    return inverse_laplace(transform, time)


def consolidating(mesh, boundary, times):
    output = {"probes": {"centre": [0, 0]}, "times": list(times)}
    time = {"end": times[-1], "tolerance": 1e-3}
    run = case("biot", mesh, material=SOIL, boundary=boundary, time=time, output=output)
    return [step["probes"]["centre"]["pressure"] for step in at_times(run, times)]


LOADED = {"normal_traction": -1e6, "pressure": 0}
TIMES = np.array([0.005, 0.048, 0.1, 0.3]) * CAPACITY / SOIL["mobility"]


def test_de_leeuws_cylinder():
    mesh = section(np.sin(np.linspace(0, np.pi / 2, 25)), [0, 0.05])
    ours = consolidating(mesh, {"xmax": LOADED, "ymin": ROLLER, "ymax": ROLLER}, TIMES)
    assert ours == pytest.approx([1e6 * central_pressure(2, t) for t in TIMES], rel=5e-3)
    assert ours[1] == pytest.approx(1.111 * 2e6 / 3, rel=5e-3)


@full
def test_cryers_sphere(tmp_path):
    radii, angles = np.sin(np.linspace(0, np.pi / 2, 21)), np.linspace(0, np.pi / 2, 21)
    mesh = mapped_file(tmp_path / "ball.msh", radii, angles, polar) | {"axisymmetric": True}
    ours = consolidating(mesh, {"right": LOADED, "bottom": ROLLER}, TIMES)
    assert ours == pytest.approx([1e6 * central_pressure(3, t) for t in TIMES], rel=5e-3)


@full
@pytest.mark.parametrize("radius", [None, 0.1])
def test_theis_from_a_screen_on_the_axis(radius):
    thickness, rate, mobility, storage, times = 10, 1e-2, 1e-8, 1e-9, [100, 1e3, 1e4]
    well = {"at": [0, 0], "to": [0, thickness], "rate": -rate} | (
        {"radius": radius} if radius else {}
    )
    run = case(
        "biot",
        section([0, *np.geomspace(1, 5000, 100)], [0, thickness]),
        material=ROCK | {"biot": 0, "storage": storage, "mobility": mobility},
        boundary={"ymin": ROLLER},
        well={"pump": well},
        time={"end": 1e4, "tolerance": 3e-4},
        output={"probes": {"near": [10, 3], "far": [30, 7]}, "times": times},
    )
    for step in at_times(run, times):

        def theis(r, time=step["time"]):
            return (
                -rate
                / thickness
                / (4 * np.pi * mobility)
                * exp1(r**2 * storage / (4 * mobility * time))
            )

        assert step["probes"]["near"]["pressure"] == pytest.approx(theis(10), rel=5e-3)
        assert step["probes"]["far"]["pressure"] == pytest.approx(theis(30), rel=5e-3)
        if radius:
            assert step["wells"]["pump"]["pressure"] == pytest.approx(theis(radius), rel=1e-2)


@full
def test_a_drains_unit_cell():
    """Barron's equal strain, for R / r = 10. His profile of pressure takes T = 0.2 to form."""
    times = np.array([0.2, 0.4, 0.8]) * 4 / (SOIL["mobility"] * CONFINED)
    run = case(
        "biot",
        section(np.geomspace(0.1, 1, 13), [0, 0.2]),
        material=SOIL | {"storage": 0},
        boundary={
            "xmin": ROLLER | {"pressure": 0},
            "xmax": ROLLER,
            "ymin": ROLLER,
            "ymax": {"plate_force": -1e5 * np.pi * 0.99},
        },
        time={"end": times[-1], "tolerance": 1e-3},
        output={"times": list(times)},
    )
    settled = [-s["plates"]["ymax"]["displacement"] for s in at_times(run, times)]
    expected = 1 - np.exp(-8 * np.array([0.2, 0.4, 0.8]) / 1.5783)
    assert np.array(settled) / (0.2 * 1e5 / CONFINED) == pytest.approx(expected, rel=0.02)


@full
def test_geertsmas_disc():
    far = np.geomspace(1, 100, 16)[1:]
    ys = [*(-1025 * far[::-1]), -1025, -975, -900, -750, -500, -250, 0]
    run = case(
        "biot",
        section([0, 150, 300, 420, 500, 580, 750, 1000, *(1000 * far)], ys),
        material=SOIL | {"biot": 0},
        region={
            "reservoir": {"where": "x < 500 and -1025 < y < -975", "biot": 0.8, "pressure": -1e6}
        },
        boundary={"ymin": ROLLER, "xmax": ROLLER},
        output={"probes": {"surface": [0, 0]}},
    )
    sunk = 2 * 0.8 * 50 * 1e6 * 0.8 * (1 - 1000 / np.hypot(1000, 500)) / CONFINED
    assert run.solve()["probes"]["surface"]["displacement"][1] == pytest.approx(-sunk, rel=0.02)


@pytest.mark.parametrize(
    "solver", ["direct", *(pytest.param(s, marks=full) for s in SOLVERS if s != "direct")]
)
def test_totals_are_of_the_ring_and_the_axis_is_exact_in_a_uniform_state(solver):
    """A free cylinder, pressed on its side and by a plate, with a flow along it."""
    step = case(
        "biot",
        section([0, 0.3, 1, 2], [0, 1, 3]),
        solver,
        material=SOIL | {"biot": 0},
        boundary={
            "xmax": {"normal_traction": -2e5},
            "ymin": {"normal_traction": -1e5, "flux": -1e-6},
            "ymax": {"plate_force": -4e5 * np.pi, "pressure": 0},
        },
        output={"probes": {"axis": [0, 1.5], "rim": [2, 1.5]}},
    ).solve()
    top, axis = step["boundaries"]["ymax"], step["probes"]["axis"]
    assert (top["area"], top["flux"]) == pytest.approx((4 * np.pi, 4e-6 * np.pi), rel=1e-7)
    assert step["boundaries"]["ymin"]["mean_pressure"] == pytest.approx(300)
    assert step["boundaries"]["xmin"]["area"] == 0
    assert np.ravel(axis["stress"]) == pytest.approx([-2e5, 0, 0, -1e5], abs=0.1)
    assert (axis["out_of_plane_stress"], axis["pressure"]) == pytest.approx((-2e5, 150))
    assert step["probes"]["rim"]["displacement"] == pytest.approx([2 * -1.4e5 / 1e8, 0], abs=1e-9)
    assert step["imbalance"] < 1e-7


def test_tall_cells_at_the_axis_bear_their_weight_exactly():
    probes = case(
        "biot",
        section([0, 0.01, 0.1, 1, 10], [-10, -5, 0]),
        material=SOIL | {"biot": 0},
        source={"body_force": [0, -1], "fluid": 1e-8},
        boundary={"xmax": ROLLER, "ymin": ROLLER, "ymax": {"pressure": 0}},
        output={"probes": {"axis": [0, -7], "near": [0.05, -7]}},
    ).solve()["probes"]
    for probe in probes.values():
        assert np.ravel(probe["stress"]) == pytest.approx([-1.75, 0, 0, -7], abs=1e-5)
        assert probe["pressure"] == pytest.approx(45.5, rel=1e-6)
        assert probe["flux"] == pytest.approx([0, 3e-8], abs=1e-13)


@full
@pytest.mark.parametrize("poisson", [0.3, 0.5])
@pytest.mark.parametrize("element", ["afw", "cgg"])
def test_lames_thick_cylinder_in_elasticity(poisson, element, caplog):
    step = case(
        "elasticity",
        section(np.linspace(1, 2, 13), [0, 0.1]),
        material={"young": 1, "poisson": poisson},
        discretization={"element": element},
        boundary={"xmin": {"normal_traction": -3}, "ymin": ROLLER, "ymax": ROLLER},
        output={"probes": {"in": [1.3, 0.05]}},
    ).solve()["probes"]["in"]
    assert "has no axisymmetry" in caplog.text
    assert step["out_of_plane_stress"] == pytest.approx(1 + 4 / 1.3**2, rel=2e-3)
    moved = (1 + poisson) * ((1 - 2 * poisson) * 1.3 + 4 / 1.3)
    assert step["displacement"][0] == pytest.approx(moved, rel=1e-3)


@full
def test_a_sphere_that_is_charged(tmp_path):
    """In the long run the surface is J R / 5 D above the mean."""
    grid = np.linspace(0, 1, 11), np.linspace(0, np.pi / 2, 17)
    step = case(
        "stress-diffusion",
        mapped_file(tmp_path / "ball.msh", *grid, polar) | {"axisymmetric": True},
        material={"young": 1e3, "poisson": 0.3, "swelling": 1e-3, "diffusivity": "I + 0*stress"},
        boundary={"right": {"traction": [0, 0], "flux": -1}, "bottom": ROLLER},
        time={"end": 1, "step": 0.05},
        output={"probes": {"equator": [1, 0], "centre": [0, 0]}},
    ).solve()
    surface, centre = step["probes"].values()
    assert surface["concentration"] == pytest.approx(3 + 1 / 5, rel=0.01)
    assert surface["out_of_plane_stress"] == pytest.approx(-0.2 / 0.7, rel=0.03)
    assert centre["out_of_plane_stress"] == pytest.approx(0.2 / 0.7, rel=0.03)
    assert step["boundaries"]["right"]["flux"] == pytest.approx(-2 * np.pi, rel=0.01)


MATERIALS = [{}, {"lame": 1e8, "storage": 0}, {"lame": 1e8, "storage": 0, "mobility": 1e-12}]


@full
@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize(("element", "k"), [("afw", 0), ("afw", 1), ("afw", 2), ("cgg", 1)])
def test_full_rates_without_locking(element, k, material):
    rates = rates_between(*(posed("biot-axisymmetric", n, k, element, **material) for n in (8, 16)))
    assert min(rates.values()) > k + (0.85 if element == "afw" else 0.6), rates


@full
@pytest.mark.parametrize("material", MATERIALS)
def test_iterations_stay_flat(material):
    counts = [
        solve(posed("biot-axisymmetric", n, 1, "afw", **material).problem, "iterative")
        for n in (8, 32)
    ]
    assert counts[1] <= min(1.3 * counts[0], 60), counts


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh": section([-1, 1], [0, 1])}, "x is the radius, but the mesh reaches x = -1"),
        ({"mesh": {"grid": [[0, 1]] * 3, "axisymmetric": True}}, "needs a mesh in 2D"),
        ({"problem": "boussinesq"}, "is not available in boussinesq"),
        ({"boundary": {"xmin": {"pressure": 0}}}, "xmin.pressure: is on the axis"),
        ({"discretization": {"element": "peers"}}, "peers has no axisymmetry"),
        ({"boundary": {"ymax": LOADED}}, "1 rigid-body motion, and the loads do not balance"),
    ],
)
def test_refusals(changes, message):
    tables = {"problem": "biot", "mesh": section([0, 1], [0, 1]), "material": SOIL} | changes
    with pytest.raises(InputError, match=message):
        case(**tables)
