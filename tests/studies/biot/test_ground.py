"""Biot cases: regions, wells, gravity, leakage and loads that change in time."""

import firedrake as fd
import meshio
import numpy as np
import pytest

from cases import FIXED, ROCK, ROLLER, Case, box_case, cell_means, content, example, summed
from support import SOLVERS, unstructured_box
from threefold.problems.support.errors import InputError
from threefold.solvers.nonlinear.solver import Solver

WALLS = {"xmin": ROLLER, "xmax": ROLLER, "ymin": ROLLER}


def column(top, material=ROCK, cells=20, solver="auto", **tables):
    boundary = WALLS | {"ymax": top} | tables.pop("boundary", {})
    return box_case(
        "biot", [1, 10], [1, cells], solver, material=material, boundary=boundary, **tables
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_layers_act_in_series_and_a_later_where_overrides_only_what_it_sets(solver):
    case = column(
        {"normal_traction": -1e4, "leakage": 2e-11, "outside_pressure": 100},
        {
            "young": 1e10,
            "poisson": 0,
            "biot": 0,
            "storage": 0,
            "permeability": 1e-13,
            "viscosity": 1e-3,
        },
        solver=solver,
        boundary={"ymin": ROLLER | {"pressure": 1100}},
        region={
            "soft": {"where": "y < 6", "young": 1e9, "permeability": 1e-14},
            "tight": {"where": "y < 2", "mobility": [[1e-9, 0], [0, 1e-12]]},
            "stiff": {"where": "y > 9", "lame": 0, "shear": 1e10},
        },
        output={"probes": {"top": [0.5, 10]}},
    )
    step = case.solve()
    flux = 1000 / (2 / 1e-12 + 4 / 1e-11 + 4 / 1e-10 + 1 / 2e-11)
    top = step["boundaries"]["ymax"]
    assert top["flux"] == pytest.approx(flux, rel=1e-7, abs=0)
    assert top["mean_pressure"] == pytest.approx(100 + flux / 2e-11)
    settlement = 1e4 * (6 / 1e9 + 3 / 1e10 + 1 / 2e10)
    assert step["probes"]["top"]["displacement"][1] == pytest.approx(-settlement)


def test_material_that_varies_with_depth():
    material = ROCK | {"lame": 0, "shear": "1e8*exp(-y/5)", "mobility": "1e-10*(1 + y)", "biot": 0}
    base, probes = {"ymin": ROLLER | {"pressure": 1}}, {"probes": {"top": [0.5, 10]}}
    step = column(
        {"normal_traction": -1, "pressure": 0}, material, boundary=base, output=probes
    ).solve()
    assert step["boundaries"]["ymax"]["flux"] == pytest.approx(1e-10 / np.log(11), rel=1e-4, abs=0)
    settlement = 5 * (np.exp(2) - 1) / 2e8
    assert step["probes"]["top"]["displacement"][1] == pytest.approx(-settlement, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "solver",
    ["direct", *(pytest.param(s, marks=pytest.mark.full) for s in SOLVERS if s != "direct")],
)
def test_ground_under_its_own_weight_stays_still(solver):
    case = example(
        "well", solver, mesh__cells=[4, 10], well__injector__rate=0, time={"end": 3e5, "step": 1e5}
    )
    for step in case.steps():
        # Without the initial state it would sink by half a metre.
        assert abs(case.function("displacement").dat.data_ro).max() < 1e-8
        assert step["probes"]["observation"]["pressure"] == pytest.approx(9810 * 350)
        assert summed(step, "force") == pytest.approx([0, 2300 * 9.81 * 1e6], abs=100)


def test_given_initial_state_is_at_rest_until_the_load_departs_from_it():
    initial = {"pressure": "1e4*(10 - y)", "stress": [["-1.5e4*(10 - y)", 0], [0, "-2e4*(10 - y)"]]}
    load = {"table": [[0, 0], [1, -1e4]], "interpolation": "step"}
    case = column(
        {"normal_traction": load, "pressure": 0},
        initial=initial,
        source={"body_force": [0, -2e4], "fluid_weight": [0, -1e4]},
        time={"steps": [[1, 1], [1e7, 1e6]], "scheme": "backward-euler"},
        output={"probes": {"top": [0.5, 10]}},
    )
    first, *_, last = (step["probes"]["top"]["displacement"][1] for step in case.steps())
    assert abs(first) < 1e-14
    assert last == pytest.approx(-1e4 * 10 / 12e9)


@pytest.mark.parametrize("at", [[0.5, 2.25], [0, 5], [0.3, 7.1]], ids=["edge", "vertex", "inside"])
@pytest.mark.parametrize(
    ("rate", "volume"),
    [
        ({"table": [[0, 1e-6], [2.5, 0]], "interpolation": "step"}, 2.5e-6),
        ({"table": [[0, 0], [1.2, 2e-6], [2.5, 0]]}, 2.5e-6),
        ("1e-6 if t < 2.5 else 0", 2.5e-6),
    ],
)
def test_well_that_is_switched_off_has_injected_its_volume(at, rate, volume):
    case = column({}, well={"w": {"at": at, "rate": rate}}, time={"end": 5, "step": 1})
    steps = list(case.steps())
    assert 2.5 in [step["time"] for step in steps]
    assert content(case) == pytest.approx(volume, rel=1e-9, abs=0)
    assert steps[-1]["wells"]["w"]["rate"] == 0
    assert steps[-1]["wells"]["w"]["pressure"] > 0


def test_steady_well_has_thiems_profile():
    rim = {"displacement": [0, 0], "pressure": "-log(x^2 + y^2)/(4*pi)"}
    mesh = {"box": [[-1, -1], [1, 1]], "cells": [16, 16]}
    changes = {"material": ROCK | {"mobility": 1}, "boundary": {"rim": rim | {"where": "x < 9"}}}
    case = Case(
        {
            "problem": "biot",
            "mesh": mesh,
            "well": {"w": {"at": [0, 0], "rate": 1}},
            "output": {"probes": {"p": [0.3, 0.4]}},
        }
        | changes
    )
    step = case.solve()
    assert step["probes"]["p"]["pressure"] == pytest.approx(np.log(2) / (2 * np.pi), rel=0.01)
    assert step["boundaries"]["rim"]["flux"] == pytest.approx(1)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("storage", [0, 6e-12])
def test_cell_means_do_not_overshoot_at_tiny_steps(degree, storage):
    undrained = 0.6 * 1e4 / 12e9 / (storage + 0.36 / 12e9)
    overshoots = {}
    for step in (1e-9, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2):
        case = column(
            {"normal_traction": -1e4, "pressure": 0},
            ROCK | {"storage": storage},
            discretization={"degree": degree},
            time={"end": step, "step": step},
        )
        case.solve()
        means, _ = cell_means(case, "pressure")
        overshoots[step] = means.max() / undrained - 1
    assert max(overshoots.values()) < 0.01, overshoots


@pytest.mark.parametrize("degree", [0, 1])
def test_cell_means_do_not_oscillate_in_a_tight_layer(degree):
    case = column(
        {"normal_traction": -1e4, "pressure": 0},
        ROCK | {"storage": 0, "mobility": 1e-6},
        discretization={"degree": degree},
        region={"clay": {"where": "2.5 < y < 7.5", "mobility": 1e-18}},
        time={"end": 2, "step": 1},
    )
    case.solve()
    means, centroids = cell_means(case, "pressure")
    assert means[centroids[:, 1] < 7.5] == pytest.approx(1e4 / 0.6, rel=0.01)


def test_eulers_first_step_can_be_taken_with_bdf2s_matrix(monkeypatch):
    def pressures():
        case = column({"plate_force": -1e4, "pressure": 0}, time={"end": 3, "step": 1})
        return np.array([case.function("pressure").dat.data_ro for _ in case.steps()])

    plain, changes, changed = pressures(), [], Solver.jacobian_changed
    monkeypatch.setattr(Solver, "slow_to_set_up", True)
    monkeypatch.setattr(Solver, "jacobian_changed", lambda *of: changes.append(changed(*of)))
    assert pressures() == pytest.approx(plain, abs=1e-9 * plain.max())
    assert len(changes) == 1


def test_weightless_fluid_in_heavy_ground_is_warned_of(caplog):
    column({"pressure": "1e4*(10 - y)"}, source={"body_force": [0, -2e4]}).solve()
    assert "give source.fluid_weight" in caplog.text


def test_short_step_is_warned_of(caplog):
    column({"pressure": 0}, time={"end": 1e-3, "step": 1e-3}).solve()
    assert "boundary 'ymax', so their pressure may overshoot" in caplog.text


def test_sealed_column_keeps_its_fluid_in_the_steady_state(caplog):
    step = column({"normal_traction": -1e4}).solve()
    assert step["ranges"]["pressure"] == pytest.approx([0.6 * 1e4 / 12e9 / 3.6e-11] * 2)
    assert "no boundary fixes the pressure" in caplog.text


def test_sealed_rigid_box_has_a_zero_mean_pressure_if_its_wells_balance():
    def doublet(produced):
        wells = {"in": {"at": [0.5, 2], "rate": 1e-8}, "out": {"at": [0.5, 8], "rate": -produced}}
        return column(FIXED, ROCK | {"storage": 0}, well=wells, time={"end": 1e6, "step": 1e6})

    case = doublet(1e-8)
    case.solve()
    assert fd.assemble(case.function("pressure") * fd.dx) == pytest.approx(0, abs=1e-6)
    with pytest.raises(InputError, match=r"net flux out.* 1e-08"):
        doublet(2e-8)


@pytest.mark.parametrize("scheme", ["bdf2", "backward-euler"])
def test_piston_in_a_sealed_rigid_box_drives_out_what_it_displaces(scheme):
    def pressed(flux):
        top = {"normal_displacement": "-1e-6*t", "flux": flux}
        time = {"steps": [[0.3, 0.1], [0.7, 0.2]], "scheme": scheme}
        return column(top, ROCK | {"storage": 0}, time=time)

    *_, last = pressed(0.6e-6).steps()
    assert last["boundaries"]["ymax"]["flux"] == pytest.approx(0.6e-6, rel=1e-9, abs=0)
    assert last["imbalance"] < 1e-9
    assert summed(last, "flux") == pytest.approx(0.6e-6, rel=1e-8, abs=0)
    with pytest.raises(InputError, match=r"net flux out.* 4e-07"):
        pressed(1e-6)
    with pytest.raises(InputError, match="net flux out"):
        list(pressed("0.6e-6 if t < 0.2 else 0").steps())


def test_sealed_rigid_box_stores_fluid_if_biot_varies():
    """The halves' strains are +-(0.8 - 0.4) p / (2 M), which holds 0.4 of that over 5 metres."""
    case = column(
        ROLLER,
        ROCK | {"storage": 0, "mobility": 1e-3, "biot": 0.4},
        region={"upper": {"where": "y > 5", "biot": 0.8}},
        source={"fluid": 1e-8},
        time={"end": 1, "step": 1},
    )
    pressure = 1e-7 / (5 * 0.4 * 0.4 / (2 * 12e9))
    assert case.solve()["ranges"]["pressure"] == pytest.approx([pressure] * 2, rel=1e-5)


def test_mobility_that_changes_in_time_changes_the_matrix():
    material = ROCK | {"mobility": {"table": [[0, 1e-3], [2, 3e-3]]}}
    base = {"ymin": ROLLER | {"pressure": 10}}
    case = column(
        {"pressure": 0},
        material,
        boundary=base,
        time={"end": 2, "step": 1, "scheme": "backward-euler"},
    )
    fluxes = [step["boundaries"]["ymax"]["flux"] for step in case.steps()]
    assert fluxes == pytest.approx([2e-3, 3e-3], rel=1e-5)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"region": {"a": {"where": "y < 2", "young": 1e9}}}, "region.a: needs .* ambiguous"),
        ({"region": {"a": {"where": "y < 2", "viscosity": 1}}}, "region.a: viscosity and mobility"),
        ({"region": {"a": {"where": "y < 2", "permeability": 1}}}, "viscosity: is missing"),
        ({"region": {"a": {"where": "y > 20", "biot": 1}}}, "region.a.where: selects nothing"),
        ({"region": {"a": {"biot": 1}}}, "no such region"),
        (
            {"region": {"a": {"where": "y < 2", "shear": "y - 1"}}},
            r"must be positive, but is -.* at \[",
        ),
        ({"region": {"a": {"where": "y < 2", "mobility": [[1, 1], [0, 1]]}}}, "symmetric"),
        ({"boundary": {"ymin": {"where": "y < 5", "flux": 0}}}, "choose a new name"),
        ({"source": {"fluid": "t"}}, r"without \[time\]"),
        ({"well": {"w": {"at": [3, 3], "rate": 1}}}, "well.w.at: .* outside"),
        ({"initial": {"equilibrium": True}}, r"needs a \[time\]"),
    ],
)
def test_refusal_names_its_cause(tables, cause):
    with pytest.raises(InputError, match=cause):
        column({"pressure": 0}, **tables)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_flow_through_a_seal_keeps_its_digits_at_a_contrast_of_1e12(solver):
    step = column(
        {"leakage": 1, "outside_pressure": 1e6},
        ROCK | {"mobility": 1e-6},
        solver=solver,
        boundary={"ymin": ROLLER | {"pressure": 2e6}},
        region={"salt": {"where": "4 < y < 6", "mobility": 1e-18}},
    ).solve()
    assert step["boundaries"]["ymax"]["flux"] == pytest.approx(1e6 / 2e18, rel=1e-7, abs=0)


