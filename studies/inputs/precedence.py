"""Which of a case's `where` tables override which, so that a restart notices a new order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

if TYPE_CHECKING:
    from .places import Place


class Precedence:
    """Collects the groups of tables that set the same thing, while a case is being read."""

    def __init__(self) -> None:
        self._groups: dict[tuple[str, ...], Sequence[Place]] = {}

    def add(self, rivals: Sequence[Place]) -> None:
        """Records places that each override those before, on the cells or facets they share."""
        if len(selections := [place for place in rivals if "where" in place.section]) > 1:
            self._groups[tuple(place.section.name for place in selections)] = selections

    def reversed_since(self, earlier: Mapping[str, Any]) -> tuple[str, str] | None:
        """Finds a table that now wins somewhere, and the one that won there before.

        `earlier` has the same tables, in the order of an earlier run. Tables that share nothing, or
        that set different things, may be reordered freely. It is collective.
        """
        names = (f"{kind}.{n}" for kind in ("boundary", "region") for n in earlier.get(kind, {}))
        position = {name: index for index, name in enumerate(names)}
        for group, places in self._groups.items():
            order = sorted(range(len(group)), key=[position[name] for name in group].__getitem__)
            now, before = _winners(places, range(len(group))), _winners(places, order)
            changed = np.column_stack([now, before])[now != before][:1].tolist()
            for winner, loser in sorted(MPI.COMM_WORLD.allreduce(changed)):
                return group[winner], group[loser]
        return None


def _winners(places: Sequence[Place], order: Iterable[int]) -> np.ndarray:
    """Returns, for each cell or facet, the last index in `order` whose place has it, or -1."""
    winners = np.full(len(places[0].mask), -1)
    for index in order:
        winners[places[index].mask] = index
    return winners
