"""How a well of some radius draws on cells that may be far larger.

Round the well's axis, out to about a cell's size R, the ground exchanges b(r) kappa (p - p_w) with
it for each unit of volume. The profile b is smooth, so any mesh integrates it, wherever the well
lies. Its strength makes the flow beyond R exactly that to a face of the well's radius at the
pressure p_w. This does for any degree and any cell what Peaceman's index does for square blocks.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.facets import ON_AXIS
from threefold.problems.mesh.simplices import Simplices, barycentric_rule, monomials
from threefold.problems.support.parallel import largest, total

# R over the width of the cells that the axis meets, at degree 0 and above; and over the radius.
# On the axis of a body of revolution, a cell is as wide as two.
_CELLS_REACHED, _LEAST_REACH = (1.25, 0.7), 2.0
_RULE = {2: 25, 3: 15}  # the degree of the quadrature for b, by dimension


@dataclass(frozen=True)
class Exchange:
    """A well's b, as the `values` at some `nodes`, for a kappa that is the mobility's mean.

    `unevenness` is zero if the ground within R looks the same at every scale. It does if the well
    is far from any boundary or contact, or lies on one.
    """

    nodes: np.ndarray
    values: np.ndarray
    unevenness: float


def exchange(
    domain: Domain,
    ends: np.ndarray,
    radius: float,
    cells: np.ndarray,
    mobility: np.ndarray,
    space: WithGeometry,
    k: int,
) -> Exchange:
    """Projects a well's b on a discontinuous `space`, for a scheme of degree k. Collective.

    The well's axis joins its two `ends`, which may be one point, and passes through the `cells`
    with these indices. `mobility` has a tensor for each of this rank's cells.
    """
    comm, d, (start, end) = domain.mesh.comm, domain.dimension, ends
    typical = total(comm, mobility[cells])
    # In coordinates that are stretched so, the ground is isotropic.
    values, vectors = np.linalg.eigh(typical * d / np.trace(typical))
    stretch = vectors / np.sqrt(values) @ vectors.T
    along = stretch @ (end - start)
    length = np.linalg.norm(along)
    across = np.eye(d) - (np.outer(along, along) / length**2 if length else 0)
    to_section, directions = across @ stretch, d - bool(length)
    # There the face is an ellipse, which draws as a circle of its mean semi-axis does.
    face = radius * np.linalg.svd(to_section, compute_uv=False)[:directions].mean()

    sections = (domain.corners - start) @ to_section.T
    widths = np.linalg.norm(sections[:, :, None] - sections[:, None], axis=3).max(axis=(1, 2))
    width = largest(comm, widths[cells])
    on_axis = domain.axisymmetric and abs(ends[:, 0]).max() <= ON_AXIS * width
    reach = max(_CELLS_REACHED[k > 0] * (1 + on_axis) * width, _LEAST_REACH * face)
    near = Simplices(domain, np.linalg.norm(sections, axis=2).min(axis=1) < reach + widths)

    barycentric, weights = barycentric_rule(d + 1, _RULE[d])
    points = barycentric @ near.corners
    distances = np.linalg.norm((points - start) @ to_section.T, axis=2) / reach
    shares = (points - start) @ (end - start) / (np.sum((end - start) ** 2) or 1)
    own = mobility[near.mask]
    conducts = np.einsum("ij,cjk,ik->c", to_section, own, to_section) / directions
    weights = weights * ((shares >= 0) & (shares <= 1))
    volumes = (conducts * near.measures)[:, None] * weights * domain.geometry.weights(points)
    whole, core = (total(comm, (volumes * _profile(n * distances)).ravel()) for n in (1, 2))

    strength = _strength(directions + on_axis, round(face / reach, 14)) / reach**2
    weights = (
        weights
        * _profile(distances)
        * (strength * d * conducts / np.einsum("cii->c", own))[:, None]
    )
    in_mesh = near.barycentric(np.arange(len(points)), points)
    means = np.einsum("cp,cpm->cm", weights, monomials(in_mesh, space.ufl_element().degree()))
    return Exchange(
        near.nodes(space).ravel(),
        near.projection(space, means).ravel(),
        abs(2 ** (directions + on_axis) * core / whole - 1),
    )


def _profile(distance: np.ndarray | float) -> np.ndarray:
    return np.maximum(1 - np.square(distance), 0) ** 2


@cache
def _strength(directions: int, face: float) -> float:
    """The factor of the profile, for a flow that converges in so many `directions`, with R = 1.

    The radial solution u of  div grad u = b u  must have the same u / u' at R as the harmonic
    function that is zero at the radius `face`.
    """
    wanted = 1 / quad(lambda s: np.exp((2 - directions) * s), np.log(face), 0)[0]

    def miss(log_strength: float) -> float:
        def riccati(r: float, ratio: np.ndarray) -> np.ndarray:
            return np.exp(log_strength) * _profile(r) - ratio**2 - (directions - 1) * ratio / r

        return float(solve_ivp(riccati, (1e-6, 1), [0], rtol=1e-8, atol=1e-14).y[0, -1] - wanted)

    return float(np.exp(brentq(miss, np.log(wanted), 9, xtol=1e-10)))
