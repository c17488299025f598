"""Unknowns in `Real` spaces, as constants within an ordinary space.

Firedrake can only assemble their matrices as nests, which no factorisation takes.
"""

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from scipy.sparse import csr_array, eye_array, kron
from ufl import Form

from threefold.problems.fem.fields import Field, Unknowns


def is_real(space: WithGeometry) -> bool:
    return space.ufl_element().family() == "Real"


class Constants:
    """The constants among the Lagrange functions, which like them are the same across a facet."""

    def __init__(self, real: WithGeometry) -> None:
        element = fd.FiniteElement("CG", real.mesh().ufl_cell(), 1)
        if real.value_shape:
            element = fd.TensorElement(element, shape=real.value_shape)
        self.space = fd.FunctionSpace(real.mesh(), element)
        self.dimension = self.space.block_size
        ones = csr_array(np.ones((self.space.dof_dset.size, 1)))
        self.prolongation = kron(ones, eye_array(self.dimension), format="csr")


class StandIn:
    """`solution` stands in for the `given` one. Without a Real space it is the very same."""

    def __init__(self, given: fd.Function) -> None:
        self.given = self.solution = given
        spaces = [part.function_space() for part in given.subfunctions]
        self.constants = [Constants(space) if is_real(space) else None for space in spaces]
        self.spaces = [c.space if c else s for c, s in zip(self.constants, spaces, strict=True)]
        if any(self.constants):
            self.solution = fd.Function(fd.MixedFunctionSpace(self.spaces))

    def form(self, given: Form) -> Form:
        """A user's form, with the stand-in and its test and trial functions in place of theirs."""
        if self.solution is self.given:
            return given
        space = self.solution.function_space()
        arguments = {each: fd.Argument(space, each.number()) for each in given.arguments()}
        return fd.replace(given, {self.given: self.solution, **arguments})

    def take_values(self) -> None:
        for own, given, _ in self._parts():
            own.dat.data_wo[:] = given.dat.data_ro

    def give_values(self) -> None:
        for own, given, constants in self._parts():
            values = own.dat.data_ro
            if constants:
                values = np.concatenate(own.comm.allgather(values[:1]))[0]
            given.dat.data_wo[:] = values

    def _parts(self) -> list[tuple[fd.Function, fd.Function, Constants | None]]:
        parts = zip(
            self.solution.subfunctions, self.given.subfunctions, self.constants, strict=True
        )
        return [] if self.solution is self.given else list(parts)


class UserUnknowns(Unknowns):
    """Unknowns that are kept in step with the user's own function, before and after each solve."""

    def __init__(self, stand_in: StandIn, *fields: Field) -> None:
        super().__init__(*fields, solution=stand_in.solution)
        self._stand_in = stand_in

    def take_values(self) -> None:
        self._stand_in.take_values()

    def give_values(self) -> None:
        self._stand_in.give_values()
