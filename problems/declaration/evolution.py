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
from threefold.problems.fem.integrals import cellwise_projection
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

    def over_a_step(self, balances: Mapping[str, Balance]) -> Mapping[str, Balance]:
        """Adds its amount's gain to each balance that has the name of a stored quantity."""
        return balances


@dataclass(frozen=True)
class Stored:
    """A quantity that adds the term (d `amount` / dt, `test`) to the equations."""

    amount: Expr
    test: Expr
    space: WithGeometry  # a discontinuous one that holds `test`, in which past amounts are kept
    size: Expr  # of the amount's terms before they cancel, for its balance


class StoredInCells(Evolution):
    """An evolution whose amounts are known at each point, so that each cell has a balance.

    They are projected with the quadrature `rule`. The equations are multiplied by the step, so that
    a coupling through the amount, such as Biot's, stays symmetric. The weights of the `pairs` of
    those equations are multiplied too.
    """

    def __init__(
        self,
        geometry: Geometry,
        stored: Mapping[str, Stored],
        terms: Form,
        rule: Rule,
        pairs: Sequence[Pair] = (),
        step: float = 1.0,
    ) -> None:
        self.stored, self.step = stored, fd.Constant(step)
        self.histories = {name: fd.Function(each.space) for name, each in stored.items()}
        gains = sum(fd.inner(self._gain(name), each.test) for name, each in stored.items())
        self.residual = gains * geometry.dx() + self.step * terms
        self._projections = [
            assembler(cellwise_projection(geometry, each.amount, each.space, rule))
            for each in stored.values()
        ]
        for pair in pairs:
            pair.weight = self.step * pair.weight

    def amounts(self) -> list[fd.Function]:
        return [project() for project in self._projections]

    def over_a_step(self, balances: Mapping[str, Balance]) -> dict[str, Balance]:
        stepped = dict(balances)
        for name in balances.keys() & self.stored.keys():
            law, held = balances[name], self.stored[name].size + magnitude(self.histories[name])
            stepped[name] = Balance(
                self._gain(name) + self.step * law.defect, held + self.step * law.size
            )
        return stepped

    def _gain(self, name: str) -> Expr:
        return self.stored[name].amount - self.histories[name]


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
