"""The time derivatives of a problem: it declares what it stores, and the driver does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.functionspaceimpl import WithGeometry
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Unknowns
from threefold.problems.fem.integrals import cellwise_projection, projected
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.geometry import Geometry
from threefold.problems.mesh.quadrature import Rule
from threefold.problems.support.assembly import assembler

from .balances import Balance


class Evolution(ABC):
    """The equations d(stored)/dt + terms = 0 of one part, as a step of an implicit scheme.

    Every such scheme replaces d(amount)/dt by (amount - history) / step, and differs only in the
    values that it gives to `histories` and to `step`. Until the driver sets them, the histories are
    zero. Its methods are collective.
    """

    step: fd.Constant
    histories: Mapping[str, fd.Function]
    residual: Form

    @abstractmethod
    def amounts(self) -> Sequence[fd.Function | fd.Cofunction]:
        """What the present unknowns store, with coefficients as the `histories` have them."""

    def initial_amounts(self) -> Sequence[fd.Function | fd.Cofunction]:
        """What is stored before the first step. If nothing, that step has the instant response."""
        return [fd.Function(each.function_space()) for each in self.histories.values()]

    def add_load(self, residual: np.ndarray) -> None:  # noqa: B027 (it may be in the form)
        """Adds the histories to this rank's part of the residual, if `residual` lacks them."""

    def with_rates(self, balances: Mapping[str, Balance]) -> Mapping[str, Balance]:
        """Adds its rate of gain to each balance that has the name of a stored quantity."""
        return balances


@dataclass(frozen=True)
class Stored:
    """A quantity that adds the term (d `amount` / dt, `test`) to the equations."""

    amount: Expr
    test: Expr
    space: WithGeometry  # a discontinuous one that holds `test`, in which past amounts are kept
    size: Expr  # of the amount's terms before they cancel, for its balance
    initial: Expr | None = None  # the amount before the first step, if that is not zero


class StoredInCells(Evolution):
    """An evolution whose amounts are known at each point, so that each cell has a balance.

    They are projected with the quadrature `rule`. If it is given the equations' other `terms`, all
    are multiplied by the step, so that a coupling through the amount, such as Biot's, stays
    symmetric. So are the weights of the `pairs` of those equations. Without `terms`, an infinite
    step makes the problem steady.
    """

    def __init__(
        self,
        geometry: Geometry,
        stored: Mapping[str, Stored],
        terms: Form | None,
        rule: Rule,
        pairs: Sequence[Pair] = (),
        step: float = 1.0,
    ) -> None:
        self.stored, self.step = stored, fd.Constant(step)
        self._geometry, self._rule = geometry, rule
        self.histories = {name: fd.Function(each.space) for name, each in stored.items()}
        gains = sum(fd.inner(self._gain(name), each.test) for name, each in stored.items())
        if terms is None:
            self.residual = gains / self.step * geometry.dx()
        else:
            self.residual = gains * geometry.dx() + self.step * terms
        self._projections = [
            assembler(cellwise_projection(geometry, each.amount, each.space, rule))
            for each in stored.values()
        ]
        for pair in pairs:
            pair.weight = self.step * pair.weight

    def rate_term(self, amount: Expr, test: Expr) -> Form:
        """What a time derivative adds to the Jacobian of a problem with some of the unknowns."""
        return fd.inner(amount, test) / self.step * self._geometry.dx()

    def forget(self, cells: np.ndarray) -> None:
        """Drops the histories in a mask of cells, from which what was stored has been taken."""
        for history in self.histories.values():
            history.dat.data[history.cell_node_map().values[cells]] = 0

    def amounts(self) -> list[fd.Function]:
        return [project() for project in self._projections]

    def initial_amounts(self) -> list[fd.Function]:
        return [
            fd.Function(each.space)
            if each.initial is None
            else projected(self._geometry, each.initial, each.space, self._rule)
            for each in self.stored.values()
        ]

    def with_rates(self, balances: Mapping[str, Balance]) -> dict[str, Balance]:
        whole = dict(balances)
        for name in balances.keys() & self.stored.keys():
            law, held = balances[name], self.stored[name].size + magnitude(self.histories[name])
            whole[name] = Balance(
                self._gain(name) / self.step + law.defect, held / self.step + law.size
            )
        return whole

    def _gain(self, name: str) -> Expr:
        return self.stored[name].amount - self.histories[name]


def stored_field(
    unknowns: Unknowns, name: str, capacity: Expr, sign: int, initial: Expr | None
) -> Stored:
    """`capacity` times a Lagrange field, whose own equation has the time derivative with a `sign`.

    An `initial` value also becomes the field's first guess. Collective.
    """
    (value, test), function = unknowns.with_test(name), unknowns.function(name)
    spaces = fd.VectorFunctionSpace if value.ufl_shape else fd.FunctionSpace
    space = spaces(function.function_space().mesh(), "DG", unknowns.degree(name))
    if initial is not None:
        function.interpolate(initial)
    start = None if initial is None else capacity * initial
    return Stored(capacity * value, sign * test, space, capacity * magnitude(value), start)


class StoredAsForm(Evolution):
    """An evolution of any form `stored` that tests the fields `tested`, starting from the unknowns.

    A history has the entries of the assembled form, so the test functions may be in any space.
    """

    def __init__(self, unknowns: Unknowns, stored: Form, tested: Sequence[str]) -> None:
        self._unknowns, self._stored = unknowns, get_assembler(stored)
        self._assembled = fd.Cofunction(unknowns.space.dual())
        self.step = fd.Constant(1.0)
        self.histories = {name: fd.Function(unknowns.fields[name].spaces[0]) for name in tested}
        self.residual = 1 / self.step * stored

    def amounts(self) -> list[fd.Cofunction]:
        assembled = self._stored.assemble(self._assembled)
        return [self._unknowns.part_of(assembled, name) for name in self.histories]

    def initial_amounts(self) -> list[fd.Cofunction]:
        self._unknowns.take_values()
        return self.amounts()

    def add_load(self, residual: np.ndarray) -> None:
        sizes = [each.dat.data_ro.size for each in self._unknowns.solution.subfunctions]
        by_space = np.split(residual, np.cumsum(sizes))
        for name, history in self.histories.items():
            own = by_space[self._unknowns.positions[name].start]
            own -= history.dat.data_ro.ravel() / float(self.step)