@pytest.mark.parametrize("solver", ["auto", "lu"])
def test_cells_a_thousand_times_wider_than_tall(solver):
    def base_pressure(width):
        boundary = WALLS | {"ymax": {"normal_traction": -1e4, "pressure": 0}}
        tables = {"material": ROCK, "boundary": boundary, "time": {"end": 4, "step": 1}}
        step = box_case("biot", [width, 10], [4, 20], solver, **tables).solve()
        assert summed(step, "force") == pytest.approx([0, 0], abs=1e-4 * width)
        return step["boundaries"]["ymin"]["mean_pressure"]

    assert base_pressure(2000) == pytest.approx(base_pressure(2), rel=1e-3)


def test_two_hundred_regions_have_the_form_of_two():
    def signature(count):
        regions = {f"r{i}": {"where": f"y > {i / 20}", "shear": 1e9 + i} for i in range(count)}
        case = column(
            {"pressure": 0}, cells=200, region=regions | {"all": {"where": "y > 9.9", "shear": 1}}
        )
        return case._simulation.posed.problem.parts[0].residual.signature()

    assert signature(200) == signature(2)


def test_material_from_the_mesh_files_cell_data(tmp_path):
    arrays = unstructured_box([1, 10], 1)
    heights = arrays.points[arrays.cells, 1].mean(axis=1)
    points, cells = np.pad(arrays.points, [(0, 0), (0, 1)]), [("triangle", arrays.cells)]
    meshio.write(
        tmp_path / "m.vtu", meshio.Mesh(points, cells, cell_data={"G": [1e9 * (1 + heights)]})
    )
    case = Case(
        {
            "problem": "biot",
            "mesh": {"file": tmp_path / "m.vtu", "refine": 1},
            "material": ROCK | {"lame": 0, "shear": {"field": "G"}},
            "boundary": {
                "walls": ROLLER | {"where": "y < 9.999"},
                "top": {"where": "y > 9.999", "plate_force": -1e4, "pressure": 0},
            },
        }
    )
    # The cells' stiffness samples 2 G = 2e9 (1 + y).
    assert case.solve()["plates"]["top"]["displacement"] == pytest.approx(
        -1e4 * np.log(11) / 2e9, rel=0.02
    )
