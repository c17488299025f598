"""A case's [material] and [source], with its regions laid over them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.simplices import Simplices
from threefold.problems.support.parallel import anywhere, largest
from threefold.studies.formulas.terms import (
    CELLS,
    TIME,
    Formula,
    Term,
    as_formula,
    either,
    identity,
    laws_in,
    of_cells,
    uses_of,
)

from .entries import Entry, Range
from .law_checks import check_law
from .loads import Loads
from .places import Place, read_regions, refuse_overlap
from .rates import delivering
from .section import REQUIRED, Section
from .values import Shape, Values

_HARMLESS_CONTRAST = 1e6
_MOST_COMPILED = 2_000  # operations on positions or unknowns, in one value
Piece = tuple[np.ndarray, Formula]  # some cells, and the value in them


class Medium:
    """Values that are fixed in each region become one function, however many regions there are."""

    def __init__(
        self,
        case: Section,
        domain: Domain,
        values: Values,
        material: Sequence[str],
        source: Sequence[str],
        degree: int = 0,
    ) -> None:
        """`material` and `source` are the keys of those tables, and `degree` is the scheme's."""
        self.domain, self.values, self._material = domain, values, material
        self._everywhere = np.ones(len(domain.cell_points), dtype=bool)
        self._loads = Loads(values, Simplices(domain, self._everywhere), degree)
        self._entries: dict[str, list[Entry]] = {}
        self._tables = [
            Place(name, case.section(name).allow(*keys), self._everywhere)
            for name, keys in (("material", material), ("source", source))
        ]
        self.regions = read_regions(case, domain, [*material, *source])

    def layers(self, *keys: str) -> list[Place]:
        """Those that give any of `keys`, each overriding those before it."""
        regions = [r for r in self.regions if any(key in r.section for key in keys)]
        cause = f"shares cells with '{{}}', and both set {' or '.join(keys)} there"
        refuse_overlap(regions, self.domain, cause)
        self.values.precedence.add(regions)
        base = self._base(keys[0])
        return [base, *regions] if any(key in base.section for key in keys) else regions

    def formula(
        self,
        key: str,
        allowed: Range | None = None,
        shapes: Sequence[Shape] = ((),),
        default: Any = REQUIRED,
        laws: Iterable[str] = (),
        within: np.ndarray | None = None,
    ) -> Formula:
        """Outside the cells that it is wanted `within`, its value has no meaning."""
        entries = self._read(key, allowed, shapes, default, laws, within)
        return self._joined(key, [entry.formula for entry in entries])

    def value(self, key: str, *arguments: Any, **settings: Any) -> Expr:
        return self.ufl(self.formula(key, *arguments, **settings))

    def source(self, key: str, shape: Shape = (), laws: Iterable[str] = ()) -> Formula:
        """A key of [source], which is zero by default, as a formula that is only for `ufl`.

        It is integrated well in every cell. A scalar is a rate, and so also over every step.
        """
        entries = self._read(key, None, [shape], np.zeros(shape, dtype=int).tolist(), laws, None)
        formulas = [entry.formula for entry in entries]
        rates = formulas if shape else [delivering(entry, self.values) for entry in entries]
        for entry, rate in zip(entries, rates, strict=True):
            if rate is None:
                return self._loads.swept(replace(entry, formula=self._joined(key, formulas)))
            if not self._loads.can_take(entry.formula):
                self.values.warn_of_jump(entry)
        return self._loads.integrable(self._joined(key, [r for r in rates if r is not None]))

    def vector(self, key: str) -> Expr:
        """A force for each unit of volume."""
        return self.ufl(self.source(key, self.values.vector))

    def law_checks(self, key: str, value: Expr) -> list[Callable[[], None]]:
        """For after each solve, if a key that has been read is a law. `value` is that law."""
        laws = [each for each in self._entries[key] if any(map(laws_in, each.formula.flat))]
        return [lambda: check_law(laws, value, self.domain.mesh)] if laws else []

    def ufl(self, formula: Any, **laws: Expr) -> Expr:
        return self.values.ufl(formula, self.domain, **laws)

    def in_cells(self, formula: Formula, **laws: float) -> np.ndarray:
        return self.values.at(formula, self.domain.centroids, None, None, **laws)

    def greatest(self, formula: Any) -> float:
        return largest(self.domain.mesh.comm, self.in_cells(as_formula(formula)))

    def ill_conditioned(self, *coefficients: Any) -> bool:
        """Whether their contrast, with that of the cells' sides, is enough to cost digits."""
        domain, comm, contrast = self.domain, self.domain.mesh.comm, 1.0
        for coefficient in map(as_formula, coefficients):
            values = self.in_cells(coefficient)
            sizes = np.linalg.eigvalsh(values) if coefficient.shape else values
            least = -largest(comm, -sizes)  # which at time 0 may be zero
            contrast = max(contrast, largest(comm, sizes) / least if least > 0 else np.inf)
        stretch = largest(comm, domain.cell_diameters**domain.dimension / domain.cell_volumes)
        return contrast * stretch**2 > _HARMLESS_CONTRAST

    def flag(self, key: str) -> np.ndarray:
        flags = ~self._everywhere
        for layer in self.layers(key):
            flags[layer.mask] = layer.section.flag(key)
        return flags

    def alternatives(
        self, ways: Mapping[tuple[str, ...], Callable[[np.ndarray], Sequence[Any]]]
    ) -> list[Formula]:
        """Each way is some keys, and a function that reads them within a mask of cells.

        A layer that gives a key of one way drops what those below it gave of the others.
        """
        keys = [key for way in ways for key in way]
        owners = {key: np.full(len(self._everywhere), -1) for key in keys}
        layers, comm = self._layers_by_way(list(ways)), self.domain.mesh.comm
        for index, (layer, way) in enumerate(layers):
            for key in keys:
                if key in layer.section or key not in way:
                    owners[key][layer.mask] = index if key in way else -1
        chosen = {way: np.all([owners[key] >= 0 for key in way], axis=0) for way in ways}
        if anywhere(comm, lacking := ~np.any(list(chosen.values()), axis=0)):
            last = int(largest(comm, np.array([owners[key][lacking] for key in keys], dtype=float)))
            needs = "needs " + ", or ".join(" and ".join(way) for way in ways)
            if last < 0 or layers[last][0] is self._base(keys[0]):
                raise self._base(keys[0]).section.error(None, needs)
            cause = f"{needs}; one of a pair is ambiguous unless [material] has the other"
            raise layers[last][0].section.error(None, cause)
        read = {way: ways[way](chosen[way]) for way in ways}
        used = [way for way in ways if anywhere(comm, chosen[way])]
        return [
            self._merged([(chosen[way], as_formula(read[way][index])) for way in used])
            for index in range(len(read[used[0]]))
        ]

    def _read(
        self,
        key: str,
        allowed: Range | None,
        shapes: Sequence[Shape],
        default: Any,
        laws: Iterable[str],
        within: np.ndarray | None,
    ) -> list[Entry]:
        """The entry of each layer that keeps some cells."""
        layers, base, domain = self.layers(key), self._base(key), self.domain
        if default is not REQUIRED and key not in base.section:
            layers.insert(0, base)
        entries, left = [], (self._everywhere if within is None else within).copy()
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
                coefficient=key in self._material,
            )
            if anywhere(domain.mesh.comm, cells):
                entries.append(entry)
        if anywhere(domain.mesh.comm, left):
            raise base.section.error(
                key, "is missing" + ", and some cells lie in no region that gives it" * bool(layers)
            )
        self._entries[key] = entries
        return entries

    def _joined(self, key: str, formulas: Sequence[Formula]) -> Formula:
        """One formula, from one for each entry of a key."""
        masks = [entry.where.mask for entry in self._entries[key] if entry.where]
        pieces = list(zip(masks, formulas, strict=True))
        merged = self._merged(pieces) if pieces else of_cells(np.ones(len(self._everywhere)))
        if (
            sum(not _by_cell(as_formula(t)) for t in Term("all", *merged.flat).walk())
            > _MOST_COMPILED
        ):
            cause = f"over all regions, its formulas may have at most {_MOST_COMPILED:,} operations"
            raise self._base(key).section.error(
                key, f"{cause}; give it as cell data in the mesh's file"
            )
        return merged

    def _layers_by_way(
        self, ways: Sequence[tuple[str, ...]]
    ) -> list[tuple[Place, tuple[str, ...]]]:
        layers = []
        for way, other in ((a, b) for a in ways for b in ways if a < b):
            for keys in ((key, rival) for key in way for rival in other):
                for layer in self.layers(*keys):
                    layer.section.one_of(*keys)
        for layer in [self._base(ways[0][0]), *self.regions]:
            layers += [(layer, way) for way in ways if any(key in layer.section for key in way)]
        return layers

    def _base(self, key: str) -> Place:
        return self._tables[key not in self._material]

    def _merged(self, pieces: Sequence[Piece]) -> Formula:
        if len(pieces) == 1:
            return pieces[0][1]
        shape = max(formula.shape for _, formula in pieces)
        table, fixed = np.ones((len(self._everywhere), *shape)), self._everywhere.copy()
        varying = []
        for cells, own in pieces:
            formula = own if own.shape == shape else own * identity(shape[0])
            if uses_of(formula) <= {CELLS}:
                table[cells] = self.values.at(formula, self.domain.centroids[cells], cells)
            else:
                varying.append((cells, formula))
                fixed &= ~cells
        # What varies in time alone joins the table, as one coefficient.
        by_cell = [(fixed, of_cells(table)), *(p for p in varying if _by_cell(p[1]))]
        alike = defaultdict(list)
        for cells, formula in varying:
            if not _by_cell(formula):
                alike[tuple(map(_outline, formula.flat))].append((cells, formula))
        return _selection([_selection(by_cell), *map(self._as_one, alike.values())])[1]

    def _as_one(self, pieces: Sequence[Piece]) -> Piece:
        """Formulas that differ only in their numbers are one, whose numbers vary by cell."""
        masks, formulas = zip(*pieces, strict=True)

        def joined(*terms: Term) -> Term:
            first = terms[0]
            if all(term is first for term in terms):
                return first
            if _by_cell(as_formula(first)):
                return self._merged(list(zip(masks, map(as_formula, terms), strict=True))).item()
            if not first.operands:
                return first
            operands = list(zip(*(term.operands for term in terms), strict=True))
            if _exponent(first) is not None:
                return Term("^", joined(*operands[0]), first.operands[1])
            return Term(first.operation, *(joined(*each) for each in operands))

        entries = [joined(*terms) for terms in zip(*(f.flat for f in formulas), strict=True)]
        return np.any(masks, axis=0), as_formula(entries).reshape(formulas[0].shape)


def _outline(term: Term) -> Hashable:
    """All of it but its numbers."""
    if _by_cell(as_formula(term)):
        return None
    return term.operation, term.datum, _exponent(term), *map(_outline, term.operands)


def _exponent(term: Term) -> float | None:
    """One that is compiled in."""
    is_typed = term.operation == "^" and term.operands[1].operation == "literal"
    return term.operands[1].datum if is_typed else None


def _by_cell(formula: Formula) -> bool:
    return uses_of(formula) <= TIME | {CELLS}


def _selection(pieces: Sequence[Piece]) -> Piece:
    """As a balanced tree, which stays shallow."""
    if len(pieces) == 1:
        return pieces[0]
    middle = len(pieces) // 2
    (cells, first), (others, second) = _selection(pieces[:middle]), _selection(pieces[middle:])
    return cells | others, either(of_cells(cells.astype(float)).item(), first, second)
