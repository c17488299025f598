"""The zz entry of every tensor that a 2D run writes for ParaView, against its closed form."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from support import ROOT, assignments, run_here
from tiny_runs import on_ranks

pytestmark = pytest.mark.usefixtures("no_pictures")
DATA = ROOT / "tests/data"
CASES = DATA / "release-0.1/cases"
NU, ALPHA, LOAD = 0.25, 0.6, -1e4  # of column.toml
COLUMN = ("solve", DATA / "column.toml", "--set=mesh.cells=[1, 2]")
# One step, so long that the column has drained.
DRAINED = assignments(time__end=1e12, time__step=1e12)


def last_fields(folder):
    *_, last = ElementTree.parse(folder / "solution.pvd").iter("DataSet")
    files = [folder / last.get("file")]
    if files[0].suffix == ".pvtu":
        files = [
            files[0].with_name(p.get("Source")) for p in ElementTree.parse(*files).iter("Piece")
        ]
    pieces = [meshio.read(file).point_data for file in files]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def written(folder, *words):
    assert run_here(*words, "--output", folder) == 0
    return last_fields(folder)


def xx_yy_zz(tensor):
    return tensor[:, 0], tensor[:, 4], tensor[:, 8]


def test_between_rollers_the_two_horizontal_stresses_agree(tmp_path):
    """Neither direction is strained."""
    fields = written(tmp_path, *COLUMN, *DRAINED, "--set=boundary.ymax.pressure=3000")
    for name in ("stress", "effective_stress"):
        xx, _, zz = xx_yy_zz(fields[name])
        assert zz == pytest.approx(xx, rel=1e-6)
    assert fields["effective_stress"][:, 8] == pytest.approx(NU / (1 - NU) * (LOAD + ALPHA * 3000))
    assert not fields["strain"][:, 8].any()
    assert not fields["rotation"][:, 8].any()


@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        # From rest, with a free side: Hooke's law for the effective stress.
        ({}, NU * (LOAD + 2 * ALPHA * 3000) - ALPHA * 3000),
        pytest.param(
            {"equilibrium": True},
            NU * (LOAD + 2 * ALPHA * 3000) - ALPHA * 3000,
            marks=pytest.mark.full,
        ),
        # It starts at the given xx, and gains nu times what xx and yy gain.
        pytest.param(
            {"stress": [[-5000, 0], [0, LOAD]], "pressure": 3000},
            -5000 + NU * 5000,
            marks=pytest.mark.full,
        ),
    ],
)
def test_a_column_with_a_free_side(tmp_path, initial, expected):
    changes = ["--set=boundary.xmax={}", "--set=boundary.ymax.pressure=3000", *DRAINED]
    changes += assignments(**{f"initial__{key}": value for key, value in initial.items()})
    fields = written(tmp_path, *COLUMN, *changes)
    assert fields["stress"][:, 8] == pytest.approx(expected, rel=1e-6)
    assert fields["effective_stress"][:, 8] == pytest.approx(expected + ALPHA * 3000, rel=1e-6)


@pytest.mark.full
def test_two_ranks_write_it_too(tmp_path):
    assert on_ranks(2, (*COLUMN, *DRAINED, "--output", tmp_path))[0] == [0]
    assert last_fields(tmp_path)["stress"][:, 8] == pytest.approx(NU / (1 - NU) * LOAD, rel=1e-6)


def test_elasticity_has_poissons_ratio_of_each_region(tmp_path):
    xx, yy, zz = xx_yy_zz(written(tmp_path, "solve", CASES / "press.toml")["stress"])
    ratios = np.sort(zz / (xx + yy))
    assert ratios == pytest.approx(np.repeat([0.3, 0.5], len(ratios) // 2))


def test_a_plane_flow_has_only_its_pressure(tmp_path):
    fields = written(tmp_path / "room", "solve", CASES / "room.toml")
    assert fields["stress"][:, 8] == pytest.approx(-fields["pressure"])
    assert fields["pressure"].any()
    assert not fields["velocity_gradient"][:, 8].any()

    # Under gravity, whose part of the pressure is added after the solve.
    fields = written(tmp_path / "river", "solve", CASES / "river.toml")
    for name in ("stress", "pseudostress"):
        assert fields[name][:, 8] == pytest.approx(-fields["fluid_pressure"])
    xx, yy, zz = xx_yy_zz(fields["stress"])
    assert zz == pytest.approx((xx + yy) / 2)


def test_the_stress_and_pseudostress_of_stress_diffusion(tmp_path):
    fields = written(tmp_path, "solve", CASES / "electrode.toml")
    xx, yy, zz = xx_yy_zz(fields["stress"])
    ratios = np.sort(zz / (xx + yy))
    assert ratios == pytest.approx(np.repeat([2 / (2 * (2 + 1.5)), 0.3], len(ratios) // 2))
    # They differ by mu (grad u' - div u I), whose zz equals its trace in the plane.
    xx, yy, zz = xx_yy_zz(fields["stress"] - fields["pseudostress"])
    assert zz == pytest.approx(xx + yy)
    assert zz.any()
