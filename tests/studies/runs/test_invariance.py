"""A case gives the same answer turned, moved, in other units, and by any solver."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from cases import ROLLER, Case, box_file, summed
from support import SOLVERS

full = pytest.mark.full


@dataclass(frozen=True)
class Frame:
    """How the same things are written with other axes, and other units of length, time and mass."""

    angle: float = 0.0
    origin: tuple = (0.0, 0.0)
    metre: float = 1.0
    second: float = 1.0
    kilogram: float = 1.0
    freezing: float = 0.0
    turn: np.ndarray = field(init=False)

    def __post_init__(self):
        c, s = np.cos(self.angle), np.sin(self.angle)
        object.__setattr__(self, "turn", np.array([[c, -s], [s, c]]))

    @property
    def pascal(self):
        return self.kilogram / self.metre / self.second**2

    def point(self, points):
        return self.origin + self.metre * np.asarray(points) @ self.turn.T

    def vector(self, unit, *components):
        return unit * self.turn @ components

    def tensor(self, unit, *diagonal):
        return unit * self.turn @ np.diag(diagonal) @ self.turn.T

    @property
    def coordinates(self):
        """The first frame's x and y, as constants."""
        x, y = self.origin
        rows = (self.turn.T / self.metre).tolist()
        return {n: f"{a}*(x - {x}) + {b}*(y - {y})" for n, (a, b) in zip("XY", rows, strict=True)}


def biot(f):
    m, s, pa = f.metre, f.second, f.pascal
    return {
        "material": {
            "young": 1e8 * pa,
            "poisson": 0.3,
            "biot": 0.9,
            "storage": 1e-10 / pa,
            "mobility": f.tensor(m * m / pa / s, 1e-9, 1e-10),
        },
        "region": {"clay": {"where": "X > 1.2", "young": 1e7 * pa}},
        "source": {
            "body_force": f.vector(pa / m, 0, -2e4),
            "fluid_weight": f.vector(pa / m, 0, -1e4),
        },
        "well": {
            "w": {"at": f.point([0.5, 0.5]), "rate": {"table": [[0, 0], [s, 1e-4 * m * m / s]]}}
        },
        "boundary": {
            "xmin": ROLLER,
            "ymin": ROLLER,
            "xmax": {"leakage": 1e-9 * m / pa / s, "outside_pressure": 1e3 * pa},
            "ymax": {"pressure": 0},
            "plate": {"where": "Y > 0.999 and X < 0.9", "plate_force": -1e5 * pa * m},
        },
        "time": {"end": 2 * s, "step": s},
    }, {"pressure": pa, "displacement": m, "stress": pa, "flux": m / s}


def elasticity(f):
    m, pa = f.metre, f.pascal
    return {
        "material": {"young": 2e11 * pa, "poisson": 0.3},
        "region": {"rubber": {"where": "X > 1.2", "young": 2e9 * pa, "poisson": 0.5}},
        "boundary": {
            "xmin": {"displacement": [0, 0]},
            "ymin": ROLLER,
            "xmax": {"traction": f.vector(pa, 1e6, 2e6)},
        },
    }, {"displacement": m, "stress": pa}


def boussinesq(f):
    m, s = f.metre, f.second
    return {
        "material": {
            "viscosity": f"{m * m / s}*exp(({f.freezing} - temperature)/50)",
            "conductivity": f.tensor(m * m / s, 1, 2),
            "buoyancy": f.vector(m / s**2, 0, 2),
        },
        "source": {"body_force": f.vector(m / s**2, 0, -2 * f.freezing)},
        "boundary": {
            "xmin": {"velocity": f.vector(m / s, 2, 0), "temperature": f.freezing + 20},
            "ymin": {"heat_flux": -10 * m / s},
            "xmax": {"traction": [0, 0]},
        },
    }, {"velocity": m / s, "heat_flux": m / s, "pressure": m * m / s**2}


