"""A case's wells: point sources of fluid."""

from typing import Any

import firedrake as fd
import numpy as np

from threefold.problems.domain import Domain
from threefold.solvers.solver import Solver
from threefold.studies.runner.cases.observations import located
from threefold.studies.runner.cases.values import Values
from threefold.studies.runner.section import Section
from threefold.studies.runner.terms import SPACE, Formula, numeric, uses_of


class Wells:
    def __init__(self, table: Section, domain: Domain, values: Values, degree: int) -> None:
        self._values = values
        self._rates: dict[str, Formula] = {}
        places = {}
        for name in table:
            well = table.section(name).allow("at", "rate")
            places[f"{name}.at"] = well.numbers("at", values.vector)
            rate = self._rates[name] = values.read(well, "rate")
            if not uses_of(rate).isdisjoint(SPACE):
                raise well.error("rate", "is a total, so it cannot depend on x, y or z")
            values.check(well, "rate", rate, np.zeros((1, *values.vector)))
        (self._points,) = located(table, places, [domain])
        self.source = fd.Function(fd.FunctionSpace(domain.mesh, "DG", degree))
        self._unit_sources = self._points.sources(self.source.function_space())
        values.on_each_step(self._update)

    def readings(self, solver: Solver) -> dict[str, Any]:
        pressures = self._points.values(solver.problem.unknowns.function("pressure"))[:, 0]
        wells = {
            name: {"rate": self._nominal(rate), "pressure": float(pressure)}
            for (name, rate), pressure in zip(self._rates.items(), pressures, strict=True)
        }
        return {"wells": wells}

    def _update(self) -> None:
        self.source.dat.data[:] = self._unit_sources @ [*map(self._injected, self._rates.values())]

    def _nominal(self, rate: Formula) -> float:
        return float(numeric(rate, {"t": self._values.step.time}))

    def _injected(self, rate: Formula) -> float:
        """Over a ramp, a table's value at the step's end would inject too much or too little."""
        term, step = rate.item(), self._values.step
        if term.operation == "table" and step.length:
            return step.rate_of(term.datum.integral)
        return self._nominal(rate)
