"""The solid's conditions, for Biot and for elasticity."""

import numpy as np
import pytest

from cases import FIXED, ROLLER, Case, box_case, example, ring_file
from support import SOLVERS, run_here, threefold, unstructured_box, write_gmsh
from threefold.problems.mesh.triangulation import Triangulation
from threefold.problems.support.errors import InputError

full = pytest.mark.full
BOTH = ["biot", "elasticity"]
EVERY_SOLVER = [s if s == "direct" else pytest.param(s, marks=full) for s in SOLVERS]


def tables_of(problem, boundary, poisson=0.25, **others):
    """Biot's solid, with a fluid that does not act on it."""
    material = {"young": 1e9, "poisson": poisson}
    if problem == "biot":
        material |= {"biot": 0, "storage": 0, "mobility": 1e-9}
        boundary = boundary | {"all": {"where": "x > -9", "pressure": 0}}
    return {"material": material, "boundary": boundary, **others}


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize("problem", BOTH)
def test_free_body_under_balanced_loads_is_solved_without_rigid_motion(problem, solver, caplog):
    pulled = {"xmin": {"normal_traction": 1e6}, "xmax": {"normal_traction": 1e6}}
    tables = tables_of(problem, pulled, output={"probes": {"corner": [2, 1]}})
    corner = box_case(problem, [2, 1], [4, 3], solver, **tables).solve()["probes"]["corner"]
    strains = 1e-3 * 1.25 * np.array([0.75, -0.25])
    assert corner["displacement"] == pytest.approx(strains * [1, 0.5], rel=1e-6)
    assert np.array(corner.get("rotation", 0)) == pytest.approx(0, abs=1e-9)
    assert "3 rigid-body motions, but its loads balance" in caplog.text


@pytest.mark.parametrize("problem", BOTH)
def test_body_between_two_plates_is_held_only_if_their_forces_are_equal(problem):
    def pressed(below):
        plates = {"ymin": {"plate_force": below}, "ymax": {"plate_force": -2e6}}
        return box_case(problem, [2, 1], [4, 3], **tables_of(problem, plates))

    travels = [plate["displacement"] for plate in pressed(-2e6).solve()["plates"].values()]
    assert travels == pytest.approx([-1e-3 * 1.25 * 0.75 / 2] * 2)
    with pytest.raises(InputError, match="rigid-body motion"):
        pressed(-1e6)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=full)])
def test_piece_that_was_never_joined_is_refused(tmp_path, ranks, capfd):
    one = unstructured_box([1, 1], 0.3)
    count, (bottom, top) = len(one.points), (one.tagged_facets[tag] for tag in (3, 4))
    points, cells = (
        np.r_[one.points, one.points + np.array([0, 1])],
        np.r_[one.cells, one.cells + count],
    )
    both = Triangulation(points, cells, {1: bottom, 2: top + count}, {}, {"base": 1, "top": 2}, {})
    write_gmsh(tmp_path / "two.msh", both)
    (case := tmp_path / "case.toml").write_text(
        'problem = "elasticity"\nmesh.file = "two.msh"\nmaterial = {young = 1, poisson = 0}\n'
        "boundary = {base.displacement = [0, 0], top.normal_traction = -1}\n"
    )
    if ranks == 1:
        assert run_here("solve", case) == 2
    errors = (
        capfd.readouterr().err
        if ranks == 1
        else threefold("solve", case, ranks=ranks, code=2).stderr
    )
    assert "2 pieces, and in the one round [0.5, 1.5] nothing resists rigid-body motion" in errors


def test_couple_on_a_free_body_is_refused():
    couple = {"xmin": {"traction": [0, 1]}, "xmax": {"traction": [0, -1]}}
    with pytest.raises(InputError, match=r"rigid-body motion.* do not balance"):
        box_case("elasticity", [2, 1], [2, 2], **tables_of("elasticity", couple))


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize("problem", BOTH)
def test_ring_slides_along_a_curved_roller(tmp_path, problem, solver):
    """Its inside is turned and pushed out. So it turns rigidly, and u_r = a (4 / r - r)."""
    inside = {"displacement": ["1e-3*(x - 2*y)", "1e-3*(y + 2*x)"]}
    tables = tables_of(
        problem, {"inner": inside, "outer": ROLLER}, output={"probes": {"p": [1.5, 0]}}
    )
    mesh = ring_file(tmp_path / "ring.msh", 6, 64)
    probe = Case({"problem": problem, "mesh": mesh, **tables}, solver=solver).solve()["probes"]["p"]
    a, lame, shear = 1e-3 / 3, 4e8, 4e8
    assert probe["displacement"] == pytest.approx([a * (4 / 1.5 - 1.5), 3e-3], rel=0.01)
    radial = -2 * a * (lame + shear) - 2 * shear * a * 4 / 1.5**2
    assert probe["stress"][0] == pytest.approx([radial, 0], abs=0.02 * abs(radial))


