"""Static condensation: eliminates each cell's local unknowns, once the H(div) fields are broken.

A cell's local unknowns x meet the rest of the mesh only through its interface unknowns y. These are
a trace for each H(div) degree of freedom on its facets, then the continuous fields, and last the
stiff mode.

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
    """The blocks A, B, C and D of some cells, each an array (cell, row, column).

    The traces come first among the interface unknowns. A trace's column of B, and its row of C, is
    the unit vector of one of the local unknowns, `facet_dofs`, and D is zero there. So `b`, `c` and
    `d` hold only the other interface unknowns. A right-hand side r is (cell, local unknown).
    """

    cells: slice
    facet_dofs: np.ndarray
    a: CellFactors
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    def condense(self, rhs: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, ...]:
        """Returns the Schur complement D - C A^-1 B, then C A^-1 r, and then A^-1 [B, r].

        Only the columns of the interface unknowns `used` are computed, which must be sorted.
        """
        trace_count = len(self.facet_dofs)
        traces, others = used[used < trace_count], used[used >= trace_count] - trace_count
        columns = np.zeros((*rhs.shape, len(used) + 1))
        columns[:, self.facet_dofs[traces], np.arange(len(traces))] = 1
        columns[:, :, len(traces) : -1] = self.b[:, :, others]
        columns[:, :, -1] = rhs
        solutions = self.a.solve_in_place(columns)
        products = self._c_times(solutions)
        complement = -products[:, :, :-1]
        complement[:, trace_count:, len(traces) :] += self.d[:, :, others]
        return complement, products[:, :, -1], solutions

    def condense_rhs(self, rhs: np.ndarray) -> np.ndarray:
        """Returns C A^-1 r, as (cell, interface unknown)."""
        return self._c_times(self.a.solve_in_place(rhs[:, :, None].copy()))[:, :, 0]

    def recover(self, rhs: np.ndarray, on_interface: np.ndarray) -> np.ndarray:
        """Returns the local unknowns A^-1 (r - B y), from y as (cell, interface unknown)."""
        trace_count = len(self.facet_dofs)
        remainder = rhs[:, :, None] - self.b @ on_interface[:, trace_count:, None]
        remainder[:, self.facet_dofs, 0] -= on_interface[:, :trace_count]
        return self.a.solve_in_place(remainder)[:, :, 0]

    def _c_times(self, columns: np.ndarray) -> np.ndarray:
        """Multiplies by the whole of C, with the traces' rows."""
        trace_count = len(self.facet_dofs)
        products = np.zeros((len(columns), trace_count + self.c.shape[1], columns.shape[2]))
        products[:, :trace_count] = columns[:, self.facet_dofs]
        products[self._coupled, trace_count:] = self.c[self._coupled] @ columns[self._coupled]
        return products

    @cached_property
    def _coupled(self) -> np.ndarray | slice:
        """The cells in which `c` is not zero. For a multiplier between two meshes they are few."""
        reached = self.c.any(axis=(1, 2))
        return slice(None) if reached.all() else np.flatnonzero(reached)


class Condensation:
    """Yields the factorised cells of a part in batches. Making one and iterating are collective.

    `stiff` is the stiff mode with the discontinuous space of its unknowns, if the part has one.
    With `keep`, the batches are stored until the next `refresh`; otherwise each pass computes them
    again.
    """

    def __init__(
        self, part: Part, stiff: tuple[StiffMode, WithGeometry] | None, keep: bool
    ) -> None:
        self._stiff, self._keep = stiff is not None, keep
        unknowns, pairs = part.unknowns, {pair.field: pair for pair in part.pairs}
        starts = np.cumsum([0, *map(dofs_per_cell, unknowns.space)]).tolist()
        field_starts: list[int] = []
        # For each H(div) field, the degrees of freedom of its element that lie on facets.
        self.pair_dofs: dict[str, np.ndarray] = {}
        # The fields whose unknowns follow the traces: the continuous ones, then the stiff mode.
        self.continuous: list[Field] = []
        facet_dofs_by_pair = [np.empty(0, dtype=int)]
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
                facet_dofs_by_pair.append(dofs.start + self.pair_dofs[name])
        self._facet_dofs = np.concatenate(facet_dofs_by_pair)
        self.local_size = len(field_starts)  # the number of local unknowns in a cell
        self._field_starts = np.array(field_starts, np.intc)
        # Compiling is collective, and a rank without cells would never get to it later.
        compiled()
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
        """Discards what was computed from the Jacobian. Call it before the first pass too."""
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
        """Computes the batches from the Jacobian's cell matrices.

        With a stiff mode, A has a term W W' / compliance, where W is (local unknown, mode). That
        term is taken out of A, and p = W' x / compliance becomes an interface unknown with the
        equation W' x - compliance p = 0.
        """
        n = self.local_size
        measures = iter(self._measures) if self._stiff else iter(())
        for cells, matrices in self._matrices:
            a, b = matrices[:, :n, :n], matrices[:, :n, n:]
            c, d = matrices[:, n:, :n], matrices[:, n:, n:]
            if self._stiff:
                w, compliance = next(measures)[1][:, :n], self._compliance[cells]
                w_t, added = w.transpose(0, 2, 1), w.shape[2]
                nonzero_rows = np.flatnonzero(w.any(axis=(0, 2)))
                span = slice(nonzero_rows[0], nonzero_rows[-1] + 1)
                a[:, span, span] -= w[:, span] @ (w_t[:, :, span] / compliance[:, None, None])
                b, c = np.concatenate([b, w], axis=2), np.concatenate([c, w_t], axis=1)
                d = np.pad(d, [(0, 0), (0, added), (0, added)])
                d[:, -added:, -added:] = -compliance[:, None, None] * np.eye(added)
            else:
                # The next batch overwrites `matrices`.
                b, c, d = b.copy(), c.copy(), d.copy()
            yield Batch(cells, self._facet_dofs, CellFactors(matrices, self._field_starts), b, c, d)
        # A rank that has run out of cells must still run the kernel with the others.
        for _ in measures:
            pass
