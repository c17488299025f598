"""A value is refused wherever and whenever it would be used outside its range."""

import pytest

from cases import ROLLER, box_case, sealed_square
from threefold.problems.support.errors import InputError
from threefold.solvers.support.errors import SolveError

DRAINED = {"ymax": {"pressure": 0}}
TIME = {"end": 20, "step": 0.5}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"material": {"storage": "x - 0.02"}},
            r"storage: must not be negative, but is -0.0\d+ at",
        ),
        ({"material": {"mobility": "abs(y - 0.4) - 1e-4"}}, r"mobility: .* at \[.*, 0.[34]"),
        ({"material": {"mobility": [[1, "1.1*x"], ["1.1*x", 1]]}}, "positive definite"),
        ({"material": {"poisson": "0.3 + 0.21*x*y"}}, "below 0.5"),
        ({"material": {"young": "1 - 2*(abs(t - 7.2) < 0.01)"}}, r"young: .* at time 7.21"),
        ({"material": {"young": "1.2 + cos(2*pi*t) - y/2"}}, r"young: .* at time 0.5"),
        ({"source": {"fluid": "sqrt(y - 0.01)"}}, "fluid: must be a finite number"),
        ({"boundary": {"ymax": {"leakage": "0.97 - x"}}}, "leakage: must not be negative"),
        ({"boundary": {"ymax": {"pressure": "log(19.7 - t)"}}}, r"pressure: .* at time 20"),
    ],
)
def test_value_outside_its_range_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        sealed_square(time=TIME, **tables).solve()


@pytest.mark.full
def test_value_that_goes_wrong_in_one_late_step_stops_the_run_there():
    case = sealed_square(material={"storage": "1 - 3*y*(t == 1)"}, time=TIME)
    with pytest.raises(InputError, match=r"storage: must not be negative.* at time 1$"):
        case.solve()
    assert case.time == 0.5


def test_value_may_be_anything_where_and_when_it_is_not_used():
    """Gibson's soil has no stiffness at its surface, and nothing is solved at time 0."""
    region = {"top": {"where": "y > 0.5", "mobility": "t"}}
    material = {"young": "1 - y", "mobility": "(0.5 - y)*(21 - t)"}
    sealed_square(material=material, region=region, boundary=DRAINED, time=TIME)
    with pytest.raises(InputError, match=r"mobility: must be positive, but is 0 at time 0"):
        initial = {"equilibrium": True}
        sealed_square(material={"mobility": "t"}, boundary=DRAINED, time=TIME, initial=initial)


@pytest.mark.full
def test_law_that_leaves_its_range_in_the_solution_is_refused():
    """The fluid is at rest, so the temperature rises evenly to 1, whatever the viscosity."""
    walls = {"xmin": {"temperature": 0}, "xmax": {"temperature": 1}}

    def cavity(law):
        material = {"viscosity": law, "conductivity": 1, "buoyancy": [0, 0]}
        return box_case("boussinesq", [1, 1], [2, 2], material=material, boundary=walls).solve()

    assert cavity("1.1 - temperature")["ranges"]["temperature"] == pytest.approx([0, 1], abs=1e-8)
    with pytest.raises(
        InputError, match=r"viscosity: must be positive, but is -0.* in the solution"
    ):
        cavity("0.93 - temperature")


@pytest.mark.full
def test_tensor_law_is_checked_on_the_solution_too():
    material = {"young": 1, "poisson": 0.3, "diffusivity": [[1, 0], [0, "0.9 - concentration"]]}
    ends = {"xmin": {"concentration": 0}, "xmax": {"concentration": 1}}
    with pytest.raises(
        InputError, match=r"diffusivity: must be positive definite.* in the solution"
    ):
        box_case("stress-diffusion", [1, 1], [4, 1], material=material, boundary=ends).solve()


@pytest.mark.parametrize(
    ("key", "value", "warning"),
    [
        ("young", {"table": [[0, 1], [1, 2]]}, "the stiffness changes in time"),
        ("storage", "1 + t", "storage changes in time"),
        ("mobility", "1 + t", None),
    ],
)
def test_law_that_changes_in_time_is_said_to_be_total(caplog, key, value, warning):
    next(sealed_square(material={key: value}, time=TIME).steps())
    assert (f"{warning}, and the law is total, not incremental" in caplog.text) == bool(warning)
    assert caplog.text.count("not incremental") == bool(warning)


def test_short_steps_are_named_once_where_the_pressure_falls(caplog):
    """The cells at the side are the deeper ones, but hardly any fluid passes it."""
    far = {"where": "x > 0.99 and y < 0.25", "pressure": 0}
    boundary = {"ymax": {"pressure": "t > 2e-4"}, "far": far, "xmax": ROLLER}
    case = sealed_square((1, 16), boundary=boundary, time={"end": 5e-4, "step": 1e-4})
    warned = [caplog.text.count("may overshoot") for _ in case.steps()]
    assert warned == [0, 0, 1, 1, 1]
    assert "drained boundary 'ymax'" in caplog.text


@pytest.mark.full
@pytest.mark.parametrize("gravity", [0, -1e-9])
def test_flow_that_is_too_fast_is_told_the_cell_size_that_it_needs(gravity):
    case = box_case(
        "navier-stokes-darcy",
        [4, 2],
        [12, 6],
        material={"viscosity": 1e-3, "density": 1000, "permeability": 1e-7, "slip": 0.1},
        source={"body_force": [0, gravity]},
        region={"bed": {"where": "y < 1", "porous": True}},
        boundary={"xmin": {"velocity": ["(y - 1)*(2 - y)", 0]}, "xmax": {"pressure": 0}},
    )
    with pytest.raises(SolveError, match=r"Reynolds number .* is \d.* cell size of about \d") as e:
        case.solve()
    assert ("gravity" in str(e.value)) == bool(gravity)
