"""How the cells' ports are tied to the unknowns of the hybridised system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import FIAT
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from scipy.sparse import csr_array

from threefold.problems.conditions import Pair
from threefold.problems.facets import facet_dofs
from threefold.problems.fields import Field
from threefold.problems.problem import Problem, fields_of

from .prolongation import (
    Basis,
    distributed,
    dofs_per_cell,
    field_basis,
    numbered,
    owned_dofs,
    pair_basis,
    representatives,
    stack,
    starts_of,
    without_workspace,
)


@dataclass(frozen=True)
class PortGroup:
    """The ports of one trace, one continuous field, or the stiff mode."""

    space: WithGeometry
    ports: slice
    pair: Pair | None = None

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
        self,
        problem: Problem,
        pair_dofs: Mapping[str, np.ndarray],
        continuous: Sequence[str],
        stiff_space: WithGeometry | None,
    ) -> None:
        mesh, comm = problem.mesh, problem.mesh.comm
        corners = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
        self.orientations = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        self.groups: dict[str, PortGroup] = {}
        self.count = 0
        self._bases: dict[str, Basis] = {}
        self._signs: list[np.ndarray] = []
        self._dofs: list[np.ndarray | slice] = []

        pairs = {pair.field: pair for pair in problem.pairs}
        for name, dofs in pair_dofs.items():
            self._add_trace(pairs[name], dofs)
        for name in continuous:
            field = problem.unknowns.fields[name]
            self._add_field(name, field.spaces[0], field_basis(field))
        if mode := problem.reduction.stiff_mode:
            self._add_field(mode.name, stiff_space, field_basis(Field(mode.name, (stiff_space,))))

        spaces = [group.space for group in self.groups.values()]
        *starts, size = starts_of(spaces)
        placed = dict(zip(self._bases, zip(starts, self._bases.values(), strict=True), strict=True))
        in_order = {name: placed[name] for name in fields_of(problem.reduction.levels)}
        prolongation, self.blocks = stack(comm, in_order, size)

        first = prolongation.getOwnershipRange()[0]
        numbers = [
            numbered(space, first + start)[:, dofs]
            for space, start, dofs in zip(spaces, starts, self._dofs, strict=True)
        ]
        self.representative = np.hstack(
            [
                representatives(space)[:, dofs]
                for space, dofs in zip(spaces, self._dofs, strict=True)
            ]
        )
        signs = np.hstack(self._signs).ravel()
        entries = signs, np.hstack(numbers).ravel(), np.arange(signs.size + 1, dtype=np.int32)
        shape = signs.size, prolongation.getSize()[0]
        incidence = distributed(comm, csr_array(entries, shape=shape), size)
        self.gather = without_workspace(incidence.matMult(prolongation))
        for matrix in (incidence, prolongation):
            matrix.destroy()
        del self._bases, self._signs, self._dofs

    def _add_trace(self, pair: Pair, dofs: np.ndarray) -> None:
        space, moments = pair.space, facet_moments(pair.space)
        nodes = facet_dofs(space)
        outwards = np.sign(moments.sum(axis=1)[:: nodes.shape[1]])
        signs = self.orientations[:, None] * np.repeat(outwards, nodes.shape[1] * space.block_size)
        on_facets = space.cell_node_map().values[:, nodes].ravel()
        own = on_facets[on_facets < space.dof_dset.size]
        basis = pair_basis(pair, own, pair.frames[1], owned_dofs(space))
        group = PortGroup(space, self._next(len(dofs)), pair)
        self._add(pair.trace, group, basis, dofs, signs)

    def _add_field(self, name: str, space: WithGeometry, basis: Basis) -> None:
        count = dofs_per_cell(space)
        group = PortGroup(space, self._next(count))
        self._add(name, group, basis, slice(None), np.ones((len(self.orientations), count)))

    def _next(self, count: int) -> slice:
        self.count += count
        return slice(self.count - count, self.count)

    def _add(
        self, name: str, group: PortGroup, basis: Basis, dofs: np.ndarray | slice, signs: np.ndarray
    ) -> None:
        self.groups[name], self._bases[name] = group, basis
        self._dofs.append(dofs)
        self._signs.append(signs)
