"""An initial stress: the order of its components, and whether it balances the loads."""

import meshio
import numpy as np
import pytest

from cases import ROLLER, Case, sealed_square
from support import unstructured_box
from threefold.problems.support.errors import InputError

ONE_STEP = {"end": 1, "step": 1}
XX, YY, ZZ, XY = -3.0, -5.0, -4.0, 1.0
NOTE = "does not balance"


def block(tmp_path, columns, loads=None, **tables):
    """A free square, with the tractions of (XX, YY, XY) on it, and `columns` as its cell data."""
    arrays = unstructured_box([1, 1], 0.25)
    centroids = arrays.points[arrays.cells].mean(axis=1)
    data = np.column_stack([np.broadcast_to(c, len(centroids)) for c in columns(*centroids.T)])
    points = np.pad(arrays.points, [(0, 0), (0, 1)])
    meshio.Mesh(points, [("triangle", arrays.cells)], cell_data={"s": [data]}).write(
        path := tmp_path / "block.vtu"
    )
    loads = loads or {
        "left": {"where": "x < 1e-6", "traction": [-XX, -XY]},
        "right": {"where": "x > 0.999", "traction": [XX, XY]},
        "top": {"where": "y > 0.999", "traction": [XY, YY]},
        "base": {"where": "y < 1e-6", "displacement": [0, 0]},
    }
    material = {"young": 1, "poisson": 0, "biot": 1, "storage": 1, "mobility": 1}
    mesh = {"file": str(path), "refine": 1}
    fixed = {"problem": "biot", "mesh": mesh, "material": material, "time": ONE_STEP}
    return Case(fixed | {"boundary": loads} | tables)


@pytest.mark.parametrize(
    ("columns", "order"),
    [
        ([XX, YY, ZZ, XY], ["xx", "yy", "zz", "xy"]),
        ([XY, XX, YY], ["YX", "xx", "yy"]),
        ([XX, YY, ZZ, 0, 0, XY], ["xx", "yy", "zz", "yz", "xz", "xy"]),
        ([XX, XY, XY, YY], None),
        ([XX, XY, 0, XY, YY, 0, 0, 0, ZZ], None),
    ],
)
def test_body_under_its_initial_stress_stays_still(tmp_path, caplog, columns, order):
    stress = {"field": "s"} | ({"order": order} if order else {})
    case = block(tmp_path, lambda x, y: columns, initial={"stress": stress})
    case.solve()
    assert abs(case.function("displacement").dat.data_ro).max() < 1e-8
    assert NOTE not in caplog.text


@pytest.mark.parametrize(
    ("columns", "order", "cause"),
    [
        ([XX, YY, YY, 0], None, r'4 components, in an order .* \["xx", "yy", "zz", "xy"\]'),
        ([XX, YY, XY], None, "3 components, in an order"),
        ([XX, YY, XY], ["xx", "yy"], "order names 2 components, but the cell data have 3"),
        ([XX, YY, XY], ["xx", "zz", "xy"], 'lacks "yy"'),
        ([XX, YY, XY], ["xx", "yy", "yy"], "each named once"),
    ],
)
def test_components_in_no_clear_order_are_refused(tmp_path, columns, order, cause):
    stress = {"field": "s"} | ({"order": order} if order else {})
    with pytest.raises(InputError, match=f"initial.stress: .*{cause}"):
        block(tmp_path, lambda x, y: columns, initial={"stress": stress})


def test_other_cell_data_are_held_to_the_same(tmp_path):
    region = {"all": {"where": "x > -1", "mobility": {"field": "s"}}}
    with pytest.raises(InputError, match=r"mobility: .*4 components"):
        block(tmp_path, lambda x, y: [2, 1, 1, 0], region=region)
    with pytest.raises(InputError, match=r"body_force: .*z component"):
        block(tmp_path, lambda x, y: [0, 0, -1], source={"body_force": {"field": "s"}})


@pytest.mark.parametrize(
    ("vertical", "top", "unbalanced"),
    [
        ("20*(y - 1) - 5", -5, None),
        ("10*(y - 1) - 5", -5, "the body force,"),
        ("20*(y - 1) - 5", -8, "the load on 'ymax',"),
        ("20*(y - 1) - 5", {"table": [[0, -5], [0, -8]]}, None),
    ],
)
def test_note_says_what_the_initial_stress_does_not_balance(caplog, vertical, top, unbalanced):
    sealed_square(
        source={"body_force": [0, -20], "fluid_weight": [0, 0]},
        boundary={"ymax": {"normal_traction": top}},
        initial={"stress": [["7*(y - 1)", 0], [0, vertical]]},
        time=ONE_STEP,
    ).solve()
    assert caplog.text.count(NOTE) == bool(unbalanced)
    assert (f"{NOTE} {unbalanced}" in caplog.text) == bool(unbalanced)


@pytest.mark.parametrize(("weight", "notes"), [(20, 0), (10, 1)])
def test_stress_by_cell_is_allowed_its_stairs(tmp_path, caplog, weight, notes):
    block(
        tmp_path,
        lambda x, y: [weight * (y - 1) / 2, weight * (y - 1)],
        {"walls": {"where": "y < 0.999"} | ROLLER},
        source={"body_force": [0, -20], "fluid_weight": [0, 0]},
        initial={"stress": {"field": "s", "order": ["xx", "yy"]}},
    ).solve()
    assert caplog.text.count(NOTE) == notes


def test_stress_across_the_plane_is_kept_for_the_output(tmp_path):
    stress = {"field": "s", "order": ["xx", "yy", "zz", "xy"]}
    case = block(tmp_path, lambda x, y: [XX, YY, ZZ, XY], initial={"stress": stress})
    case.solve()
    (snapshot,) = case._simulation.observer.snapshots
    assert snapshot.function(snapshot.out_of_plane["stress"]).dat.data_ro == pytest.approx(ZZ)
