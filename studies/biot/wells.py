"""A case's wells: point sources of fluid."""

from typing import Any

import firedrake as fd

from threefold.problems.mesh.domain import Domain
from threefold.solvers.driver.solver import Solver
from threefold.studies.results.observations import located
from threefold.studies.inputs.rates import delivering
from threefold.studies.inputs.values import Values
from threefold.studies.inputs.section import Section
from threefold.studies.formulas.terms import Formula, as_formula, numeric


class Wells:
    def __init__(self, table: Section, domain: Domain, values: Values, degree: int) -> None:
        self._values = values
        self._rates: dict[str, Formula] = {}
        places, injected = {}, []
        for name in table:
            well = table.section(name).allow("at", "rate")
            places[f"{name}.at"] = well.numbers("at", values.vector)
            entry = values.read(well, "rate")
            self._rates[name] = entry.formula
            rate = delivering(entry, values)
            assert rate is not None  # as it depends on the time alone
            injected.append(rate.item())
        self._injected = as_formula(injected)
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
        self.source.dat.data[:] = self._unit_sources @ numeric(self._injected, {})

    def _nominal(self, rate: Formula) -> float:
        return float(numeric(rate, {"t": self._values.time}))
