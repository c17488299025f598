"""In a mesh of several pieces, each needs its pressure fixed, on its fluid or its porous part."""

from collections.abc import Sequence

import numpy as np

from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.fem.multiplier import FacetMultiplier
from threefold.problems.mesh.pieces import linked
from threefold.problems.physics.loose_pieces import pieces_given, refuse_loose_piece
from threefold.problems.physics.viscous_flow import DRIFT

from .interface import INTERFACE, Subdomains


def refuse_loose_pieces(
    domains: Subdomains,
    on_fluid: Sequence[Condition],
    on_porous: Sequence[Condition],
    storing: np.ndarray,
) -> None:
    """Collective. The pieces of the two parts are joined wherever they share the interface.

    `storing` is the mask of the porous cells whose storage fixes the pressure.
    """
    whole, wet, dry = domains.whole, domains.fluid, domains.porous
    if whole.pieces.count == 1:
        return
    wet_side, dry_side = (part.facets_of([INTERFACE]) for part in (wet, dry))
    held = pieces_given(wet, on_fluid, Given.TRACE) | wet.pieces.with_facets(wet_side)
    refuse_loose_piece(wet, held, DRIFT, whole)

    opposite = FacetMultiplier(wet, wet_side, 0).taken_from(
        FacetMultiplier(dry, dry_side, 0), dry.pieces.of_facets[dry_side].astype(float)
    )
    links = np.column_stack([wet.pieces.of_facets[wet_side], wet.pieces.count + opposite.round()])
    links = np.concatenate(whole.mesh.comm.allgather(np.unique(links.astype(int), axis=0)))
    drained = pieces_given(dry, on_porous, Given.TRACE) | dry.pieces.with_cells(storing)
    fixed = np.r_[pieces_given(wet, on_fluid, Given.NO_TRACE), drained]
    groups = linked(links[:, 0], links[:, 1], len(fixed))[1]
    by_part = np.split(np.isin(groups, groups[fixed]), [wet.pieces.count])
    for part, held in zip((wet, dry), by_part, strict=True):
        refuse_loose_piece(part, held, "nothing fixes the pressure", whole)
