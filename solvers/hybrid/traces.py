"""How the cells' ports are tied to the unknowns of the hybridised system."""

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
class PortGroup:
    """The ports of one trace, one continuous field, or the stiff mode."""

    space: WithGeometry
    ports: slice
    dofs: np.ndarray | slice  # which of the element's they are
    pair: Pair | None = None
    field: Field | None = None  # if there is no pair

    def basis(self) -> SubspaceBasis:
        if self.field:
            return field_basis(self.field)
        assert self.pair is not None
        on_facets = self.space.cell_node_map().values[:, facet_dofs(self.space)].ravel()
        own = on_facets[on_facets < self.space.dof_dset.size]
        return pair_basis(self.pair, own, self.pair.frames[1], owned_dofs(self.space))

    def signs(self, orientations: np.ndarray) -> np.ndarray:
        """(cell, port)"""
        if self.field:
            return np.ones((len(orientations), dofs_per_cell(self.space)))
        per_facet = facet_dofs(self.space).shape[1]
        outwards = np.sign(facet_moments(self.space).sum(axis=1)[::per_facet])
        return orientations[:, None] * np.repeat(outwards, per_facet * self.space.block_size)

    @property
    def of_vertices(self) -> np.ndarray:
        """Port values of the linear function that is one at a vertex: (node, vertex)."""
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
    return _cleaned(np.concatenate(moments))


def _vertex_values(space: WithGeometry) -> np.ndarray:
    element = space.finat_element.fiat_equivalent
    points = np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()])
    return _cleaned(np.column_stack([1 - points.sum(axis=1), points]))


def _cleaned(values: np.ndarray) -> np.ndarray:
    return np.where(abs(values) < 1e-12 * abs(values).max(), 0, values)


class Ports:
    """`gather` takes the system's unknowns to every cell's port values, cell after cell.

    Both cells of a facet see one H(div) degree of freedom, through its multiplier, with opposite
    signs; that makes it continuous again. The multipliers are the trace's coefficients.
    """

    def __init__(
        self, part: Part, pair_dofs: Mapping[str, np.ndarray], continuous: Sequence[Field]
    ) -> None:
        self.part, corners = part, corners_of(part.mesh)
        self.orientations = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        self.groups: dict[str, PortGroup] = {}
        self.count = 0
        pairs = {pair.field: pair for pair in part.pairs}
        for name, dofs in pair_dofs.items():
            pair = pairs[name]
            self.groups[pair.trace] = PortGroup(pair.space, self._next(len(dofs)), dofs, pair)
        for field in continuous:
            space = field.spaces[0]
            ports = self._next(dofs_per_cell(space))
            self.groups[field.name] = PortGroup(space, ports, slice(None), field=field)

    def bases(self) -> dict[str, tuple[int, SubspaceBasis]]:
        starts = starts_of([group.space for group in self.groups.values()])
        return {
            name: (start, group.basis())
            for (name, group), start in zip(self.groups.items(), starts, strict=False)
        }

    def connect(self, numbering: Numbering, bases: Mapping[str, tuple[int, SubspaceBasis]]) -> None:
        groups = self.groups.values()
        *starts, size = starts_of([group.space for group in groups])
        prolongation, self.blocks = numbering.prolongation(bases, size), numbering.blocks
        first = prolongation.getOwnershipRange()[0]
        numbers = [
            global_cell_dofs(group.space, first + start)[:, group.dofs]
            for group, start in zip(groups, starts, strict=True)
        ]
        self.representative = np.hstack([representative_mask(g.space)[:, g.dofs] for g in groups])
        signs = np.hstack([group.signs(self.orientations) for group in groups]).ravel()
        comm = self.part.mesh.comm
        refuse_index_overflow(comm, signs.size, "facet unknowns of cells", per_rank=True)
        entries = signs, np.hstack(numbers).ravel(), np.arange(signs.size + 1, dtype=PETSc.IntType)
        shape = signs.size, prolongation.getSize()[0]
        incidence = distributed(comm, csr_array(entries, shape=shape), size)
        self.gather = without_workspace(incidence.matMult(prolongation))
        for matrix in (incidence, prolongation):
            matrix.destroy()

    def _next(self, count: int) -> slice:
        self.count += count
        return slice(self.count - count, self.count)
