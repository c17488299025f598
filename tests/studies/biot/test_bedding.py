"""Transversely isotropic solids, and a tensor for Biot's coefficient."""

import numpy as np
import pytest

from cases import FIXED, ROLLER, box_case, case, mapped_file, polar
from support import SOLVERS
from threefold.problems.support.errors import InputError

full = pytest.mark.full
DIP = np.radians(30)
SHALE = {
    "young": 20,
    "poisson": 0.2,
    "young_across": 8,
    "poisson_across": 0.15,
    "shear_across": 2.5,
}
DIPPING = SHALE | {"bedding": [-2 * np.sin(DIP), 2 * np.cos(DIP)]}


def strain_of(stress, normal):
    """By the compliances, in the frame of the beds. Both tensors are 3 by 3."""
    frame = np.linalg.qr(np.reshape(normal, (3, 1)), mode="complete").Q
    (e, nu, e_n, nu_n, g_n), own = SHALE.values(), frame.T @ stress @ frame
    strain = own / (2 * g_n)
    strain[1:, 1:] = ((1 + nu) * own[1:, 1:] - nu * np.trace(own[1:, 1:]) * np.eye(2)) / e
    strain[1:, 1:] -= nu_n / e_n * own[0, 0] * np.eye(2)
    strain[0, 0] = (own[0, 0] - nu_n * np.trace(own[1:, 1:])) / e_n
    return frame @ strain @ frame.T


def lekhnitskii(far, point):
    """What boring a unit hole adds to the displacement and to the stress, in plane strain."""
    entries, compliance = [(0, 0), (1, 1), (0, 1), (2, 2)], np.empty((4, 4))
    for column, (i, j) in enumerate(entries):
        unit = np.zeros((3, 3))
        unit[i, j] = unit[j, i] = 1
        strain = strain_of(unit, [*DIPPING["bedding"], 0])
        compliance[:, column] = [strain[each] * (1 + (each == (0, 1))) for each in entries]
    a = compliance[:3, :3] - np.outer(compliance[3, :3], compliance[3, :3]) / compliance[3, 3]
    mu = np.roots([a[0, 0], -2 * a[0, 2], 2 * a[0, 1] + a[2, 2], -2 * a[1, 2], a[1, 1]])
    mu, ((xx, xy), (_, yy)) = mu[mu.imag > 0], far
    amplitudes = np.linalg.solve([[1, 1], mu], [(1j * xy - yy) / 2, (xy - 1j * xx) / 2])
    z = point[0] + mu * point[1]
    roots = np.outer([1, -1], np.sqrt(z**2 - 1 - mu**2))
    root = roots[abs(z + roots).argmax(axis=0), [0, 1]]
    phi = amplitudes * (1 - 1j * mu) / (z + root)
    motion = [a[0, 0] * mu**2 + a[0, 1] - a[0, 2] * mu, a[0, 1] * mu + a[1, 1] / mu - a[1, 2]]
    return 2 * (motion @ phi).real, 2 * (
        np.array([[mu**2, -mu], [-mu, mu**0]]) @ (-phi / root)
    ).real


@full
def test_a_hole_in_dipping_beds(tmp_path):
    far, angles = np.array([[-1, 0.2], [0.2, -2]]), np.linspace(0, 2 * np.pi, 181)
    mesh = mapped_file(
        tmp_path / "hole.msh", np.geomspace(1, 40, 16) ** np.linspace(0.25, 1.3, 16), angles, polar
    )
    # Where the grid closes, its first and last sides are one, and inside.
    points = {f"p{i}": list(polar(r, a)) for i, (r, a) in enumerate(
        (r, a) for r in (1.0, 1.3) for a in angles[:90:10] + (angles[1] / 2)
    )}  # fmt: skip
    step = case(
        "elasticity",
        mesh,
        material=DIPPING,
        initial={"stress": far.tolist()},
        boundary={"right": FIXED},
        output={"probes": points},
    ).solve()
    exact = [lekhnitskii(far, point) for point in points.values()]
    for field, expected in (
        ("displacement", [u for u, _ in exact]),
        ("stress", [s + far for _, s in exact]),
    ):
        ours = np.array([each[field] for each in step["probes"].values()])
        assert abs(ours - expected).max() < 0.01 * np.max(np.abs(expected))


