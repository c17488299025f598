"""The method of chosen steps, for every length that one matrix can take."""

import numpy as np
import pytest

from threefold.solvers.driver.runge_kutta import Method

METHODS = [m for length in np.linspace(1, 6, 21) if (m := Method(2.0, 2.0 + length, 1.0)).suits]


def stages(method, z):
    """For y' = z y / length and y = 1, as (z, stage)."""
    return np.linalg.solve(np.eye(3) - z[:, None, None] * method.tableau, np.ones(3))


def test_one_matrix_takes_lengths_that_differ_nearly_threefold():
    lengths = [method.length for method in METHODS]
    assert (min(lengths), max(lengths)) == (1.75, 5)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: f"{method.length:g}")
def test_it_is_of_second_order_and_l_stable(method):
    weights = method.tableau[-1]
    assert method.tableau.sum(axis=1) == pytest.approx(method.nodes)
    assert [weights.sum(), weights @ method.nodes] == pytest.approx([1, 0.5])
    assert abs(stages(method, 1j * np.geomspace(1e-3, 1e6, 500))[:, -1]).max() <= 1 + 1e-12
    assert abs(stages(method, np.array([-1e9]))).max() < 1e-6
    # For y = exp(z t / length), the estimate is delta^2 y'' / 2.
    (own,) = stages(method, np.array([1e-3]))
    assert method.error(*own) == pytest.approx((1e-3 * method.gamma) ** 2 / 2, rel=0.01)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: f"{method.length:g}")
def test_a_step_gains_the_integral_of_a_rate_and_has_a_linear_one_exactly(method):
    rough = [stage.rate_of(lambda a, b: np.cos(5 * a) - np.cos(5 * b)) for stage in method.stages]
    gained = method.length * method.tableau[-1] @ rough
    assert gained == pytest.approx(np.cos(5 * method.start) - np.cos(5 * method.end))
    for stage in method.stages:
        assert stage.rate_of(lambda a, b: (b**2 - a**2) / 2) == pytest.approx(stage.time)
