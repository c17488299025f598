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
from threefold.solvers.algebra.cell_matrices import CellTensors, slate_takes

from .cell_factors import CellFactors, compiled
from .cell_layout import CellLayout
from .cell_probes import CellPin, Gauge

_SINGULAR = 1e-13  # a pivot this far below the guess at it is only rounding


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
        self,
        part: Part,
        layout: CellLayout,
        stiff: tuple[StiffMode, WithGeometry] | None,
        pin: CellPin | None,
        keep: bool,
    ) -> None:
        self._layout, self._comm = layout, part.mesh.comm
        self._stiff, self._pin, self._keep = stiff is not None, pin, keep
        # The fields whose unknowns follow the traces: the continuous ones, then the stiff mode.
        self.continuous = list(layout.continuous)
        # Compiling is collective, and a rank without cells would never get to it later.
        compiled()
        # Expanding drops the loads on tagged cells and facets, which would each need a kernel.
        self._matrices = CellTensors(
            part.jacobian if slate_takes(part.jacobian) else part.expanded_jacobian
        )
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
            self._integrals = CellIntegrals(part.geometry, compliances, part.quadrature)
            self._gauge = Gauge(part, layout, *mode.gauge) if mode.gauge else None

    def refresh(self) -> None:
        """Discards what was computed from the Jacobian. Call it before the first pass too."""
        self._kept = None
        self._least_pivots = np.full(len(self._layout.local), np.inf)
        if self._stiff:
            self._compliances = self._integrals()
            # Each cell's, once a pass has been made.
            self.surrounding_compliance = np.empty(len(self._compliances))

    def undetermined_field(self) -> str | None:
        """The field at which the last pass found a cell's matrix singular, if it did."""
        least = np.min(self._comm.allgather(self._least_pivots), axis=0)
        (columns,) = np.nonzero(least < _SINGULAR)
        return self._layout.local_fields[columns[0]] if len(columns) else None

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
        layout = self._layout
        local, kept = layout.local, layout.kept
        measures = iter(self._measures) if self._stiff else iter(())
        for cells, matrices in self._matrices:
            if self._pin:
                self._pin.add_to(cells, matrices)
            b, c, d = (
                matrices[:, rows[:, None], columns]
                for rows, columns in ((local, kept), (kept, local), (kept, kept))
            )
            if self._stiff:
                w, compliance = next(measures)[1], self._compliance(cells, matrices)[:, None, None]
                w_t, added = w.transpose(0, 2, 1), w.shape[2]
                nonzero_rows = np.flatnonzero(w.any(axis=(0, 2)))
                span = slice(nonzero_rows[0], nonzero_rows[-1] + 1)
                matrices[:, span, span] -= w[:, span] @ (w_t[:, :, span] / compliance)
                b = np.concatenate([b, w[:, local]], axis=2)
                c = np.concatenate([c, w_t[:, :, local]], axis=1)
                d = np.pad(d, [(0, 0), (0, added), (0, added)])
                d[:, -added:, -added:] = -compliance * np.eye(added)
            factors = CellFactors(matrices, local, layout.field_starts)
            self._least_pivots = np.minimum(self._least_pivots, factors.least_pivots)
            yield Batch(cells, layout.facet_dofs, factors, b, c, d)
        # A rank that has run out of cells must still run the kernel with the others.
        for _ in measures:
            pass

    def _compliance(self, cells: slice, matrices: np.ndarray) -> np.ndarray:
        """The stiff mode's compliance in some cells. It notes their surrounding compliance too."""
        unit = self._gauge.moduli(cells, matrices) if self._gauge else 1.0
        own, self.surrounding_compliance[cells] = self._compliances[cells].T * unit
        return own
