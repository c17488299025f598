"""Cases of Boussinesq's flow, of flow beside a porous medium, and of diffusion in a solid."""

import numpy as np
import pytest

from cases import box_case, example, summed
from support import SOLVERS
from threefold.problems.support.errors import InputError

full = pytest.mark.full
AIR = {"viscosity": 0.05, "conductivity": 1, "buoyancy": [0, 0]}
INLET = {"velocity": ["4*y*(1 - y)", 0]}


def duct(**boundary):
    probes = {"probes": {"outlet": [2, 0.3]}}
    return box_case("boussinesq", [2, 1], [8, 8], material=AIR, boundary=boundary, output=probes)


def test_traction_and_heat_flux_leave_out_what_the_flow_carries():
    """Poiseuille's flow leaves undisturbed under its own Cauchy traction, and keeps its heat."""
    step = duct(xmin=INLET | {"temperature": 300}, xmax={"traction": [-7, "0.2*(1 - 2*y)"]}).solve()
    outlet, totals = step["probes"]["outlet"], step["boundaries"]["xmax"]
    assert outlet["velocity"] == pytest.approx([0.84, 0], abs=0.01)
    assert outlet["temperature"] == pytest.approx(300)
    assert totals["force"] == pytest.approx([-7, 0], abs=1e-8)
    assert totals["carried_heat"] == pytest.approx(300 * 2 / 3)
    assert step["boundaries"]["xmin"]["mean_pressure"] == pytest.approx(7 + 2 * 0.4, rel=0.01)


def test_net_flux_into_a_closed_box_is_refused():
    with pytest.raises(InputError, match=r"net flux .* -0.666667"):
        duct(xmin=INLET | {"temperature": 0})


def test_temperature_that_nothing_fixes(caplog):
    step = duct(xmin={"heat_flux": -3}, xmax={"heat_flux": 3}).solve()
    assert np.diff(step["ranges"]["temperature"]) == pytest.approx(6)
    assert "no boundary fixes the temperature" in caplog.text
    with pytest.raises(InputError, match=r"nothing fixes the temperature.* -3"):
        duct(xmin={"heat_flux": -3})


def test_slip_may_be_zero():
    step = example("channel", material__slip=0).solve()
    assert step["boundaries"]["outlet"]["flux"] == pytest.approx(1 / 12, rel=0.01)


def test_channel_driven_by_a_body_force_is_the_same():
    step = example("channel", boundary__xmin__pressure=0, source={"body_force": [1, 0]}).solve()
    assert step["boundaries"]["outlet"]["flux"] == pytest.approx(7 / 66, rel=0.005)
    assert step["probes"]["bed"]["darcy_velocity"][0] == pytest.approx(0.01, rel=1e-4)
    assert step["probes"]["bed"]["darcy_pressure"] == pytest.approx(0, abs=1e-3)


def test_closed_tank_under_gravity_is_at_rest(caplog):
    step = example(
        "channel", boundary={}, source={"body_force": [0, -10]}, mesh__cells=[8, 12]
    ).solve()
    assert step["probes"]["bed"]["darcy_velocity"] == pytest.approx([0, 0], abs=1e-12)
    assert step["boundaries"]["ymin"]["mean_pressure"] == pytest.approx(2.5)
    assert step["probes"]["channel"]["fluid_pressure"] == pytest.approx(-7.5)
    assert step["interface"]["force"] == pytest.approx([0, -5])
    assert "zero mean" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"boundary": {"xmin": {"velocity": [1, 0]}}}, r"net flux .* -1;"),
        ({"boundary__ymin": {"velocity": [1, 0]}}, "on the porous part alone"),
        ({"boundary__ymax": {"flux": 0}}, "on the free fluid alone"),
        ({"boundary__ymin": {"flux": 0, "pressure": 1}}, "exclude each other"),
        ({"region__bed__porous": False}, "needs a region with porous = true"),
        ({"region__top": {"where": "y > 0.5", "slip": 1}}, "add porous = true"),
        ({"material__viscosity": "shear_rate^-0.5"}, "finite at shear_rate = 0"),
        ({"discretization__degree": 3}, "at most 2"),
    ],
)
def test_channel_is_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        example("channel", mesh__cells=[4, 3], **changes)


@full
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("first", "inflow"),
    [
        ("0.5 < x < 1 and y < 0.5", 1),
        ("0.5 < x < 1 and 0.3 < y < 0.7 and 0.3 < z < 0.7", 1),
        ("0.5 < x < 1", 1),
        ("x < 0.5 and y < 0.5", 0.5),
    ],
    ids=["on a wall", "afloat", "blocking", "at the inlet"],
)
def test_channel_in_3d_with_two_inserts(first, inflow, solver):
    step = box_case(
        "navier-stokes-darcy",
        [3, 1, 1],
        [18, 6, 6],
        solver,
        material={"viscosity": 1, "density": 1, "permeability": 1e-2, "slip": 0.1},
        region={
            "first": {"where": first, "porous": True, "permeability": 1e-5},
            "second": {"where": "2 < x < 2.5 and z > 0.5", "porous": True},
        },
        boundary={"xmin": {"velocity": [1, 0, 0]}, "xmax": {"pressure": 0}},
    ).solve()
    inlet, outlet = step["boundaries"]["xmin"], step["boundaries"]["xmax"]
    assert [inlet["flux"], outlet["flux"]] == pytest.approx([-inflow, inflow], rel=1e-7)
    assert step["interface"]["flux"] == pytest.approx(0, abs=1e-7)
    assert step["imbalance"] < 1e-8
    if first == "0.5 < x < 1":
        # Darcy's law across the block, beside which the rest hardly resists.
        assert inlet["mean_pressure"] == pytest.approx(0.5 / 1e-5, rel=0.01)


def test_diffusivity_follows_the_stress_of_a_uniform_stretch():
    binder = {"where": "x < 5e-6", "young": 1e10}
    step = example(
        "lithiation", region__binder=binder, source__species=0, mesh__cells=[8, 4]
    ).solve()
    lame, shear = 1e10 * 0.3 / 1.3 / 0.4, 1e10 / 2.6
    diffusivity = 1e-14 * np.exp(3.5e-6 * 0.02 * 2 * (lame + shear) / 2479)
    right = step["boundaries"]["xmax"]
    assert right["flux"] == pytest.approx(diffusivity * 2e4 / 2, rel=1e-7, abs=0)
    assert right["force"] == pytest.approx([0.02 * (lame + 2 * shear) * 1e-5, 0], abs=1e-4)


@full
@pytest.mark.parametrize("problem", ["boussinesq", "stress-diffusion"])
def test_conduction_through_a_cube(problem):
    material, value, flux = {
        "boussinesq": (
            {"viscosity": 1, "conductivity": 3, "buoyancy": [0, 0, 5]},
            "temperature",
            "heat_flux",
        ),
        "stress-diffusion": ({"young": 1, "poisson": 0, "diffusivity": 3}, "concentration", "flux"),
    }[problem]
    boundary = {"zmin": {value: 0}, "zmax": {value: 2}}
    step = box_case(problem, [1, 1, 1], [1, 1, 2], material=material, boundary=boundary).solve()
    assert step["boundaries"]["zmin"][flux] == pytest.approx(6)
    assert summed(step, flux) == pytest.approx(0, abs=1e-7)
