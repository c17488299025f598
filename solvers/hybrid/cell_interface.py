"""Ties each cell's interface unknowns to the global unknowns of the hybridised system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import FIAT
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from threefold.problems.declaration.problem import Part
from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Field
from threefold.problems.mesh.domain import corners_of
from threefold.problems.mesh.facets import facet_dofs
from threefold.problems.support.parallel import distributed, refuse_index_overflow
from threefold.solvers.algebra.dofs import (
    dofs_per_cell,
    global_cell_dofs,
    owned_dofs,
    representative_mask,
    starts_of,
)
from threefold.solvers.algebra.matrices import without_workspace
from threefold.solvers.algebra.prolongation import Numbering, SubspaceBasis, field_basis, pair_basis


@dataclass(frozen=True)
class InterfaceGroup:
    """A cell's interface unknowns of one trace, one continuous field, or the stiff mode."""

    space: WithGeometry
    positions: slice  # among a cell's interface unknowns
    dofs: np.ndarray | slice  # the element's degrees of freedom that they stand for
    pair: Pair | None = None
    field: Field | None = None  # if there is no pair

    def basis(self) -> SubspaceBasis:
        """The group's global unknowns, as columns over the degrees of freedom of `space`.

        A trace has one on every interior facet node, and on the boundary wherever the normal
        component of its H(div) field is given.
        """
        if self.field:
            return field_basis(self.field)
        assert self.pair is not None
        on_facets = self.space.cell_node_map().values[:, facet_dofs(self.space)].ravel()
        own = on_facets[on_facets < self.space.dof_dset.size]
        return pair_basis(self.pair, own, self.pair.frames[1], owned_dofs(self.space))

    def signs(self, orientations: np.ndarray) -> np.ndarray:
        """The sign with which each cell sees its global unknowns: (cell, interface unknown).

        `orientations` has the sign of each cell's Jacobian determinant.
        """
        if self.field:
            return np.ones((len(orientations), dofs_per_cell(self.space)))
        per_facet = facet_dofs(self.space).shape[1]
        outwards = np.sign(facet_moments(self.space).sum(axis=1)[::per_facet])
        return orientations[:, None] * np.repeat(outwards, per_facet * self.space.block_size)

    @property
    def vertex_values(self) -> np.ndarray:
        """The values for each vertex's hat function on the reference cell: (node, vertex)."""
        return facet_moments(self.space) if self.pair else _vertex_values(self.space)


def facet_moments(space: WithGeometry) -> np.ndarray:
    """The reference cell's <phi . n, hat function of a vertex> for each facet node of `space`.

    The Piola map changes these numbers only by the sign of the cell's orientation.
    """
    element = space.finat_element.fiat_equivalent
    cell = element.get_reference_element()
    dimension = cell.get_spatial_dimension()
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension - 1), element.degree() + 1)
    points, weights = rule.get_points(), rule.get_weights() / rule.get_weights().sum()
    on_facet = np.column_stack([1 - points.sum(axis=1), points])
    gradients = np.vstack([-np.ones(dimension), np.eye(dimension)])
    moments = []
    for facet, nodes in enumerate(facet_dofs(space)):
        barycentric = np.insert(on_facet, facet, 0, axis=1)
        (basis,) = element.tabulate(0, barycentric[:, 1:]).values()
        area_vector = -dimension * cell.volume() * gradients[facet]
        moments.append(np.einsum("nxq,x,q,qv->nv", basis[nodes], area_vector, weights, barycentric))
    return _without_rounding(np.concatenate(moments))


def _vertex_values(space: WithGeometry) -> np.ndarray:
    """The hat function of each vertex at the nodes of a Lagrange element: (node, vertex)."""
    element = space.finat_element.fiat_equivalent
    points = np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()])
    return _without_rounding(np.column_stack([1 - points.sum(axis=1), points]))


def _without_rounding(values: np.ndarray) -> np.ndarray:
    """Sets to zero the entries that differ from it only by rounding."""
    return np.where(abs(values) < 1e-12 * abs(values).max(), 0, values)


class CellInterface:
    """The interface unknowns of a part's cells, of which each cell has `count`.

    After `connect`, the matrix `restriction` takes the system's global unknowns to the interface
    unknowns of every cell, cell after cell. Its transpose sums the cells' contributions.

    The two cells of a facet see the same multiplier with opposite signs, and so its equation makes
    the H(div) field continuous again. The multipliers are the trace's coefficients. The argument
    `pair_dofs` is that of a `CellLayout`, and `continuous` that of a `Condensation`.
    """

    def __init__(
        self, part: Part, pair_dofs: Mapping[str, np.ndarray], continuous: Sequence[Field]
    ) -> None:
        self.part = part
        corners = corners_of(part.mesh)
        self.orientations = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        self.groups: dict[str, InterfaceGroup] = {}
        self.count = 0
        pairs = {pair.field: pair for pair in part.pairs}
        for name, dofs in pair_dofs.items():
            pair = pairs[name]
            self.groups[pair.trace] = InterfaceGroup(
                pair.space, self._reserve(len(dofs)), dofs, pair
            )
        for field in continuous:
            space = field.spaces[0]
            positions = self._reserve(dofs_per_cell(space))
            self.groups[field.name] = InterfaceGroup(space, positions, slice(None), field=field)

    def bases(self) -> dict[str, tuple[int, SubspaceBasis]]:
        """Each group's basis, with the row at which it starts if the groups' spaces are stacked."""
        starts = starts_of([group.space for group in self.groups.values()])
        return {
            name: (start, group.basis())
            for (name, group), start in zip(self.groups.items(), starts, strict=False)
        }

    def connect(self, numbering: Numbering, bases: Mapping[str, tuple[int, SubspaceBasis]]) -> None:
        """Builds `restriction`, given the numbering of the whole system and `bases()`. Collective.

        It is the product of two maps: a prolongation from the global unknowns to the degrees of
        freedom of the groups' spaces, and the signed incidence of those in the cells.
        """
        groups = self.groups.values()
        *starts, size = starts_of([group.space for group in groups])
        self.blocks = numbering.blocks
        prolongation = numbering.prolongation(bases, size)
        first = prolongation.getOwnershipRange()[0]
        numbers = [
            global_cell_dofs(group.space, first + start)[:, group.dofs]
            for group, start in zip(groups, starts, strict=True)
        ]
        # A mask (cell, interface unknown) that picks one cell for each degree of freedom.
        self.representative = np.hstack([representative_mask(g.space)[:, g.dofs] for g in groups])
        signs = np.hstack([group.signs(self.orientations) for group in groups]).ravel()
        comm = self.part.mesh.comm
        refuse_index_overflow(comm, signs.size, "facet unknowns of cells", per_rank=True)
        # In CSR form, with one entry in each row.
        entries = signs, np.hstack(numbers).ravel(), np.arange(signs.size + 1, dtype=PETSc.IntType)
        shape = signs.size, prolongation.getSize()[0]
        incidence = distributed(comm, csr_array(entries, shape=shape), size)
        self.restriction = without_workspace(incidence.matMult(prolongation))
        for matrix in (incidence, prolongation):
            matrix.destroy()

    def _reserve(self, count: int) -> slice:
        """Gives a group the next `count` positions among a cell's interface unknowns."""
        self.count += count
        return slice(self.count - count, self.count)
