"""Material values that a case may give in several ways."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from threefold.problems.mesh.simplices import Simplices
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import Formula, Term, as_formula
from threefold.studies.inputs.entries import POSITIVE, Entry, Range
from threefold.studies.inputs.medium import Medium

from .materials import lame_and_shear


def _definite(tensors: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(tensors + tensors.swapaxes(1, 2))[:, 0] > 0


def _symmetric(tensors: np.ndarray) -> np.ndarray:
    skew = abs(tensors - tensors.swapaxes(1, 2)).max(axis=(1, 2))
    return skew <= 1e-10 * abs(tensors).max(axis=(1, 2))


SYMMETRIC = Range(_symmetric, "must be symmetric")
DEFINITE = replace(POSITIVE, of_tensors=Range(_definite, "must be positive definite"))
_MOBILITY = replace(
    POSITIVE,
    of_tensors=Range(
        lambda k: _symmetric(k) & _definite(k), "must be symmetric and positive definite"
    ),
)
_BELOW_HALF = Range(lambda nu: (nu > -1) & (nu < 0.5), "must lie above -1 and below 0.5")
_UP_TO_HALF = Range(lambda nu: (nu > -1) & (nu <= 0.5), "must lie above -1, and be at most 0.5")


def lame_constants(medium: Medium) -> list[Formula]:
    """lambda and mu."""
    return medium.alternatives(
        {
            ("young", "poisson"): lambda cells: lame_and_shear(*_young(medium, cells, _BELOW_HALF)),
            ("lame", "shear"): lambda cells: _lame(medium, cells),
        }
    )


def compressibility_and_shear(medium: Medium) -> list[Formula]:
    """1 / (d lambda + 2 mu), which is finite at a Poisson's ratio of 0.5, and mu."""
    d = medium.domain.dimension

    def from_young(cells: np.ndarray) -> tuple[Term, Term]:
        young, nu = _young(medium, cells, _UP_TO_HALF)
        return (1 + nu) * (1 - 2 * nu) / (young * (1 + (d - 2) * nu)), young / (2 * (1 + nu))

    def from_lame(cells: np.ndarray) -> tuple[Term, Term]:
        lame, shear = _lame(medium, cells)
        return 1 / (d * lame + 2 * shear), shear

    return medium.alternatives({("young", "poisson"): from_young, ("lame", "shear"): from_lame})


def _young(medium: Medium, cells: np.ndarray, ratios: Range) -> tuple[Term, Term]:
    young = medium.formula("young", POSITIVE, within=cells)
    return young.item(), medium.formula("poisson", ratios, within=cells).item()


def _lame(medium: Medium, cells: np.ndarray) -> tuple[Term, Term]:
    shear = medium.formula("shear", POSITIVE, within=cells).item()
    lame = medium.formula("lame", within=cells).item()
    bulk, stable = (
        as_formula(lame + 2 * shear / 3),
        Range(POSITIVE.holds, "gives a bulk modulus that must be positive"),
    )
    for layer in reversed(medium.layers("lame")):
        own = Simplices(medium.domain, cells & layer.mask)
        medium.values.watch(Entry(layer.section, "lame", bulk, own, stable))
    return lame, shear


def mobility(medium: Medium, laws: Iterable[str] | None = None) -> Formula:
    """Given as such, or as permeability over viscosity.

    Unless the viscosity has another use, where it may be a law of `laws`, it must have this one.
    """
    shapes, comm = [(), medium.values.tensor], medium.domain.mesh.comm

    def as_quotient(cells: np.ndarray) -> list[Formula]:
        for layer in medium.layers("viscosity") if laws is None else ():
            if not anywhere(comm, cells & layer.mask):
                cause = "viscosity and mobility exclude each other; give permeability with it"
                raise layer.section.error(None, cause)
        permeability = medium.formula("permeability", _MOBILITY, shapes, within=cells)
        return [permeability / medium.formula("viscosity", POSITIVE, laws=laws or (), within=cells)]

    def as_such(cells: np.ndarray) -> list[Formula]:
        return [medium.formula("mobility", _MOBILITY, shapes, within=cells)]

    return medium.alternatives({("mobility",): as_such, ("permeability",): as_quotient})[0]
