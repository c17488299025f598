"""What an engineer reads from a solid's stress: its invariants, and how near it is to yield."""

import numpy as np

from threefold.problems.declaration.derived import Derived
from threefold.problems.mesh.domain import Domain

from .plasticity import Strength

# Plots leave these to those who ask for them.
SELDOM_PLOTTED = ("out_of_plane_stress", "principal_stresses")
_BEYOND_APEX = 10.0  # a utilisation, since a stress with no strength left would give infinity


def stress_invariants(
    domain: Domain, effective: str = "stress", strength: Strength | None = None
) -> dict[str, Derived]:
    """The derived fields of a solid, whose output of the name `effective` decides its yield."""
    derived = {
        "mean_effective_stress": Derived(effective, mean_pressure),
        "deviatoric_stress": Derived(effective, deviatoric_stress),
        "principal_stresses": Derived("stress", principal_stresses, (3,)),
    }
    # A body of revolution has its hoop stress among its own fields.
    if domain.dimension == 2 and not domain.axisymmetric:
        derived["out_of_plane_stress"] = Derived("stress", lambda stress: stress[:, 2, 2])
    if strength:
        parameters = strength.cohesion, strength.friction
        derived["utilisation"] = Derived(effective, utilisation, parameters=parameters)
    return derived


def mean_pressure(stress: np.ndarray) -> np.ndarray:
    """p, which is positive in compression."""
    return -np.einsum("pii->p", stress) / 3


def deviatoric_stress(stress: np.ndarray) -> np.ndarray:
    """q, von Mises's stress, which in a triaxial test is the difference of the two pressures."""
    deviator = _symmetric(stress) + mean_pressure(stress)[:, None, None] * np.eye(3)
    return np.sqrt(1.5 * np.einsum("pij,pij->p", deviator, deviator))


def principal_stresses(stress: np.ndarray) -> np.ndarray:
    """From the most tensile to the most compressive."""
    return np.linalg.eigvalsh(_symmetric(stress))[:, ::-1]


def utilisation(stress: np.ndarray, cohesion: np.ndarray, friction: np.ndarray) -> np.ndarray:
    """The radius of Mohr's circle over that of the one with its centre that touches the criterion.

    It is zero in ground that has no strength, which a negative cohesion marks.
    """
    first, _, last = principal_stresses(stress).T
    angle, radius = np.radians(friction), (first - last) / 2
    allowed = cohesion * np.cos(angle) - (first + last) / 2 * np.sin(angle)
    share = radius / np.maximum(allowed, np.maximum(radius / _BEYOND_APEX, 1e-300))
    return np.where(cohesion < 0, 0.0, share)


def _symmetric(stress: np.ndarray) -> np.ndarray:
    """The schemes' stresses are only weakly symmetric."""
    return (stress + stress.swapaxes(1, 2)) / 2
