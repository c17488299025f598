"""Which of a cell's degrees of freedom are eliminated, and where they are in the mixed vector."""

import numpy as np

from threefold.problems.declaration.hints import Hybridisation, fields_of
from threefold.problems.declaration.problem import Part
from threefold.problems.fem.fields import Field
from threefold.problems.mesh.facets import facet_dofs
from threefold.solvers.algebra.dofs import cell_dofs, dofs_per_cell, representative_mask, starts_of


class CellLayout:
    """Sorts the rows of a part's cell matrices, which go space by space.

    `local` has the rows that are eliminated, in that order, and `local_fields` the field of each.
    `kept` has those of the fields `continuous`, which stay in the global system. `pair_dofs` has
    each broken field's degrees of freedom on facets, and `facet_dofs` their places among `local`.
    """

    def __init__(self, part: Part, hints: Hybridisation) -> None:
        unknowns, pairs = part.unknowns, {pair.field: pair for pair in part.pairs}
        starts = np.cumsum([0, *map(dofs_per_cell, unknowns.space)])
        self.rows = {
            name: np.arange(starts[spaces.start], starts[spaces.stop])
            for name, spaces in unknowns.positions.items()
        }
        self.continuous: list[Field] = []
        self.pair_dofs: dict[str, np.ndarray] = {}
        self.local_fields: list[str] = []
        # A discontinuous field may have the name of a trace, as a pressure has.
        stays = set(fields_of(hints.levels)) - {pair.trace for pair in part.pairs}
        local, on_facets = [], [np.empty(0, dtype=int)]
        for name in hints.order or unknowns.positions:
            field = unknowns.fields[name]
            if name not in pairs and (name in stays or not field.cell_local):
                self.continuous.append(field)
                continue
            order = np.arange(len(self.rows[name]))
            if name in pairs:
                size = pairs[name].space.block_size
                nodes = facet_dofs(pairs[name].space).reshape(-1, 1)
                dofs = self.pair_dofs[name] = (nodes * size + np.arange(size)).ravel()
                # With the facets' last, the traces fill less of the factors.
                order = np.r_[np.setdiff1d(order, dofs), dofs]
                on_facets.append(len(self.local_fields) + np.argsort(order)[dofs])
            local.append(self.rows[name][order])
            self.local_fields += [name] * len(self.rows[name])
        self.facet_dofs = np.concatenate(on_facets)
        self.local, self.kept = (
            np.concatenate([np.empty(0, dtype=int), *rows])
            for rows in (local, [self.rows[field.name] for field in self.continuous])
        )
        self.field_starts = np.array([self.local_fields.index(n) for n in self.local_fields])
        self.size, self.indices = _indices(part)


def _indices(part: Part) -> tuple[int, np.ndarray]:
    """The length of this rank's mixed vector, and each cell's indices into it: (cell, dof).

    A degree of freedom that cells share is given to one of them, which takes its right-hand side
    and returns its value. In the other cells its index is that of a spare entry past the end.
    """
    spaces = part.unknowns.space
    *starts, size = starts_of(spaces)
    indices = []
    for space, start in zip(spaces, starts, strict=True):
        chosen = space.finat_element.is_dg() or representative_mask(space)
        indices.append(np.where(chosen, cell_dofs(space) + start, size))
    return size, np.hstack(indices)
