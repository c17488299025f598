"""Static condensation: eliminates each cell's local unknowns, once the H(div) fields are broken.

A cell's local unknowns x meet the rest of the mesh only through its interface unknowns y. These are
a trace for each H(div) degree of freedom on its facets, then the continuous fields, and last the
stiff mode. A trace's column of B, and its row of C, is the unit vector of that degree of freedom.

    A x + B y = r        C x + D y = s        so        (D - C A^-1 B) y = s - C A^-1 r
"""

from collections.abc import Iterator
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from threefold.problems.declaration.hints import StiffMode
from threefold.problems.declaration.problem import Part
from threefold.problems.fem.fields import Field
from threefold.problems.fem.integrals import CellIntegrals
from threefold.solvers.algebra.cell_matrices import CellTensors, slate_takes
from threefold.solvers.algebra.dofs import dofs_per_cell

from .cell_factors import CellFactors, CellNumbering, compiled
from .cell_layout import CellLayout
from .cell_probes import CellPin, Gauge

_SINGULAR = 1e-13  # a pivot this far below the guess at it is only rounding


@dataclass(frozen=True)
class Batch:
    """Some of this rank's cells, with their factors."""

    cells: slice
    factors: CellFactors


class Condensation:
    """Yields the factorised cells of a part in batches. Making one and iterating are collective.

    `stiff` is the stiff mode with the discontinuous space of its unknowns, if the part has one.
    """

    def __init__(
        self,
        part: Part,
        layout: CellLayout,
        stiff: tuple[StiffMode, WithGeometry] | None,
        pin: CellPin | None,
    ) -> None:
        self._layout, self._comm = layout, part.mesh.comm
        self._stiff, self._pin = stiff is not None, pin
        # The fields whose unknowns follow the traces: the continuous ones, then the stiff mode.
        self.continuous = list(layout.continuous)
        # Compiling is collective, and a rank without cells would never get to it later.
        compiled()
        # Expanding drops the loads on tagged cells and facets, which would each need a kernel.
        self._matrices = CellTensors(
            part.jacobian if slate_takes(part.jacobian) else part.expanded_jacobian
        )
        border = dofs_per_cell(stiff[1]) if stiff else 0
        self._numbering = CellNumbering(
            layout.local, layout.field_starts, layout.facet_dofs, layout.kept, border
        )
        if stiff:
            mode, stiff_space = stiff
            self.continuous.append(Field(mode.name, (stiff_space,)))
            # Its basis is orthogonal, with a mean square of one, so it needs no mass matrix.
            basis = fd.TrialFunction(stiff_space)
            self._measures = CellTensors(
                mode.measure * basis * part.geometry.dx(), self._matrices.batch
            )
            # With the radius as a weight, each cell's basis must be made so.
            self._masses = None
            if part.geometry.axisymmetric:
                mass = fd.TestFunction(stiff_space) * basis * part.geometry.dx()
                self._masses = CellTensors(mass, self._matrices.batch)
            compliances = [mode.compliance, mode.surrounding_compliance]
            self._integrals = CellIntegrals(part.geometry, compliances, part.quadrature)
            self._gauge = Gauge(part, layout, *mode.gauge) if mode.gauge else None

    def refresh(self) -> None:
        """Takes the Jacobian's present coefficients. Call it before the first pass too."""
        if self._stiff:
            self._compliances = self._integrals()
            # Each cell's, once a pass has been made.
            self.surrounding_compliance = np.empty(len(self._compliances))

    def undetermined_field(self) -> str | None:
        """The field at which the last pass found a cell's matrix singular, if it did."""
        least = np.min(self._comm.allgather(self._least_pivots), axis=0)
        (columns,) = np.nonzero(least < _SINGULAR)
        return self._layout.local_fields[columns[0]] if len(columns) else None

    def condensed(self) -> Iterator[tuple[Batch, np.ndarray]]:
        """Yields each batch with its Schur complements, (cell, row, column)."""
        self._least_pivots = np.full(len(self._layout.local), np.inf)
        count = self._numbering.total - self._numbering.local
        for cells, matrices, border, corner in self._blocks():
            complements = np.zeros((cells.stop - cells.start, count, count))
            factors = CellFactors(self._numbering, matrices, border, corner, complements)
            self._least_pivots = np.minimum(self._least_pivots, factors.least_pivots)
            yield Batch(cells, factors), complements

    def for_recovery(self) -> Iterator[Batch]:
        """Yields the same batches again, without what only condensing needs."""
        for cells, matrices, border, corner in self._blocks():
            yield Batch(cells, CellFactors(self._numbering, matrices, border, corner, None))

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Yields some cells with the Jacobian's matrices, and the stiff mode's border and corner.

        With a stiff mode, A has a term W W' / compliance, where W is (local unknown, mode). That
        term is taken out of A, and p = W' x / compliance becomes an interface unknown with the
        equation W' x - compliance p = 0.
        """
        measures = self._borders() if self._stiff else iter(())
        for cells, matrices in self._matrices:
            if self._pin:
                self._pin.add_to(cells, matrices)
            w, compliance = np.empty(0), np.empty(0)
            if self._stiff:
                w, compliance = next(measures), self._compliance(cells, matrices)
                nonzero_rows = np.flatnonzero(w.any(axis=(0, 2)))
                span = slice(
                    nonzero_rows.min(initial=matrices.shape[1]), nonzero_rows.max(initial=0) + 1
                )
                weighted = w[:, span].transpose(0, 2, 1) / compliance[:, None, None]
                matrices[:, span, span] -= w[:, span] @ weighted
            yield cells, matrices, w, -compliance
        # A rank that has run out of cells must still run the kernel with the others.
        for _ in measures:
            pass

    def _borders(self) -> Iterator[np.ndarray]:
        """Yields W for each batch, in a basis that is orthogonal and has a mean square of one."""
        if not self._masses:
            yield from (w for _, w in self._measures)
            return
        for (_, w), (_, mass) in zip(self._measures, self._masses, strict=True):
            factors = np.linalg.cholesky(mass / mass[:, :1, :1])
            yield w @ np.linalg.inv(factors).transpose(0, 2, 1)

    def _compliance(self, cells: slice, matrices: np.ndarray) -> np.ndarray:
        """The stiff mode's compliance in some cells. It notes their surrounding compliance too."""
        unit = self._gauge.moduli(cells, matrices) if self._gauge else 1.0
        own, self.surrounding_compliance[cells] = self._compliances[cells].T * unit
        return own
