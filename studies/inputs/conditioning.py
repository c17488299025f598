"""Judges whether a case's material and mesh make its equations ill conditioned."""

from typing import Any

import numpy as np

from threefold.problems.support.parallel import largest
from threefold.studies.formulas.terms import as_formula

from .medium import Medium

_HARMLESS_CONTRAST = 1e6


def ill_conditioned(medium: Medium, *coefficients: Any) -> bool:
    """Returns whether contrasts in the material, and stretched cells, may cost digits. Collective.

    Each of `coefficients` is a formula or a term, of a scalar or a symmetric tensor.
    """
    domain, comm, contrast = medium.domain, medium.domain.mesh.comm, 1.0
    for coefficient in map(as_formula, coefficients):
        values = medium.in_cells(coefficient)
        sizes = np.linalg.eigvalsh(values) if coefficient.shape else values
        least = -largest(comm, -sizes)  # which at time 0 may be zero
        contrast = max(contrast, largest(comm, sizes) / least if least > 0 else np.inf)
    stretch = largest(comm, domain.cell_diameters**domain.dimension / domain.cell_volumes)
    return contrast * stretch**2 > _HARMLESS_CONTRAST
