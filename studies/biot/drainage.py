"""A case's conditions on the pore fluid."""

import logging

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.conditions import Condition, Given
from threefold.problems.integrals import modulus
from threefold.problems.parallel import anywhere
from threefold.problems.problem import Problem
from threefold.studies.runner.cases.boundaries import Boundaries, Stated, conditions_of, stating
from threefold.studies.runner.cases.places import Place
from threefold.studies.runner.cases.values import NOT_NEGATIVE
from threefold.studies.runner.terms import uses_of

_log = logging.getLogger("threefold")
_KINDS = ("pressure", "flux", "leakage")
FLUID_KEYS = (*_KINDS, "outside_pressure")
# A leakage counts as at least this share of the ground's own conductance, to have an inverse.
_TIGHTEST = 1e-12
# Below this c step / h^2, the pressure in a cell beside a drained face overshoots by over 1%.
_SHORT_STEP = 0.2


class Drainage:
    def __init__(self, boundaries: Boundaries, mobility: Expr) -> None:
        self._boundaries, self._domain, self._mobility = boundaries, boundaries.domain, mobility
        self._leaks: list[Expr] = []
        # Fixed leakages are one term of the form, however many boundaries have them.
        self._fixed_leakage = np.zeros(self._domain.facets.count)
        self._drained: dict[str, np.ndarray] = {}
        self.stated = boundaries.assign(FLUID_KEYS, self._read, "no flow")
        self.conditions = conditions_of(self.stated)
        self.sealed = all(each.given is Given.NO_TRACE for each in self.conditions)
        if anywhere(self._domain.mesh.comm, leaky := self._fixed_leakage > 0):
            self._add_leak(leaky, self._domain.facets.function(self._fixed_leakage))
        self.resistance = sum(self._leaks) if self._leaks else None

    def facet_integrals(self, problem: Problem, residual: fd.Cofunction) -> dict[str, np.ndarray]:
        pair, unknowns = problem.pairs[1], problem.unknowns
        pressure = pair.trace_integrals(residual.subfunctions[unknowns.positions["flux"][0]])[:, 0]
        if self.resistance is not None:
            inflow = fd.dot(unknowns.value("flux"), fd.FacetNormal(problem.mesh))
            degree = 2 * pair.space.ufl_element().degree() + 2
            pressure -= self._domain.facets.integrals({"": self.resistance * inflow}, degree)[""]
        flux = -pair.normal_integrals(unknowns.function("flux"))[:, 0]
        return {"flux": flux, "mean_pressure": pressure}

    def warn_of_short_step(self, diffusivity: np.ndarray, step: float) -> None:
        """`diffusivity` is c in each cell, as a tensor."""
        facets = self._domain.facets
        normals, heights = facets.normals, facets.heights
        across = np.einsum("fi,fij,fj->f", normals, diffusivity[facets.cells], normals)
        own = [(heights[on] ** 2 / across[on]).max(initial=0) for on in self._drained.values()]
        needed = _SHORT_STEP * np.max(self._domain.mesh.comm.allgather(own), axis=0)
        if (step < needed).any():
            _log.warning(
                "warning: a step of %.3g is short for the cells at the drained boundary '%s', so "
                "their pressure may overshoot until about t = %.3g; refine the mesh there",
                step,
                list(self._drained)[needed.argmax()],
                needed.max(),
            )

    def _read(self, place: Place) -> Stated:
        section, boundaries = place.section, self._boundaries
        kind = section.one_of(*_KINDS)
        if kind != "leakage":
            if "outside_pressure" in section:
                raise section.error("outside_pressure", "needs leakage")
            if kind == "pressure":
                self._drained[place.name] = place.mask
            # The scheme's flux is minus Darcy's.
            return boundaries.scalar(place, "pressure", "flux", sign=-1)
        leakage = boundaries.formula(place, "leakage", allowed=NOT_NEGATIVE, coefficient=True)
        outside = None
        text = f"{stating(place, 'leakage')}, outside_pressure = 0"
        if "outside_pressure" in section:
            outside = boundaries.value(place, "outside_pressure")
            text = f"{stating(place, 'leakage')}, {stating(place, 'outside_pressure')}"
        if not uses_of(leakage) and section.resolved["leakage"] == 0:
            return Stated(Condition(place.mask, Given.NO_TRACE), text)
        if uses_of(leakage):
            self._add_leak(place.mask, boundaries.values.ufl(leakage, self._domain))
        else:
            self._fixed_leakage[place.mask] = section.resolved["leakage"]
        return Stated(Condition(place.mask, Given.TRACE, outside), text)

    def _add_leak(self, facets: np.ndarray, leakage: Expr) -> None:
        least = modulus(self._mobility) * fd.Constant(_TIGHTEST / self._domain.length)
        self._leaks.append(self._domain.facets.on(facets, 1 / fd.max_value(leakage, least)))
