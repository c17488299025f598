"""The ways of giving a material: their keys, the ranges of those keys, and the conversions.

A study reads numbers from --set (study_materials.py), and a case reads formulas that vary by region
(case_materials.py). Both come here, so the arithmetic is written to suit numbers and terms alike.
"""

from collections.abc import Callable
from typing import Any

from threefold.studies.inputs.ranges import POSITIVE, SYMMETRIC_DEFINITE, Range

# Takes a key and its range to the key's value, and refuses a value outside that range.
Read = Callable[[str, Range | None], Any]

YOUNG_KEYS, LAME_KEYS = ("young", "poisson"), ("lame", "shear")
ELASTIC_KEYS = (*YOUNG_KEYS, *LAME_KEYS)
ACROSS_KEYS = ("young_across", "poisson_across", "shear_across")
BEDDED_KEYS, STRENGTH_KEYS = ("bedding", *ACROSS_KEYS), ("cohesion", "friction", "dilation")
MOBILITY_KEYS = ("mobility", "permeability", "viscosity")

# The range of a mobility, and of a permeability.
MOBILITY = SYMMETRIC_DEFINITE
# Neither lame nor shear decides alone whether a solid is stable, but its bulk modulus does.
STABLE = Range(POSITIVE.holds, "gives a bulk modulus that must be positive")
_BELOW_HALF = Range(lambda nu: (nu > -1) & (nu < 0.5), "must lie above -1 and below 0.5")
_UP_TO_HALF = Range(lambda nu: (nu > -1) & (nu <= 0.5), "must lie above -1, and be at most 0.5")


def read_young(read: Read, may_be_incompressible: bool = False) -> tuple[Any, Any]:
    """Reads Young's modulus and Poisson's ratio."""
    ratios = _UP_TO_HALF if may_be_incompressible else _BELOW_HALF
    return read("young", POSITIVE), read("poisson", ratios)


def read_lame(read: Read) -> tuple[Any, Any]:
    """Reads Lame's lambda and mu. The caller must check that their bulk modulus is `STABLE`."""
    shear = read("shear", POSITIVE)
    return read("lame", None), shear


def shear_modulus(young: Any, poisson: Any) -> Any:
    return young / (2 * (1 + poisson))


def lame_and_shear(young: Any, poisson: Any) -> tuple[Any, Any]:
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson)), shear_modulus(young, poisson)


def bulk_modulus(lame: Any, shear: Any) -> Any:
    """Returns the bulk modulus in three dimensions, which a body in plane strain also has."""
    return lame + 2 * shear / 3


def mobility_from(permeability: Any, viscosity: Any) -> Any:
    return permeability / viscosity
