"""Reads a case's wells."""

from threefold.problems.mesh.domain import Domain
from threefold.problems.physics.wells import Wells
from threefold.studies.formulas.terms import as_formula, numeric
from threefold.studies.inputs.rates import step_averaged_rate
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.values import Values


def read_wells(table: Section, domain: Domain, values: Values, degree: int) -> Wells | None:
    """Reads [well] as wells that inject their rates' integrals over each step. Collective."""
    positions, typed, injected = {}, [], []
    for name in table:
        well = table.section(name).allow("at", "rate")
        positions[name] = well.numbers("at", values.vector)
        entry = values.read(well, "rate")
        rate = step_averaged_rate(entry, values)
        assert rate is not None  # as it depends on the time alone
        typed.append(entry.formula.item())
        injected.append(rate.item())
    if not positions:
        return None
    wells, rates, reported = (
        Wells(domain, positions, degree),
        as_formula(injected),
        as_formula(typed),
    )
    values.on_each_step(
        lambda: wells.inject(numeric(rates, {}), numeric(reported, {"t": values.time}))
    )
    return wells
