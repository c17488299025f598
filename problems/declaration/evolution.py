"""The time derivatives of a problem: it declares what it stores, and the driver does the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import firedrake as fd
from firedrake.functionspaceimpl import WithGeometry
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.geometry import Geometry

from .balances import Balance


@dataclass(frozen=True)
class Stored:
    """A quantity that adds the term (d `amount` / dt, `test`) to the equations."""

    amount: Expr
    test: Expr
    space: WithGeometry  # a discontinuous one that holds `test`, in which past amounts are kept
    size: Expr  # of the amount's terms before they cancel, for its balance


class Evolution:
    """The equations d(stored)/dt + `terms` = 0 of one part, as a step of an implicit scheme.

    Every such scheme replaces d(amount)/dt by (amount - history) / step, and differs only in the
    values that it gives to `histories` and to `step`. Until the driver sets them, the histories are
    zero. The equations are multiplied by the step, so that a coupling through the amount, such as
    Biot's, stays symmetric. The weights of the `pairs` of those equations are multiplied too.
    """

    def __init__(
        self,
        geometry: Geometry,
        stored: Mapping[str, Stored],
        terms: Form,
        pairs: Sequence[Pair] = (),
        step: float = 1.0,
    ) -> None:
        self.stored, self.step = stored, fd.Constant(step)
        self.histories = {name: fd.Function(each.space) for name, each in stored.items()}
        gains = sum(fd.inner(self._gain(name), each.test) for name, each in stored.items())
        self.residual = gains * geometry.dx() + self.step * terms
        for pair in pairs:
            pair.weight = self.step * pair.weight

    def over_a_step(self, balances: Mapping[str, Balance]) -> dict[str, Balance]:
        """Adds its amount's gain to each balance that has the name of a stored quantity."""
        stepped = dict(balances)
        for name in balances.keys() & self.stored.keys():
            law, held = balances[name], self.stored[name].size + magnitude(self.histories[name])
            stepped[name] = Balance(
                self._gain(name) + self.step * law.defect, held + self.step * law.size
            )
        return stepped

    def _gain(self, name: str) -> Expr:
        return self.stored[name].amount - self.histories[name]
