"""Reads what fills a case's mesh: its material and its sources, region by region."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.simplices import Simplices
from threefold.problems.support.parallel import anywhere, largest
from threefold.studies.formulas.terms import (
    Formula,
    as_formula,
    laws_in,
    of_cells,
)

from .entries import Entry
from .law_checks import check_law
from .layers import Layers
from .loads import LoadIntegrator
from .piecewise import compiled_size, piecewise
from .ranges import Range
from .rates import step_averaged_rate
from .section import REQUIRED, Section
from .values import Shape, Values

_MOST_COMPILED = 2_000  # operations on positions or unknowns, in one value


class Medium:
    """Reads each key of [material] or [source] as one formula over all regions.

    Making one is collective, and so is every method but `in_cells`.
    """

    def __init__(
        self,
        case: Section,
        domain: Domain,
        values: Values,
        material: Sequence[str],
        source: Sequence[str],
        degree: int = 0,
        regional: Sequence[str] = (),
    ) -> None:
        """`material` and `source` list the keys of those tables, and `degree` is the scheme's.

        Only regions may give the keys in `regional`.
        """
        self.domain, self.values, self.degree = domain, values, degree
        self.layers = Layers(case, domain, values.precedence, material, source, regional)
        self._integrator = LoadIntegrator(values, Simplices(domain, self.layers.everywhere), degree)
        self._entries: dict[str, list[Entry]] = {}  # of each key that has been read

    def formula(
        self,
        key: str,
        allowed: Range | None = None,
        shapes: Sequence[Shape] = ((),),
        default: Any = REQUIRED,
        laws: Iterable[str] = (),
        within: np.ndarray | None = None,
    ) -> Formula:
        """Reads a key, which must be `allowed` and have one of `shapes` in every cell.

        It may depend on the law variables in `laws`. If it is wanted only `within` a mask of cells,
        then the formula has no meaning in the others.
        """
        entries = self._read(key, allowed, shapes, default, laws, within)
        return self._joined(key, [entry.formula for entry in entries])

    def value(self, key: str, *arguments: Any, **settings: Any) -> Expr:
        """Reads a key with the arguments of `formula`, and returns it in UFL."""
        return self.ufl(self.formula(key, *arguments, **settings))

    def source(
        self, key: str, shape: Shape = (), laws: Iterable[str] = (), stored: bool = True
    ) -> Formula:
        """Reads a key of [source], by default zero, as a formula that only `ufl` can take.

        It is integrated well in every cell. A scalar is a rate. If what it supplies is `stored`, it
        is also integrated over each step.
        """
        entries = self._read(key, None, [shape], np.zeros(shape, dtype=int).tolist(), laws, None)
        formulas = [entry.formula for entry in entries]
        rates: Sequence[Formula | None] = formulas
        if stored and not shape:
            rates = [step_averaged_rate(entry, self.values) for entry in entries]
        for entry, rate in zip(entries, rates, strict=True):
            if rate is None:
                return self._integrator.step_averaged(
                    replace(entry, formula=self._joined(key, formulas))
                )
            if not self._integrator.is_separable(entry.formula):
                self.values.warn_of_jump(entry)
        return self._integrator.integrable(self._joined(key, [r for r in rates if r is not None]))

    def vector(self, key: str) -> Expr:
        """Reads a vector of [source], such as a force per unit of volume, and returns it in UFL."""
        return self.ufl(self.source(key, self.values.vector))

    def law_checks(self, key: str, value: Expr) -> list[Callable[[], None]]:
        """Returns the checks to run after each solve, if the key was read as a law.

        `value` is that law in UFL, as an expression of the problem's unknowns.
        """
        laws = [each for each in self._entries.get(key, ()) if any(map(laws_in, each.formula.flat))]
        return [lambda: check_law(laws, value, self.domain.mesh)] if laws else []

    def ufl(self, formula: Any, **laws: Expr) -> Expr:
        """Translates a formula or a term into UFL, given the expression of each law variable."""
        return self.values.ufl(formula, self.domain, **laws)

    def in_cells(self, formula: Formula, **laws: float) -> np.ndarray:
        """Evaluates a formula now, at this rank's centroids, as (cell, *shape)."""
        return self.values.at(formula, self.domain.centroids, None, None, **laws)

    def greatest(self, formula: Any) -> float:
        """Returns the greatest value that a formula or a term now has at any centroid."""
        return largest(self.domain.mesh.comm, self.in_cells(as_formula(formula)))

    def _read(
        self,
        key: str,
        allowed: Range | None,
        shapes: Sequence[Shape],
        default: Any,
        laws: Iterable[str],
        within: np.ndarray | None,
    ) -> list[Entry]:
        """Reads a key in each layer, and returns the entries that later layers leave cells to."""
        layers, base, domain = self.layers.giving(key), self.layers.base(key), self.domain
        if default is not REQUIRED and key not in base.section:
            layers.insert(0, base)
        entries, left = [], (self.layers.everywhere if within is None else within).copy()
        for layer in reversed(layers):
            cells, left = left & layer.mask, left & ~layer.mask
            entry = self.values.read(
                layer.section,
                key,
                shapes,
                default,
                where=Simplices(domain, cells),
                allowed=allowed,
                laws=laws,
                coefficient=key in self.layers.material_keys,
            )
            if anywhere(domain.mesh.comm, cells):
                entries.append(entry)
        if anywhere(domain.mesh.comm, left):
            detail = ", and some cells lie in no region that gives it" if layers else ""
            raise base.section.error(key, f"is missing{detail}")
        self._entries[key] = entries
        return entries

    def _joined(self, key: str, formulas: Sequence[Formula]) -> Formula:
        """Joins `formulas`, one for each of the key's entries, into one over all the cells."""
        masks = [entry.where.mask for entry in self._entries[key] if entry.where]
        if not masks:
            return of_cells(np.ones(len(self.layers.everywhere)))  # no cell needs the key
        merged = piecewise(list(zip(masks, formulas, strict=True)), self.domain, self.values)
        if compiled_size(merged) > _MOST_COMPILED:
            cause = f"over all regions, its formulas may have at most {_MOST_COMPILED:,} operations"
            advice = "give it as cell data in the mesh's file"
            raise self.layers.base(key).section.error(key, f"{cause}; {advice}")
        return merged
