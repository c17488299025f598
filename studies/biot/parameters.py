"""Reads Biot's material, from a case file or from --set."""

import logging
from collections.abc import Mapping
from typing import Any

from threefold.studies.runner.section import REQUIRED, Section

_log = logging.getLogger("threefold")
_KEYS = (
    "young",
    "poisson",
    "lame",
    "shear",
    "biot",
    "storage",
    "mobility",
    "permeability",
    "viscosity",
)
_LOCKING_RATIO = 100


def read_material(section: Section, defaults: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """lame, shear, biot, storage and mobility, however they are given."""
    section.allow(*_KEYS)
    default = dict.fromkeys(_KEYS, REQUIRED) | dict(defaults or {})
    lame, shear = _elastic_constants(section, default)
    section.one_of("mobility", "viscosity")
    if section.one_of("mobility", "permeability") == "mobility":
        mobility = section.positive("mobility")
    elif "permeability" in section or "viscosity" in section:
        mobility = section.positive("permeability") / section.positive("viscosity")
    elif (mobility := default["mobility"]) is REQUIRED:
        raise section.error(None, "needs mobility, or permeability and viscosity")
    return {
        "lame": lame,
        "shear": shear,
        "biot": section.not_negative("biot", default["biot"]),
        "storage": section.not_negative("storage", default["storage"]),
        "mobility": mobility,
    }


def _elastic_constants(section: Section, default: Mapping[str, Any]) -> tuple[float, float]:
    engineering = [key for key in ("young", "poisson") if key in section]
    if not engineering:
        if default["shear"] is REQUIRED and "lame" not in section and "shear" not in section:
            raise section.error(None, "needs young and poisson, or lame and shear")
        shear = section.positive("shear", default["shear"])
        lame = section.number("lame", default["lame"])
        if 3 * lame + 2 * shear <= 0:
            raise section.error("lame", f"{lame:g} gives a bulk modulus that is not positive")
        return lame, shear
    for key in ("lame", "shear"):
        section.one_of(engineering[0], key)
    young, poisson = section.positive("young"), section.number("poisson")
    if not -1 < poisson < 0.5:
        raise section.error("poisson", f"must lie above -1 and below 0.5, not {poisson:g}")
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson)), young / (2 * (1 + poisson))


def warn_of_locking(element: str, lame: float, shear: float) -> None:
    ratio = lame / shear
    if element == "peers" and ratio > _LOCKING_RATIO:
        _log.warning("warning: peers locks at lame/shear = %.3g; the element afw does not", ratio)
