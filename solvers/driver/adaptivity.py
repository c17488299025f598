"""Estimate, mark and refine, for any problem that declares error indicators."""

from math import sqrt

import firedrake as fd
import numpy as np
from ufl import Form

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import refined
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere, largest, total

INDICATOR = "error_indicator"
# Cells are marked down to this fraction of the largest indicator. It is a little under the half
# of Barrios, Behrens and Bustinza, so that rounding never decides a tie.
_THRESHOLD = 0.5 * (1 - 1e-6)
# Smaller cells, relative to the domain, are not marked. A divergence's square outweighs a cell's
# other terms by 1 / h^2, so these would have no digits left.
_SMALLEST_CELL = 1e-6


def indicators_of(squares: Form) -> fd.Function:
    """Each cell's error indicator, from a form that assembles to its square. Collective."""
    assembled = fd.assemble(squares)
    if anywhere(assembled.comm, ~np.isfinite(assembled.dat.data_ro)):
        raise InputError("estimator: is not finite in every cell")
    indicators = fd.Function(assembled.function_space().dual(), name=INDICATOR)
    indicators.dat.data_wo[:] = abs(assembled.dat.data_ro) ** 0.5
    return indicators


def estimator(indicators: fd.Function) -> float:
    """The estimate of the whole error, which is the indicators' Euclidean norm. Collective."""
    return sqrt(total(indicators.comm, indicators.dat.data_ro**2))


def adapted(domain: Domain, indicators: fd.Function) -> Domain:
    """The domain with the cells that have the largest indicators refined. Collective."""
    by_cell = indicators.dat.data_ro[indicators.cell_node_map().values.ravel()]
    by_cell[domain.cell_diameters < _SMALLEST_CELL * domain.diameter] = 0
    return refined(domain, by_cell >= _THRESHOLD * largest(domain.mesh.comm, by_cell))
