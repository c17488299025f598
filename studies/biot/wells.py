"""Reads a case's wells."""

from ufl.core.expr import Expr

from threefold.problems.physics.wells import Well, Wells
from threefold.studies.formulas.terms import ZERO, as_formula, numeric
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.rates import step_averaged_rate
from threefold.studies.inputs.section import Section


def read_wells(table: Section, medium: Medium, mobility: Expr) -> Wells | None:
    """Reads [well] as wells that inject their rates' integrals over each step. Collective."""
    values, listed, typed, injected = medium.values, {}, [], []
    for name in table:
        well = table.section(name).allow("at", "to", "radius", "rate", "pressure")
        at = well.numbers("at", values.vector)
        to = well.numbers("to", values.vector) if "to" in well else None
        radius = well.positive("radius") if "radius" in well else None
        if radius and radius > medium.domain.diameter / 4:
            raise well.error("radius", "is not small beside the mesh; mesh the well's face instead")
        pressure, rate, averaged = None, ZERO, ZERO
        if well.one_of("rate", "pressure") == "pressure":
            pressure = medium.ufl(values.read(well, "pressure").formula)
        else:
            entry = values.read(well, "rate")
            formula = step_averaged_rate(entry, values)
            assert formula is not None  # as it depends on the time alone
            rate, averaged = entry.formula.item(), formula.item()
        listed[name] = Well(at, to, radius, pressure)
        typed.append(rate)
        injected.append(averaged)
    if not listed:
        return None
    wells = Wells(medium.domain, listed, medium.degree, mobility)
    rates, reported = as_formula(injected), as_formula(typed)
    values.on_each_step(
        lambda: wells.inject(numeric(rates, {}), numeric(reported, {"t": values.time}))
    )
    return wells