@pytest.mark.parametrize(
    "solver", ["direct", *(pytest.param(s, marks=full) for s in SOLVERS if s != "direct")]
)
def test_isotropic_constants_given_as_bedded_ones_change_nothing(solver):
    plain = {"young": 5, "poisson": 0.25, "biot": 0.7, "storage": 0.1, "mobility": 1}
    bedded = {"bedding": [1, 2], "young_across": 5, "poisson_across": 0.25, "shear_across": 2}
    first, second = (
        box_case(
            "biot",
            [2, 1],
            [3, 2],
            solver,
            material=material,
            region={"concrete": {"where": "x < 0.6", "lame": 30, "shear": 20}},
            boundary={"ymin": FIXED, "ymax": {"traction": [1, "-x"], "pressure": 0}},
            time={"end": 0.1, "step": 0.1},
            output={"probes": {"rock": [1.3, 0.4], "concrete": [0.2, 0.7]}},
        ).solve()["probes"]
        for material in (plain, plain | bedded | {"biot": [[0.7, 0], [0, 0.7]]})
    )
    for name, fields in first.items():
        for field, value in fields.items():
            assert np.ravel(second[name][field]) == pytest.approx(np.ravel(value), rel=1e-6), field


@full
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_sealed_block_in_three_dimensions(solver):
    """Under a uniform stress, the fluid's content stays zero."""
    normal, stress = np.array([1, -2, 2]) / 3, np.array([[-3, 1, 0.5], [1, -2, 0], [0.5, 0, -1]])
    biot = 0.6 * np.eye(3) + 0.3 * np.outer(normal, normal)
    sides = {
        f"{axis}{end}": sign * stress[i]
        for i, axis in enumerate("xyz")
        for end, sign in (("min", -1), ("max", 1))
    }
    probe = box_case(
        "biot",
        [1, 1, 1],
        [1, 1, 1],
        solver,
        material=SHALE | {"bedding": normal, "biot": biot, "storage": 0.01, "mobility": 1},
        boundary={name: {"traction": traction} for name, traction in sides.items()},
        discretization={"degree": 0},
        time={"end": 1, "step": 1},
        output={"probes": {"p": [0.2, 0.3, 0.6]}},
    ).solve()["probes"]["p"]
    pressure = -np.sum(biot * strain_of(stress, normal)) / (
        0.01 + np.sum(biot * strain_of(biot, normal))
    )
    assert probe["pressure"] == pytest.approx(pressure, rel=1e-7)
    np.testing.assert_allclose(
        probe["strain"], strain_of(stress + pressure * biot, normal), atol=1e-8
    )


@full
def test_a_bedded_solid_swells_as_any_other():
    step = box_case(
        "stress-diffusion",
        [1, 1],
        [2, 2],
        material=SHALE | {"bedding": [0, 1], "swelling": 0.01, "diffusivity": 1},
        boundary={
            "xmin": ROLLER | {"concentration": 2},
            "xmax": ROLLER,
            "ymin": ROLLER,
            "ymax": {"traction": [0, 0]},
        },
        output={"probes": {"p": [0.3, 0.6]}},
    ).solve()
    assert step["probes"]["p"]["stress"][0][0] == pytest.approx(-0.02 * 20 / 0.8)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        (SHALE, "material.bedding: is missing"),
        ({"young": 1, "poisson": 0, "bedding": [0, 1]}, "young_across: is missing"),
        (DIPPING | {"bedding": [0, 0]}, "bedding: must not be zero"),
        (DIPPING | {"poisson_across": 0.45}, "poisson_across: gives a solid that is not stable"),
        ({"lame": 1, "shear": 1, "bedding": [0, 1]}, "has young and poisson, not lame or shear"),
    ],
)
def test_refusals(material, message):
    with pytest.raises(InputError, match=message):
        box_case("elasticity", [1, 1], [1, 1], material=material)
