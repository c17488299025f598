"""Quadrature that treats a cell's vertices alike.

The order of a cell's vertices depends on the partition, so any other rule would make results
depend on the number of ranks. FIAT's rules are symmetric on triangles, but on tetrahedra only up
to degree 2, and at degree 5.
"""

import warnings
from functools import cache
from itertools import product
from math import factorial

import FIAT
import firedrake as fd
import numpy as np
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule

# UFL doubts that a rule's text identifies it in a form's signature. It lists every point.
warnings.filterwarnings("ignore", r"Applying str\(\) to a metadata value of type QuadratureRule")


def cell_measure(mesh: fd.MeshGeometry, degree: int) -> fd.Measure:
    """dx, exact for polynomials of at least this degree."""
    if mesh.topological_dimension == 2:
        return fd.dx(mesh, degree=degree)
    if degree <= 5:
        return fd.dx(mesh, degree=5)
    return fd.dx(mesh, scheme=_grundmann_moeller(degree // 2))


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