@pytest.mark.parametrize("poisson", [0.3, 0.4999999, 0.5])
def test_thick_cylinder_does_not_lock(tmp_path, poisson):
    """Lame's solution. Nothing holds the ring, and Biot's drained solid cannot reach 0.5."""
    mesh = ring_file(tmp_path / "ring.msh", 6, 64)
    for problem in BOTH[poisson == 0.5 :]:
        tables = tables_of(
            problem,
            {"inner": {"normal_traction": -1e6}},
            poisson,
            output={"probes": {"p": [1.5, 0]}},
        )
        probe = Case({"problem": problem, "mesh": mesh, **tables}).solve()["probes"]["p"]
        outwards = 1e-3 * (1 + poisson) / 3 * ((1 - 2 * poisson) * 1.5 + 4 / 1.5)
        assert probe["displacement"][0] == pytest.approx(outwards, rel=0.01)
        assert probe["stress"][1][1] == pytest.approx(1e6 / 3 * (1 + 4 / 1.5**2), rel=0.02)


def test_cooks_membrane_hardly_changes_from_nearly_to_wholly_incompressible():
    tips = [
        example("cook", material={"young": 1.125, "poisson": nu}, adapt={"max_dofs": 1}).solve()[
            "probes"
        ]["tip"]["displacement"][1]
        for nu in (0.4999, 0.5)
    ]
    assert tips == pytest.approx([16.43] * 2, rel=0.02)


@pytest.mark.full
def test_cooks_membrane_keeps_its_rate_down_to_the_smallest_cells():
    """At k = 1 the estimator falls as the inverse of the unknowns."""
    steps = list(example("cook", adapt__tolerance=0.002).steps())
    products = [step["estimator"] * step["dofs"] for step in steps[-8:]]
    assert steps[-1]["estimator"] < 0.002
    assert max(products) < 1.2 * min(products)


def test_confined_incompressible_body_has_a_zero_mean_pressure_and_keeps_its_volume(caplog):
    def confined(lid, **source):
        walls = {"xmin": ROLLER, "xmax": ROLLER, "ymin": FIXED, "ymax": lid}
        return box_case(
            "elasticity", [1, 1], [3, 3], **tables_of("elasticity", walls, 0.5, source=source)
        )

    step = confined(ROLLER, body_force=[0, -1e4]).solve()
    assert step["ranges"]["pressure"] == pytest.approx([-5e3, 5e3])
    assert "zero mean" in caplog.text
    with pytest.raises(InputError, match=r"net flux .* -0.01"):
        confined({"normal_displacement": -0.01})


@full
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("problem", BOTH)
def test_free_cube_between_a_plate_and_a_roller(problem, solver):
    tables = tables_of(problem, {"zmin": ROLLER, "zmax": {"plate_force": -1e6}})
    step = box_case(problem, [1, 1, 1], [3, 3, 3], solver, **tables).solve()
    assert step["plates"]["zmax"]["displacement"] == pytest.approx(-1e-3)


@pytest.mark.parametrize(
    ("problem", "refinement"),
    [
        ("biot", {"refine": 2}),
        pytest.param("elasticity", {"refine": 1}, marks=pytest.mark.full),
        pytest.param("elasticity", {}, marks=pytest.mark.full, id="adapted"),
    ],
)
def test_curved_roller_stays_curved_when_it_is_refined(tmp_path, problem, refinement):
    """The ring turns rigidly. To be adapted it needs a stress, so it is then pushed out too."""
    # Elasticity's least-squares term on a curved roller has an error of second order.
    push, tolerance = 0 if refinement else 0.1, 1e-6 if problem == "biot" else 0.003
    inside = {"displacement": [f"1e-3*({push}*x - y)", f"1e-3*({push}*y + x)"]}
    tables = tables_of(
        problem, {"inner": inside, "outer": ROLLER}, output={"probes": {"p": [1.9, 0]}}
    )
    tables |= {} if refinement else {"adapt": {"max_dofs": 20_000}}
    mesh = ring_file(tmp_path / "ring.msh", 1, 20) | refinement
    step = Case({"problem": problem, "mesh": mesh, **tables}).solve()
    assert step["boundaries"]["outer"]["area"] > 0.998 * 4 * np.pi
    assert step["probes"]["p"]["displacement"][1] == pytest.approx(1.9e-3, rel=tolerance)
