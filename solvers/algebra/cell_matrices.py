"""A form's tensor on each cell, computed by Slate a few hundred cells at a time.

Firedrake only offers to add these tensors up. Running Slate's kernel into an array instead needs
its private interface, which is used here alone.
"""

from collections import defaultdict
from collections.abc import Iterator
from math import prod
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.slate.slac import compile_expression
from pyop2 import op2
from ufl import Form, Integral

# A batch and its temporaries should stay in the processor's cache.
_BATCH_BYTES = 2**23
_LANES = 8  # cells are factorised this many at a time


def slate_takes(form: Form) -> bool:
    """Whether Slate assembles a form as Firedrake does.

    It refuses tagged cells, and gives a tagged facet the terms of the others twice.
    """
    return all(
        each.integral_type() != "interior_facet" and each.subdomain_id() == "everywhere"
        for each in form.integrals()
    )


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
    """Computes a form's tensor on each cell, `batch` cells at a time. All is collective.

    The form may have terms on tagged cells and boundary facets, but none on interior facets.
    """

    def __init__(self, form: Form, batch: int | None = None) -> None:
        (self._mesh,) = form.ufl_domains()
        by_region: dict[int | str, list[Integral]] = defaultdict(list)
        for each in form.integrals():
            region = each.subdomain_id() if each.integral_type() == "cell" else "everywhere"
            by_region[region].append(_untagged(each))
        tensors = {region: slate_tensor(Form(own)) for region, own in by_region.items()}
        self.shape = tuple(map(int, next(iter(tensors.values())).shape))
        self.batch = batch or _LANES * max(1, _BATCH_BYTES // (8 * _LANES * prod(self.shape)))

        cells = self._mesh.cell_set
        buffer_rows = op2.Set(self.batch, comm=self._mesh.comm)
        self._buffer = op2.Dat(buffer_rows ** prod(self.shape))
        self._row_of_cell = op2.Map(cells, buffer_rows, 1, np.arange(cells.total_size) % self.batch)
        # A kernel runs only in its own region, for its coefficients may be undefined elsewhere.
        self._kernels = [(self._cells_of(r), *self._compiled(t)) for r, t in tensors.items()]

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yields a slice of this rank's cells and their tensors, as (cell, *shape).

        The next batch overwrites the array.
        """
        cells = self._mesh.cell_set
        # Every rank runs the kernel equally often, as it may compile or exchange halos.
        for start in range(0, max(self._mesh.comm.allgather(cells.size)), self.batch):
            indices = np.arange(start, min(start + self.batch, cells.size))
            self._buffer.data[:] = 0
            for region, kernel, arguments in self._kernels:
                op2.parloop(kernel, op2.Subset(cells, indices[region[indices]]), *arguments)
            if count := len(indices):
                yield (
                    slice(start, start + count),
                    self._buffer.data[:count].reshape(-1, *self.shape),
                )

    def _cells_of(self, region: int | str) -> np.ndarray:
        """A mask of this rank's cells."""
        mask = np.full(self._mesh.cell_set.total_size, region == "everywhere")
        if region != "everywhere":
            mask[self._mesh.cell_subset(region).indices] = True
        return mask

    def _compiled(self, tensor: fd.Tensor) -> tuple[Any, list[Any]]:
        """The kernel that adds a tensor to the buffer, and its arguments."""
        ((_, info),) = compile_expression(tensor)
        inputs = [self._mesh.coordinates]
        for index, parts in info.coefficient_numbers:
            inputs += [tensor.coefficients()[index].subfunctions[part] for part in parts]
        arguments = [
            self._buffer(op2.INC, self._row_of_cell),
            *(function.dat(op2.READ, function.cell_node_map()) for function in inputs),
            *(tensor.constants()[index].dat(op2.READ) for index in info.constant_numbers),
        ]
        if info.needs_cell_facets:
            arguments.append(self._mesh.cell_to_facets(op2.READ))
        return info.kernel, arguments


def _untagged(integral: Integral) -> Integral:
    """An integral without its tag. One over facets gets the tag's indicator as a factor."""
    integrand, tag, mesh = integral.integrand(), integral.subdomain_id(), integral.ufl_domain()
    if tag != "everywhere" and integral.integral_type() != "cell":
        indicator = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0))
        areas = fd.assemble(fd.TestFunction(indicator.function_space()) * fd.ds(tag, domain=mesh))
        indicator.dat.data_wo[:] = areas.dat.data_ro > 0
        integrand = indicator * integrand
    return integral.reconstruct(integrand=integrand, subdomain_id="everywhere")
