"""Loads that jump or peak inside a cell or facet. Their totals are areas and volumes."""

import math

import numpy as np
import pytest

from cases import FIXED, ROLLER, box_case, content, example, sealed_square

full = pytest.mark.full
ONE_STEP = {"end": 1, "step": 1}
SOLID = {"young": 1, "poisson": 0.3}


@pytest.mark.parametrize(
    ("load", "force", "tolerance"),
    [
        ("1 if 0.31 < x < 0.313 else 0", 0.003, 1e-9),
        ("max(0, 1 - abs(x - 0.7)/0.02)", 0.02, 1e-9),
        ("x*(x^2 < 0.3)", 0.15, 1e-8),
        ("exp(-((x - 0.41)/0.001)^2)", 0.001 * math.sqrt(math.pi), 1e-4),
        ("t*(x < 0.1) + (t > 0.5 and x > 0.95)", 0.15, 1e-9),
    ],
)
def test_narrow_traction_has_its_whole_force(load, force, tolerance):
    top = {"normal_traction": load, "pressure": 0}
    step = sealed_square(boundary={"ymax": top}, time=ONE_STEP).solve()
    assert step["boundaries"]["ymin"]["force"][1] == pytest.approx(-force, rel=tolerance)


def test_narrow_traction_has_its_moment():
    """A free body bears two strips only if they are in line."""
    strip = {"normal_traction": "-1 if 0.2 < x < 0.23 else 0"}
    wide = {"normal_traction": "-0.1 if 0.065 < x < 0.365 else 0"}
    material = SOLID | {"biot": 0, "storage": 1, "mobility": 1}
    boundary = {"ymax": strip, "ymin": wide}
    step = box_case("biot", [1, 1], [1, 4], material=material, boundary=boundary).solve()
    assert step["boundaries"]["ymax"]["force"] == pytest.approx([0, -0.03])


@pytest.mark.parametrize(
    ("source", "volume"),
    [
        ("(x - 0.6)^2 + (y - 0.33)^2 < 0.01^2", math.pi * 1e-4),
        ("x + y < 0.1", 0.005),
        ("exp(-((x - 0.3)^2 + (y - 0.6)^2)/1e-5)", math.pi * 1e-5),
    ],
)
def test_small_source_has_its_whole_volume(source, volume):
    case = sealed_square(source={"fluid": source}, time=ONE_STEP)
    case.solve()
    assert content(case) == pytest.approx(volume, rel=0.005)


def test_initial_pressure_in_a_small_pocket_is_all_there():
    """In a rigid skeleton, the pocket's pressure spreads over the sealed square."""
    pocket = {"pressure": "100 if 0.4 < y < 0.41 else 0"}
    step = sealed_square(
        material={"biot": 0}, initial=pocket, time={"end": 1e8, "step": 1e8}
    ).solve()
    assert step["ranges"]["pressure"] == pytest.approx([1, 1], rel=1e-5)


@pytest.mark.parametrize(
    ("young", "jumps"),
    [
        ("2 if y < 0.3 else 1", True),
        ("1 + (abs(x - 0.5) < 0.01)", True),
        ("2 if y < t else 1", True),
        ("2 if y < 0.25 else 1", False),
        ("1.3 if y < 0.3 else 1 + y", False),
        ("1 + abs(y - 0.3)", False),
    ],
)
def test_material_that_jumps_inside_a_cell_gets_a_warning(young, jumps):
    case = sealed_square(material={"young": young}, time=ONE_STEP)
    warnings = [text.partition(",")[0] for text in case._simulation._values.warnings]
    assert ("material.young jumps inside some cells" in warnings) == jumps


@full
def test_patch_and_ball_in_three_dimensions():
    patch = {"normal_traction": "-1 if (x - 0.4)^2 + (y - 0.3)^2 < 0.05^2 else 0", "pressure": 0}
    step = box_case(
        "biot",
        [1, 1, 1],
        [1, 1, 2],
        material=SOLID | {"biot": 0, "storage": 1, "mobility": 1},
        source={"fluid": "(x - 0.5)^2 + (y - 0.6)^2 + (z - 0.4)^2 < 0.1^2"},
        boundary={"zmax": patch, "zmin": {"displacement": [0, 0, 0]}},
    ).solve()
    assert step["boundaries"]["zmin"]["force"][2] == pytest.approx(math.pi * 0.05**2, rel=0.005)
    assert step["boundaries"]["zmax"]["flux"] == pytest.approx(4e-3 * math.pi / 3, rel=0.005)


@full
def test_elasticity_takes_narrow_loads_and_warns_of_a_displacement_that_jumps(caplog):
    boundary = {"ymax": {"traction": [0, "-1*(abs(x - 0.3) < 0.01)"]}, "ymin": FIXED}
    step = box_case("elasticity", [1, 1], [2, 2], material=SOLID, boundary=boundary).solve()
    assert step["boundaries"]["ymax"]["force"] == pytest.approx([0, -0.02])
    assert "jumps" not in caplog.text
    boundary = {"ymax": {"normal_displacement": "0.1*(x < 0.3)"}, "ymin": FIXED, "xmin": ROLLER}
    box_case("elasticity", [1, 1], [2, 2], material=SOLID, boundary=boundary).solve()
    assert "boundary.ymax.normal_displacement jumps inside some facets" in caplog.text


@full
def test_boussinesq_takes_a_narrow_heater_and_a_narrow_jet():
    jet = {"velocity": ["1e-3*(abs(y - 0.4) < 0.01)", 0], "temperature": 0}
    step = box_case(
        "boussinesq",
        [1, 1],
        [2, 2],
        material={"viscosity": 1, "conductivity": 1, "buoyancy": [0, 0]},
        source={"heat": "abs(x - 0.7) < 0.005"},
        boundary={"xmin": jet, "xmax": {"traction": [0, 0]}, "ymin": {"heat_flux": "-(x < 0.03)"}},
    ).solve()
    assert step["boundaries"]["xmax"]["flux"] == pytest.approx(2e-5)
    assert step["boundaries"]["xmin"]["heat_flux"] == pytest.approx(0.04, rel=1e-3)


@full
def test_porous_bed_takes_a_narrow_spring():
    spring = {"fluid": "abs(x - 0.3) < 0.001 and -0.4 < y < -0.1"}
    totals = example("channel", mesh__cells=[2, 3], source=spring).solve()["boundaries"]
    sides = ("xmin", "xmax", "ymin", "ymax")
    assert sum(totals[side]["flux"] for side in sides) == pytest.approx(0.002 * 0.3)


@full
def test_reaction_in_a_narrow_band_consumes_its_share():
    """Diffusion is so fast that the concentration is one throughout."""
    step = box_case(
        "stress-diffusion",
        [1, 1],
        [2, 2],
        material=SOLID | {"diffusivity": 1e4},
        source={"species": "-concentration if 0.7 < x < 0.71 else 0"},
        boundary={"xmin": {"concentration": 1}, "ymax": {"flux": "x > 0.98"}},
    ).solve()
    assert step["boundaries"]["xmin"]["flux"] == pytest.approx(-0.03, rel=1e-4)
    assert np.ptp(step["ranges"]["concentration"]) < 1e-4