def navier_stokes_darcy(f):
    m, s, pa = f.metre, f.second, f.pascal
    return {
        "material": {
            "viscosity": f"{pa * s}*(1 + 1/(1 + ({s}*shear_rate)^2))",
            "density": 3 * f.kilogram / m**3,
            "slip": 0.05 * m / pa / s,
        },
        "region": {
            "plug": {
                "where": "0.8 < X < 1.4",
                "porous": True,
                "permeability": f.tensor(m * m, 1e-2, 1e-3),
            }
        },
        "boundary": {"xmin": {"velocity": f.vector(m / s, 1, 0)}, "xmax": {"pressure": 5 * pa}},
    }, {"fluid_velocity": m / s, "fluid_pressure": pa}


def stress_diffusion(f):
    m, s, pa = f.metre, f.second, f.pascal
    return {
        "material": {
            "young": 1e9 * pa,
            "poisson": 0.3,
            "diffusivity": f"{1e-9 * m * m / s}*(I + stress/{1e8 * pa})",
        },
        "region": {"soft": {"where": "X > 1.2", "young": 3e8 * pa}},
        "source": {
            "body_force": [f"{each}*concentration" for each in f.vector(pa / m, 1e7, 2e7)],
            "species": 1e-9 / s,
        },
        "boundary": {"xmin": {"concentration": 1}, "xmax": {"flux": 2e-10 * m / s}},
    }, {"concentration": 1, "displacement": m, "stress": pa}


SYSTEMS = [biot, elasticity, boussinesq, navier_stokes_darcy, stress_diffusion]
ELSEWHERE = Frame(0.7, (5e5, 6e6), metre=1e3, second=1 / 86400, kilogram=1e-3, freezing=273.15)


def solved(tmp_path, system, frame, solver="auto"):
    """The last step, and the fields at a probe as the first frame has them."""
    tables, units = system(frame)
    tables |= {
        "problem": system.__name__.replace("_", "-"),
        "mesh": box_file(tmp_path / "box.msh", [2, 1], 0.2, frame.point),
        "constants": frame.coordinates,
        "output": {"probes": {"p": frame.point([0.43, 0.31])}},
    }
    step, back = Case(tables, solver=solver).solve(), frame.turn.T
    turned = [lambda scalar: scalar, lambda vector: back @ vector, lambda t: back @ t @ back.T]
    values = {name: np.array(step["probes"]["p"][name]) / unit for name, unit in units.items()}
    return step, {name: turned[value.ndim](value) for name, value in values.items()}


def assert_same(values, reference, tolerance):
    for name, expected in reference.items():
        assert values[name] == pytest.approx(expected, abs=tolerance * abs(expected).max()), name


@pytest.mark.parametrize("system", SYSTEMS)
def test_frame_and_units_do_not_matter(tmp_path, system):
    (_, here), (step, there) = (solved(tmp_path, system, frame) for frame in (Frame(), ELSEWHERE))
    assert_same(there, here, 1e-7)
    assert step.get("imbalance", 0) < 1e-9


@full
@pytest.mark.parametrize("system", SYSTEMS)
def test_map_coordinates_cost_few_digits(tmp_path, system):
    """At 6e6, a double places a vertex to within 1e-9, or 5e-9 of a cell."""
    (_, here), (_, there) = (
        solved(tmp_path, system, f) for f in (Frame(), Frame(origin=(5e5, 6e6)))
    )
    assert_same(there, here, 1e-6)


@full
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("system", SYSTEMS)
def test_every_solver_agrees(tmp_path, system, solver):
    assert_same(
        solved(tmp_path, system, ELSEWHERE, solver)[1], solved(tmp_path, system, Frame())[1], 1e-6
    )


def test_forces_and_fluxes_balance(tmp_path):
    def totals(system):
        step = solved(tmp_path, system, Frame())[0]
        step["boundaries"].pop("plate", None)
        return step

    assert summed(totals(biot), "force") == pytest.approx([0, 2 * 2e4], abs=1e-4)
    assert summed(totals(stress_diffusion), "flux") == pytest.approx(2e-9, rel=1e-8, abs=0)
    plug = totals(navier_stokes_darcy)
    assert summed(plug, "flux") == pytest.approx(0, abs=1e-9)
    assert plug["interface"]["exchange"] > 0.99
    assert summed(totals(boussinesq), "flux") == pytest.approx(0, abs=1e-9)
