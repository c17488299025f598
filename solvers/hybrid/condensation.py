"""Eliminates, cell by cell, everything that a cell does not share once H(div) is broken.

A cell's unknowns x meet the rest of the mesh through its ports y: a multiplier for each H(div)
degree of freedom on its facets, the continuous fields, and the stiff mode.

    A x + B y = r        C x + D y = s        so        (D - C A^-1 B) y = s - C A^-1 r
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from threefold.problems.declaration.hints import StiffMode
from threefold.problems.declaration.problem import Part
from threefold.problems.fem.fields import Field
from threefold.problems.fem.integrals import CellIntegrals
from threefold.problems.mesh.facets import facet_dofs
from threefold.solvers.algebra.cell_matrices import CellTensors
from threefold.solvers.algebra.dofs import dofs_per_cell

from .cell_factors import CellFactors, compiled


@dataclass
class Batch:
    """The blocks of some cells. A facet port's column of B, and row of C, is a unit vector."""

    cells: slice
    facet_dofs: np.ndarray
    a: CellFactors
    b: np.ndarray  # without the facet ports, as are c and d
    c: np.ndarray
    d: np.ndarray

    def condense(self, rhs: np.ndarray, ports: np.ndarray) -> tuple[np.ndarray, ...]:
        """For some ports' columns: D - C A^-1 B, then C A^-1 r, and then A^-1 [B, r]."""
        count = len(self.facet_dofs)
        on_facets, others = ports[ports < count], ports[ports >= count] - count
        columns = np.zeros((*rhs.shape, len(ports) + 1))
        columns[:, self.facet_dofs[on_facets], np.arange(len(on_facets))] = 1
        columns[:, :, len(on_facets) : -1] = self.b[:, :, others]
        columns[:, :, -1] = rhs
        response = self._seen_at_ports(self.a.solve_in_place(columns))
        complement = -response[:, :, :-1]
        complement[:, count:, len(on_facets) :] += self.d[:, :, others]
        return complement, response[:, :, -1], columns

    def response(self, rhs: np.ndarray) -> np.ndarray:
        """C A^-1 r"""
        return self._seen_at_ports(self.a.solve_in_place(rhs[:, :, None].copy()))[:, :, 0]

    def recover(self, rhs: np.ndarray, ports: np.ndarray) -> np.ndarray:
        """A^-1 (r - B y)"""
        count = len(self.facet_dofs)
        remainder = rhs[:, :, None] - self.b @ ports[:, count:, None]
        remainder[:, self.facet_dofs, 0] -= ports[:, :count]
        return self.a.solve_in_place(remainder)[:, :, 0]

    def _seen_at_ports(self, columns: np.ndarray) -> np.ndarray:
        count = len(self.facet_dofs)
        seen = np.zeros((len(columns), count + self.c.shape[1], columns.shape[2]))
        seen[:, :count] = columns[:, self.facet_dofs]
        seen[self._coupled, count:] = self.c[self._coupled] @ columns[self._coupled]
        return seen

    @cached_property
    def _coupled(self) -> np.ndarray | slice:
        """A multiplier on an interface reaches few cells."""
        reached = self.c.any(axis=(1, 2))
        return slice(None) if reached.all() else np.flatnonzero(reached)


class Condensation:
    """Yields a part's cells in batches. With `keep`, their factors are stored for reuse."""

    def __init__(
        self, part: Part, stiff: tuple[StiffMode, WithGeometry] | None, keep: bool
    ) -> None:
        self._stiff, self._keep = stiff is not None, keep
        unknowns, pairs = part.unknowns, {pair.field: pair for pair in part.pairs}
        starts = np.cumsum([0, *map(dofs_per_cell, unknowns.space)]).tolist()
        field_starts: list[int] = []
        self.pair_dofs: dict[str, np.ndarray] = {}  # within the pair's own element
        self.continuous: list[Field] = []  # and then the stiff mode
        facet_ports = [np.empty(0, dtype=int)]
        for name, positions in unknowns.positions.items():
            dofs = slice(starts[positions.start], starts[positions.stop])
            if name not in pairs and not unknowns.fields[name].cell_local:
                self.continuous.append(unknowns.fields[name])
                continue
            if self.continuous:
                raise ValueError(f"list the field {name} before the continuous ones")
            field_starts += [dofs.start] * (dofs.stop - dofs.start)
            if name in pairs:
                size = pairs[name].space.block_size
                nodes = facet_dofs(pairs[name].space).reshape(-1, 1)
                self.pair_dofs[name] = (nodes * size + np.arange(size)).ravel()
                facet_ports.append(dofs.start + self.pair_dofs[name])
        self._facet_dofs = np.concatenate(facet_ports)
        self.local_size, self._field_starts = len(field_starts), np.array(field_starts, np.intc)
        compiled()  # now, since a rank without cells would never get to it
        self._matrices = CellTensors(part.jacobian)
        self._kept: list[Batch] | None = None
        if stiff:
            mode, stiff_space = stiff
            self.continuous.append(Field(mode.name, (stiff_space,)))
            # Its basis is orthogonal, with a mean square of one, so it needs no mass matrix.
            basis = fd.TrialFunction(stiff_space)
            self._measures = CellTensors(
                mode.measure * basis * part.geometry.dx(), self._matrices.batch
            )
            compliances = [mode.compliance, mode.surrounding_compliance]
            self._compliances = CellIntegrals(part.geometry, compliances, part.quadrature)

    def refresh(self) -> None:
        """Take the Jacobian anew."""
        self._kept = None
        if self._stiff:
            self._compliance, self.surrounding_compliance = self._compliances().T

    def __iter__(self) -> Iterator[Batch]:
        if self._kept is not None:
            yield from self._kept
            return
        kept = []
        for batch in self._batches():
            if self._keep:
                kept.append(batch)
            yield batch
        self._kept = kept if self._keep else None

    def _batches(self) -> Iterator[Batch]:
        n = self.local_size
        measures = iter(self._measures) if self._stiff else iter(())
        for cells, matrices in self._matrices:
            a, b = matrices[:, :n, :n], matrices[:, :n, n:]
            c, d = matrices[:, n:, :n], matrices[:, n:, n:]
            if self._stiff:
                w, compliance = next(measures)[1][:, :n], self._compliance[cells]
                used, added = np.flatnonzero(w.any(axis=(0, 2))), w.shape[2]
                span, w_t = slice(used[0], used[-1] + 1), w.transpose(0, 2, 1)
                a[:, span, span] -= w[:, span] @ (w_t[:, :, span] / compliance[:, None, None])
                b, c = np.concatenate([b, w], axis=2), np.concatenate([c, w_t], axis=1)
                d = np.pad(d, [(0, 0), (0, added), (0, added)])
                d[:, -added:, -added:] = -compliance[:, None, None] * np.eye(added)
            else:
                b, c, d = b.copy(), c.copy(), d.copy()
            yield Batch(cells, self._facet_dofs, CellFactors(matrices, self._field_starts), b, c, d)
        # A rank that has run out of cells must still run the kernel with the others.
        for _ in measures:
            pass
