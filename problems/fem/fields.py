"""Named unknowns, gathered in one mixed space."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from scipy.sparse import csr_array
from ufl.core.expr import Expr


class Subspace(Protocol):
    """A smaller space in which a field is sought, such as that of a coarse multiplier."""

    prolongation: csr_array  # this rank's degrees of freedom x all the subspace's unknowns
    dimension: int  # as the papers count it, with the unknowns that are fixed at zero


class Fixed(Protocol):
    """An essential condition. Its methods change, in place, this rank's coefficients of a field."""

    fixed: np.ndarray  # a mask of this rank's degrees of freedom

    def impose(self, values: np.ndarray) -> None: ...

    def clear(self, values: np.ndarray) -> None: ...


@dataclass(frozen=True, eq=False)
class Field:
    """One unknown of a problem. `combine` makes its value of one function per space."""

    name: str
    spaces: tuple[WithGeometry, ...]
    combine: Callable[..., Expr] = lambda whole: whole
    subspace: Subspace | None = None
    essential: Fixed | None = None

    @property
    def cell_local(self) -> bool:
        """Whether no degree of freedom is shared between cells."""
        return all(space.finat_element.is_dg() for space in self.spaces)

    @property
    def dimension(self) -> int:
        if self.subspace:
            return self.subspace.dimension
        return sum(space.dim() for space in self.spaces)


def by_cell(mesh: fd.MeshGeometry, values: np.ndarray) -> fd.Function:
    """Makes a function with one of `values` (cell, *shape) in each of this rank's cells."""
    element, shape = fd.FiniteElement("DG", mesh.ufl_cell(), 0), values.shape[1:]
    element = fd.TensorElement(element, shape=shape) if shape else element
    return set_by_cell(fd.Function(fd.FunctionSpace(mesh, element)), values)


def set_by_cell(function: fd.Function, values: np.ndarray) -> fd.Function:
    """Gives new values to a function that `by_cell` has made, and returns it. Collective."""
    data = function.dat.data_wo
    data[function.cell_node_map().values.ravel()] = values.reshape(-1, *data.shape[1:])
    return function


class Unknowns:
    """A problem's fields and their current values.

    Give the fields in an order in which they could be eliminated, each multiplier after the
    fields that it constrains: the solvers derive their scaling from it.
    """

    def __init__(self, *fields: Field, solution: fd.Function | None = None) -> None:
        """`solution` is a function that exists already, on the fields' spaces."""
        self.fields = {field.name: field for field in fields}
        if solution is None:
            spaces = [space for field in fields for space in field.spaces]
            solution = fd.Function(fd.MixedFunctionSpace(spaces))
        self.solution, self.space = solution, solution.function_space()
        self.positions: dict[str, range] = {}
        start = 0
        for field in fields:
            self.positions[field.name] = range(start, start + len(field.spaces))
            start += len(field.spaces)
        if type(self.space.ufl_element()) is fd.MixedElement:
            self._values, self._tests = fd.split(solution), fd.TestFunctions(self.space)
        else:
            self._values, self._tests = [solution], [fd.TestFunction(self.space)]

    def __iter__(self) -> Iterator[Field]:
        return iter(self.fields.values())

    def take_values(self) -> None:
        """Called before each solve, for a subclass that stands in for another function."""

    def give_values(self) -> None:
        """Called after each solve that succeeds, for the same purpose."""

    def reorder(self, names: Sequence[str]) -> None:
        """Change the order of elimination. The spaces stay where they are."""
        self.fields = {name: self.fields[name] for name in names}

    def only(self, *names: str) -> "Unknowns":
        """Some of the fields, as the unknowns of a problem of their own."""
        return Unknowns(*(self.fields[name] for name in names))

    def value(self, name: str) -> Expr:
        """A field as an expression, for use in forms."""
        return self.fields[name].combine(*self.parts(name)[0])

    def test(self, name: str) -> Expr:
        """A field's test function."""
        return self.fields[name].combine(*self.parts(name)[1])

    def with_test(self, name: str) -> tuple[Expr, Expr]:
        """A field and its test function."""
        values, tests = self.parts(name)
        combine = self.fields[name].combine
        return combine(*values), combine(*tests)

    def parts(self, name: str) -> tuple[Sequence[Expr], Sequence[Expr]]:
        """A field and its test function, space by space."""
        positions = self.positions[name]
        return [self._values[i] for i in positions], [self._tests[i] for i in positions]

    def degree(self, name: str) -> int:
        """The degree of the element in the first of a field's spaces."""
        return int(self.fields[name].spaces[0].ufl_element().degree())

    def function(self, name: str) -> fd.Function:
        """A field's part of the solution, in the first of the field's spaces."""
        return self.part_of(self.solution, name)

    def part_of(self, whole: fd.Function | fd.Cofunction, name: str) -> fd.Function | fd.Cofunction:
        """The same for any function on the mixed space, or for an assembled residual."""
        return whole.subfunctions[self.positions[name][0]]
