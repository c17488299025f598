"""Reads Biot's material, from a case file or from --set."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from threefold.studies.inputs.physics.materials import ELASTIC_KEYS, elastic_constants
from threefold.studies.inputs.section import REQUIRED, Section

_log = logging.getLogger("threefold")
_KEYS = (*ELASTIC_KEYS, "biot", "storage", "mobility", "permeability", "viscosity")
_LOCKING_RATIO = 100


def read_material(
    section: Section, defaults: Mapping[str, Any] | None = None, also: Sequence[str] = ()
) -> dict[str, Any]:
    """lame, shear, biot, storage and mobility, however they are given."""
    section.allow(*_KEYS, *also)
    default = dict.fromkeys(_KEYS, REQUIRED) | dict(defaults or {})
    lame, shear = elastic_constants(section, defaults or {})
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


def warn_of_locking(element: str, lame: float, shear: float) -> None:
    ratio = lame / shear
    if element == "peers" and ratio > _LOCKING_RATIO:
        _log.warning("warning: peers locks at lame/shear = %.3g; the element afw does not", ratio)
