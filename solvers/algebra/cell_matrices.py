"""A form's tensor on each cell, computed by Slate a few hundred cells at a time.

Firedrake only offers to add these tensors up. Running Slate's kernel into an array instead needs
its private interface, which is used here alone.
"""

from collections.abc import Iterator
from math import prod

import firedrake as fd
import numpy as np
from firedrake.slate.slac import compile_expression
from pyop2 import op2
from ufl import Form

# A batch and its temporaries should stay in the processor's cache.
_BATCH_BYTES = 2**23


def slate_tensor(form: Form) -> fd.Tensor:
    """A form as a Slate tensor that can also be assembled on a rank without cells.

    Firedrake fails to list the facets of no cells, so it is given an empty list.
    """
    tensor = fd.Tensor(form)
    (mesh,) = tensor.ufl_domains()
    if not mesh.cell_set.total_size:
        shape = mesh.topological_dimension + 1, 2
        nothing = op2.Dat(op2.DataSet(mesh.cell_set, dim=shape), dtype=np.int8)
        vars(mesh.topology).setdefault("cell_to_facets", nothing)
    return tensor


class CellTensors:
    """Computes a form's tensor on each cell, `batch` cells at a time. Iterating is collective."""

    def __init__(self, form: Form, batch: int | None = None) -> None:
        tensor = slate_tensor(form)
        (self._mesh,) = tensor.ufl_domains()
        self.shape = tuple(map(int, tensor.shape))
        self.batch = batch or max(1, _BATCH_BYTES // (8 * prod(self.shape)))
        ((_, info),) = compile_expression(tensor)
        self._kernel = info.kernel

        cells = self._mesh.cell_set
        buffer_rows = op2.Set(self.batch, comm=self._mesh.comm)
        self._buffer = op2.Dat(buffer_rows ** prod(self.shape))
        row_of_cell = op2.Map(cells, buffer_rows, 1, np.arange(cells.total_size) % self.batch)
        inputs = [self._mesh.coordinates]
        for index, parts in info.coefficient_numbers:
            inputs += [tensor.coefficients()[index].subfunctions[part] for part in parts]
        self._arguments = [
            self._buffer(op2.INC, row_of_cell),
            *(function.dat(op2.READ, function.cell_node_map()) for function in inputs),
            *(tensor.constants()[index].dat(op2.READ) for index in info.constant_numbers),
        ]
        if info.needs_cell_facets:
            self._arguments.append(self._mesh.cell_to_facets(op2.READ))

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yields a slice of this rank's cells and their tensors, as (cell, *shape).

        The next batch overwrites the array.
        """
        cells = self._mesh.cell_set
        # Every rank runs the kernel equally often, as it may compile or exchange halos.
        for start in range(0, max(self._mesh.comm.allgather(cells.size)), self.batch):
            indices = np.arange(start, min(start + self.batch, cells.size))
            self._buffer.data[:] = 0
            op2.parloop(self._kernel, op2.Subset(cells, indices), *self._arguments)
            if count := len(indices):
                yield (
                    slice(start, start + count),
                    self._buffer.data[:count].reshape(-1, *self.shape),
                )
