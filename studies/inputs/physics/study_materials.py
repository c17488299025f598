"""Reads a study's material from --set, as numbers that replace the study's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from threefold.studies.inputs.ranges import DEFINITE, Range
from threefold.studies.inputs.section import REQUIRED, Section

from . import materials


def lame_constants(settings: Section, defaults: Mapping[str, Any]) -> tuple[float, float]:
    """Reads Lame's lambda and mu. `defaults` has lame and shear, or else young and poisson."""
    defaults = dict(defaults)
    if "young" in defaults:
        converted = materials.lame_and_shear(defaults["young"], defaults["poisson"])
        defaults["lame"], defaults["shear"] = converted

    def read(key: str, allowed: Range | None) -> float:
        return settings.within(key, allowed, defaults.get(key, REQUIRED))

    if given := [key for key in materials.YOUNG_KEYS if key in settings]:
        for rival in materials.LAME_KEYS:
            settings.one_of(given[0], rival)
        return materials.lame_and_shear(*materials.read_young(read))
    lame, shear = materials.read_lame(read)
    if not materials.STABLE.holds(materials.bulk_modulus(lame, shear)):
        raise settings.error("lame", f"{lame:g} gives a bulk modulus that is not positive")
    return lame, shear


def mobility(settings: Section, default: str | float) -> str | float:
    """Reads a scalar mobility, given as such or as a permeability and a viscosity."""
    settings.one_of("mobility", "viscosity")
    if settings.one_of("mobility", "permeability") == "mobility":
        return settings.within("mobility", materials.MOBILITY)
    if "permeability" in settings or "viscosity" in settings:
        permeability = settings.within("permeability", materials.MOBILITY)
        return materials.mobility_from(permeability, settings.positive("viscosity"))
    return default


def number_or_law(settings: Section, key: str, law: str | float) -> str | float:
    """Reads a positive number, or else returns `law`, the text or value of the study's own law."""
    return settings.positive(key) if key in settings else law


def tensor_or_law(settings: Section, key: str, dimension: int, law: Any) -> Any:
    """Reads a positive number or a positive definite tensor, or else returns the study's `law`."""
    if key not in settings or not isinstance(settings.raw(key), list):
        return number_or_law(settings, key, law)
    tensor = settings.numbers(key, [dimension, dimension])
    allowed = DEFINITE.of((dimension, dimension))
    if not allowed.holds(np.array([tensor])).all():
        raise settings.error(key, f"{allowed.wording}, and {tensor} is not")
    return tensor
