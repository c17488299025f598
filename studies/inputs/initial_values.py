"""Reads the values in a case's [initial] table."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from threefold.problems.fem.integrals import projected
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.simplices import Simplices
from threefold.studies.formulas.terms import uses_of

from .entries import Entry
from .loads import LoadIntegrator
from .medium import Medium
from .ranges import Range
from .section import Section
from .values import Shape, Values


def read_initial(
    table: Section,
    key: str,
    domain: Domain,
    values: Values,
    shapes: Sequence[Shape] = ((),),
    allowed: Range | None = None,
) -> Entry:
    """Reads a key that gives a state in every cell. Collective."""
    cells = Simplices(domain, np.ones(len(domain.cell_points), dtype=bool))
    entry = values.read(table, key, shapes, where=cells, allowed=allowed)
    if "t" in uses_of(entry.formula):
        raise table.error(key, "is the state at t = 0, so it cannot change in time")
    return entry


def projection_of(entry: Entry, values: Values, k: int, space: WithGeometry) -> fd.Function:
    """Projects such a state on a discontinuous space, for a scheme of degree k. Collective."""
    assert entry.where
    domain = entry.where.domain
    value = values.ufl(LoadIntegrator(values, entry.where, k).integrable(entry.formula), domain)
    return projected(domain.geometry, value, space, 2 * space.ufl_element().degree() + 3)


def initial_value(
    table: Section, key: str, medium: Medium, degree: int, shape: Shape = ()
) -> fd.Function | None:
    """A scalar or a vector as a discontinuous function, or None if it is not given. Collective."""
    if key not in table:
        return None
    spaces = fd.VectorFunctionSpace if shape else fd.FunctionSpace
    entry = read_initial(table, key, medium.domain, medium.values, [shape])
    space = spaces(medium.domain.mesh, "DG", degree)
    return projection_of(entry, medium.values, medium.degree, space)
