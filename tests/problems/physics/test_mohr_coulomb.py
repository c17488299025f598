"""The return map, by the properties that define it."""

import numpy as np
import pytest

from threefold.problems.physics.mohr_coulomb import BASIS, Material, returned

COUNT = 400


def sample(size, friction, dilation, anisotropy):
    random, normal = np.random.default_rng(1), np.arange(size) < 3
    roots = random.normal(size=(COUNT, size, size))
    stiffness = (
        3 * np.outer(normal, normal) + 2 * np.eye(size) + anisotropy * roots @ roots.swapaxes(1, 2)
    )
    strength = (np.full(COUNT, each) for each in (1.0, np.radians(friction), np.radians(dilation)))
    trial = 4 * random.normal(size=(COUNT, size))
    trial[:20, 1], trial[:20, 3:] = trial[:20, 0], 0  # with two equal principal stresses
    return trial, Material.of(stiffness, *strength)


def excess(stress, friction):
    least, _, greatest = np.linalg.eigvalsh(np.tensordot(stress, BASIS[: stress.shape[1]], 1)).T
    angle = np.radians(friction)
    return greatest - least + (greatest + least) * np.sin(angle) - 2 * np.cos(angle)


@pytest.mark.parametrize("anisotropy", [0, 1])
@pytest.mark.parametrize("size", [4, 6])
@pytest.mark.parametrize(("friction", "dilation"), [(0, 0), (30, 30), (30, 10)])
def test_it_ends_on_the_surface_and_has_its_own_derivative(size, friction, dilation, anisotropy):
    trial, material = sample(size, friction, dilation, anisotropy)
    stress, slope = returned(trial, material)
    outside = excess(trial, friction) > 0
    assert excess(stress, friction)[outside] == pytest.approx(0, abs=1e-10)
    assert np.array_equal(stress[~outside], trial[~outside])
    nudge = np.random.default_rng(2).normal(size=trial.shape)
    above, below = (returned(trial + h * nudge, material)[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(
        (above - below) / 2e-6, (slope @ nudge[:, :, None])[:, :, 0], atol=1e-4
    )
    if friction == dilation:
        # The plastic strain does no more work on any other stress that is allowed.
        strain = np.linalg.solve(material.stiffness, (trial - stress)[:, :, None])[:, :, 0]
        assert np.all(strain @ stress.T <= np.sum(strain * stress, axis=1)[:, None] + 1e-9)
