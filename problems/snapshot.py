"""A problem's outputs as discontinuous polynomials, to be saved, drawn or probed."""

from collections import defaultdict
from functools import cache
from math import prod

import FIAT
import firedrake as fd
import numpy as np
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr

from .domain import corners_of
from .integrals import components
from .points import Points
from .problem import Part


class Snapshot:
    """Exact for the unknowns. What is derived from them is interpolated at no higher a degree.

    In 2D, `out_of_plane` takes a tensor's name to the name of its zz entry, unless that is zero.
    Such an entry is read like a scalar field, but is not among the `shapes`.
    """

    def __init__(self, part: Part) -> None:
        self.mesh = part.mesh
        self.corners = corners_of(part.mesh)
        self.shapes = {name: value.ufl_shape for name, value in part.outputs.items()}
        highest = max(space.ufl_element().embedded_superdegree for space in part.unknowns.space)
        # Fields of one degree share a kernel.
        groups: dict[int, list[Expr]] = defaultdict(list)
        self._places: dict[str, tuple[int, slice, tuple[int, ...]]] = {}
        degrees = {name: min(_degree(value), highest) for name, value in part.outputs.items()}
        entries = part.out_of_plane(part.outputs) if self.mesh.topological_dimension == 2 else {}
        self.out_of_plane = {name: f"{name}.zz" for name in entries}
        degrees |= {entry: degrees[name] for name, entry in self.out_of_plane.items()}
        values = {**part.outputs, **{self.out_of_plane[name]: zz for name, zz in entries.items()}}
        for name, value in values.items():
            degree = degrees[name]
            start = len(groups[degree])
            groups[degree] += components(value)
            self._places[name] = degree, slice(start, len(groups[degree])), value.ufl_shape
        self._functions, self._interpolations = {}, {}
        for degree, group in groups.items():
            space = fd.VectorFunctionSpace(self.mesh, "DG", degree, dim=len(group))
            self._functions[degree] = fd.Function(space)
            self._interpolations[degree] = fd.interpolate(fd.as_vector(group), space)

    def update(self) -> "Snapshot":
        for degree, interpolation in self._interpolations.items():
            fd.assemble(interpolation, tensor=self._functions[degree])
        return self

    def function(self, name: str) -> fd.Function:
        degree, _, shape = self._places[name]
        element = fd.FiniteElement("DG", self.mesh.ufl_cell(), degree)
        if len(shape) == 1:
            element = fd.VectorElement(element, dim=shape[0])
        elif shape:
            element = fd.TensorElement(element, shape=shape)
        function = fd.Function(fd.FunctionSpace(self.mesh, element), name=name)
        function.dat.data.reshape(-1, prod(shape))[:] = self._nodal_values(name)
        return function

    def at_vertices(self, name: str, pieces: np.ndarray | None = None) -> np.ndarray:
        """(cell, vertex, *shape). `pieces` gives other vertices, in barycentric coordinates."""
        degree, _, shape = self._places[name]
        space = self._functions[degree].function_space()
        element = space.finat_element.fiat_equivalent
        basis = _basis_at_vertices(element) if pieces is None else _basis(element, pieces)
        values = basis @ self._nodal_values(name)[space.cell_node_map().values]
        return values.reshape(*values.shape[:2], *shape)

    def sampled(self, points: Points) -> dict[str, np.ndarray]:
        """Each field as (point, *shape). Collective."""
        values = {degree: points.values(function) for degree, function in self._functions.items()}
        return {
            name: values[degree][:, columns].reshape(-1, *shape)
            for name, (degree, columns, shape) in self._places.items()
            if name in self.shapes
        }

    def _nodal_values(self, name: str) -> np.ndarray:
        degree, columns, _ = self._places[name]
        function = self._functions[degree]
        return function.dat.data_ro.reshape(-1, function.function_space().block_size)[:, columns]


@cache
def _basis_at_vertices(element: FIAT.FiniteElement) -> np.ndarray:
    return _basis(element, np.eye(len(element.get_reference_element().vertices)))


def _basis(element: FIAT.FiniteElement, barycentric: np.ndarray) -> np.ndarray:
    (basis,) = element.tabulate(0, barycentric @ element.get_reference_element().vertices).values()
    return basis.T


def _degree(value: Expr) -> int:
    return estimate_total_polynomial_degree(expand_derivatives(value))
