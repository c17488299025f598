"""Quadrature that treats a cell's vertices alike.

The order of a cell's vertices depends on the partition, so any other rule would make results
depend on the number of ranks. FIAT's rules are symmetric on triangles, but on tetrahedra only up
to degree 2, and at degree 5.
"""

import warnings
from functools import cache
from itertools import permutations, product
from math import factorial
from typing import TypeAlias

import FIAT
import numpy as np
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule

# UFL doubts that a rule's text identifies it in a form's signature. It lists every point.
warnings.filterwarnings("ignore", r"Applying str\(\) to a metadata value of type QuadratureRule")


# A rule, or the degree of the polynomials that it must integrate.
Rule: TypeAlias = int | QuadratureRule
# The degrees that select two of FIAT's rules on triangles: the one with three points, at
# barycentric (2/3, 1/6, 1/6), and Radon's with seven.
THREE_POINTS, SEVEN_POINTS = 2, 5


def symmetric_rule(dimension: int, degree: int) -> Rule:
    """Returns a symmetric rule of at least this degree on a simplex.

    Where one of FIAT's rules is symmetric, the result is only that rule's degree.
    """
    if dimension < 3:
        return degree
    return 5 if degree <= 5 else _grundmann_moeller(degree // 2)


def data_degree(dimension: int, k: int) -> int:
    """Returns a quadrature degree at which smooth data do not disturb a scheme of degree k."""
    return 2 * k + (4 if dimension == 2 else 3)


def norm_rule(dimension: int, k: int) -> Rule:
    """Returns a rule for the L^p errors of a scheme of degree k.

    Such norms need many points, and weights that are all positive.
    """
    return 2 * k + 12 if dimension == 2 else _by_vertex(3, min(k + 3, 5))


@cache
def singular_rule(k: int) -> Rule:
    """Returns a rule on triangles for integrands that grow like a power of 1 / r at a vertex.

    Each sixth of the triangle has Duffy's rule, graded towards its vertex.
    """
    (root, across), weights = _gauss(2, k + 7)
    radius = root**2
    vertex, middle, centre = np.array([[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3]])
    far = np.outer(1 - across, middle) + np.outer(across, centre)
    barycentric = vertex + radius[:, None] * (far - vertex)
    points = np.concatenate([barycentric[:, list(pair)] for pair in permutations(range(3), 2)])
    weights = np.tile(weights * 2 * root * radius / 6, 6)
    return QuadratureRule(PointSet(points), weights, FIAT.ufc_simplex(2))


def _gauss(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the points (axis, point) and weights of Gauss's rule on the unit square or cube."""
    roots, weights = np.polynomial.legendre.leggauss(count)
    indices = np.array(list(product(range(count), repeat=dimension))).T
    return (roots[indices] + 1) / 2, (weights[indices] / 2).prod(axis=0)


@cache
def _by_vertex(dimension: int, count: int) -> QuadratureRule:
    """Cuts a simplex into a quadrilateral or hexahedron at each vertex, each with Gauss's rule."""
    by_axis, weights = _gauss(dimension, count)
    s = by_axis.T
    points, jacobians = np.zeros_like(s), np.zeros((len(s), dimension, dimension))
    for corner in map(np.array, product((0, 1), repeat=dimension)):
        # Each corner is the centroid of the origin and some of the other vertices.
        centroid, factors = corner / (1 + corner.sum()), np.where(corner, s, 1 - s)
        shape = factors.prod(axis=1, keepdims=True)
        points += shape * centroid
        jacobians += (shape / factors * (2 * corner - 1))[:, :, None] * centroid
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    turned = [np.roll(barycentric, vertex, axis=1)[:, 1:] for vertex in range(dimension + 1)]
    weights = np.tile(weights * np.linalg.det(jacobians), dimension + 1)
    return QuadratureRule(PointSet(np.concatenate(turned)), weights, FIAT.ufc_simplex(dimension))


@cache
def _grundmann_moeller(s: int) -> QuadratureRule:
    """The tetrahedron's rule of degree 2s + 1, by Grundmann and Möller (1978)."""
    degree, points, weights = 2 * s + 1, [], []
    for i in range(s + 1):
        denominator = degree + 3 - 2 * i
        weight = (-1) ** i * denominator**degree / (4**s * factorial(i) * factorial(degree + 3 - i))
        for index in product(range(s - i + 1), repeat=3):
            if sum(index) <= s - i:
                points.append((2 * np.array(index) + 1) / denominator)
                weights.append(weight)
    return QuadratureRule(PointSet(np.array(points)), np.array(weights), FIAT.ufc_simplex(3))
