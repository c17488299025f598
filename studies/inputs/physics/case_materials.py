"""Reads a case's material, which each region may give in its own way. All here is collective."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from threefold.problems.mesh.simplices import Simplices
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import Formula, Term, as_formula
from threefold.studies.inputs.alternatives import read_alternatives
from threefold.studies.inputs.entries import Entry
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.ranges import POSITIVE

from . import materials
from .materials import LAME_KEYS, MOBILITY, YOUNG_KEYS

# Over the shear modulus, the most that d lambda + 2 mu is taken to be. The mixed solid has no
# incompressible limit, and this loses as many digits to it as to rounding.
_STIFFEST = 1e8


def lame_constants(medium: Medium, within: np.ndarray | bool = True) -> list[Formula]:
    """Reads Lame's lambda and mu, `within` a mask of cells or in all."""

    def from_young(cells: np.ndarray) -> tuple[Term, Term]:
        return materials.lame_and_shear(*materials.read_young(_reader(medium, cells)))

    from_lame = partial(_read_lame, medium)
    return read_alternatives(medium, {YOUNG_KEYS: from_young, LAME_KEYS: from_lame}, within)


def capped_lame_constants(medium: Medium, within: np.ndarray | bool = True) -> list[Formula]:
    """The same, where Poisson's ratio may be 0.5. The bulk modulus is then very large."""
    c, shear = (each.item() for each in compressibility_and_shear(medium, within))
    bulk = 1 / Term("max", c, 1 / (_STIFFEST * shear))
    return [as_formula((bulk - 2 * shear) / medium.domain.dimension), as_formula(shear)]


def compressibility_and_shear(medium: Medium, within: np.ndarray | bool = True) -> list[Formula]:
    """Reads 1 / (d lambda + 2 mu), which is finite at a Poisson's ratio of 0.5, and mu."""
    d = medium.domain.dimension

    def from_young(cells: np.ndarray) -> tuple[Term, Term]:
        young, nu = materials.read_young(_reader(medium, cells), may_be_incompressible=True)
        compressibility = (1 + nu) * (1 - 2 * nu) / (young * (1 + (d - 2) * nu))
        return compressibility, materials.shear_modulus(young, nu)

    def from_lame(cells: np.ndarray) -> tuple[Term, Term]:
        lame, shear = _read_lame(medium, cells)
        return 1 / (d * lame + 2 * shear), shear

    return read_alternatives(medium, {YOUNG_KEYS: from_young, LAME_KEYS: from_lame}, within)


def mobility(
    medium: Medium, viscosity_laws: Iterable[str] | None = None, laws: Iterable[str] = ()
) -> Formula:
    """Reads the mobility, given as such or as a permeability and a viscosity.

    Either may depend on the law variables in `laws`.

    A system that has another use for the viscosity passes the law variables on which it may
    depend. In any other system, a viscosity that divides no permeability is refused.
    """
    shapes, comm = [(), medium.values.tensor], medium.domain.mesh.comm

    def as_such(cells: np.ndarray) -> list[Formula]:
        return [medium.formula("mobility", MOBILITY, shapes, laws=laws, within=cells)]

    def as_quotient(cells: np.ndarray) -> list[Formula]:
        if viscosity_laws is None:
            for layer in medium.layers.giving("viscosity"):
                if not anywhere(comm, cells & layer.mask):
                    cause = "viscosity and mobility exclude each other; give permeability with it"
                    raise layer.section.error(None, cause)
        permeability = medium.formula("permeability", MOBILITY, shapes, laws=laws, within=cells)
        viscosity = medium.formula("viscosity", POSITIVE, laws=viscosity_laws or (), within=cells)
        return [materials.mobility_from(permeability, viscosity)]

    return read_alternatives(medium, {("mobility",): as_such, ("permeability",): as_quotient})[0]


def _reader(medium: Medium, cells: np.ndarray) -> materials.Read:
    """Returns a function that reads scalar keys within a mask of cells."""
    return lambda key, allowed: medium.formula(key, allowed, within=cells).item()


def _read_lame(medium: Medium, cells: np.ndarray) -> tuple[Term, Term]:
    lame, shear = materials.read_lame(_reader(medium, cells))
    bulk = as_formula(materials.bulk_modulus(lame, shear))
    # The last layer is checked first, so that a refusal names the one that gives the bad value.
    for layer in reversed(medium.layers.giving("lame")):
        own = Simplices(medium.domain, cells & layer.mask)
        medium.values.watch(Entry(layer.section, "lame", bulk, own, materials.STABLE))
    return lame, shear
