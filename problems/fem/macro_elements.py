"""Discontinuous spaces that hold a macro element's functions, which are polynomial only in pieces.

Johnson-Mercier, Hsieh-Clough-Tocher and Guzman-Neilan are such elements: each splits its cells.
"""

import logging
from functools import cache

from FIAT import macro

from .fields import Field

_log = logging.getLogger("threefold")
_VARIANTS = {
    macro.AlfeldSplit: "alfeld",
    macro.WorseyFarinSplit: "worsey-farin",
    macro.PowellSabinSplit: "powell-sabin",
    macro.PowellSabin12Split: "powell-sabin(12)",
    macro.IsoSplit: "iso",
}


def split_variant(field: Field) -> str | None:
    """Names the variant of the DG element that splits cells as the field's element does.

    It is None if the element keeps cells whole, or if no variant matches it.
    """
    for split in (space.finat_element.complex for space in field.spaces):
        if split.is_macrocell():
            kind = type(split)
            if kind in _VARIANTS and split == kind(split.get_parent()):
                return _VARIANTS[kind]
            _warn_of_whole_cells(field.name)
    return None


@cache
def _warn_of_whole_cells(name: str) -> None:
    """Warns, once for each field, that its output is only an interpolant."""
    _log.warning(
        "warning: no discontinuous element splits cells as that of '%s' does, so the checkpoint "
        "and the ParaView files have only its interpolant on whole cells",
        name,
    )
