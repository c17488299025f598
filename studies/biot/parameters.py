"""The keys of Biot's material, and how a study reads them from --set."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from threefold.studies.inputs.physics import study_materials
from threefold.studies.inputs.physics.materials import ELASTIC_KEYS, MOBILITY_KEYS
from threefold.studies.inputs.ranges import NOT_NEGATIVE
from threefold.studies.inputs.section import Section

# The keys that couple the fluid to the solid, with their ranges.
COUPLING = {"biot": NOT_NEGATIVE, "storage": NOT_NEGATIVE}
MATERIAL_KEYS = (*ELASTIC_KEYS, *COUPLING, *MOBILITY_KEYS)
_log = logging.getLogger("threefold")
_LOCKING_RATIO = 100


def read_material(
    settings: Section, defaults: Mapping[str, Any], also: Sequence[str] = ()
) -> dict[str, Any]:
    """Reads lame, shear, biot, storage and mobility, and allows the keys in `also` beside them."""
    settings.allow(*MATERIAL_KEYS, *also)
    lame, shear = study_materials.lame_constants(settings, defaults)
    mobility = study_materials.mobility(settings, defaults["mobility"])
    coupling = {key: settings.within(key, COUPLING[key], defaults[key]) for key in COUPLING}
    return {"lame": lame, "shear": shear, **coupling, "mobility": mobility}


def warn_of_locking(element: str, lame: float, shear: float) -> None:
    """Warns if the element is PEERS and the solid is nearly incompressible."""
    ratio = lame / shear
    if element == "peers" and ratio > _LOCKING_RATIO:
        _log.warning("warning: peers locks at lame/shear = %.3g; the element afw does not", ratio)
