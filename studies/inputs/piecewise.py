"""Joins the formulas of many regions into one whose kernel stays small.

Whatever is constant in each cell becomes one coefficient, however many regions there are. Formulas
that differ only in their numbers become one formula, whose numbers vary by cell.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from threefold.problems.mesh.domain import Domain
from threefold.studies.formulas.terms import (
    CELLS,
    TIME,
    Formula,
    Term,
    as_formula,
    either,
    identity,
    of_cells,
    uses_of,
)

from .values import Values

# A mask of this rank's cells, and the formula that holds in them.
Branch = tuple[np.ndarray, Formula]


def piecewise(branches: Sequence[Branch], domain: Domain, values: Values) -> Formula:
    """Returns the formula that equals each branch in its cells. Branches must not overlap.

    If some branches are tensors, a scalar one stands for that multiple of the identity.
    """
    if len(branches) == 1:
        return branches[0][1]
    shape, count = max(formula.shape for _, formula in branches), len(domain.cell_points)
    numbers, fixed = np.ones((count, *shape)), np.ones(count, dtype=bool)
    in_time: list[Branch] = []
    alike = defaultdict(list)
    for cells, own in branches:
        formula = own if own.shape == shape else own * identity(shape[0])
        if uses_of(formula) <= {CELLS}:
            numbers[cells] = values.at(formula, domain.centroids[cells], cells)
            continue
        fixed &= ~cells
        if _is_constant_in_cells(formula):
            in_time.append((cells, formula))
        else:
            alike[tuple(map(_outline, formula.flat))].append((cells, formula))
    # What varies in time alone joins the fixed numbers, as one coefficient.
    by_cell = _selection([(fixed, of_cells(numbers)), *in_time])
    others = [_as_one(group, domain, values) for group in alike.values()]
    return _selection([by_cell, *others])[1]


def compiled_size(formula: Formula) -> int:
    """Counts the operations on positions or unknowns, which are those that a kernel must do."""
    terms = Term("all", *formula.flat).walk()
    return sum(not _is_constant_in_cells(as_formula(term)) for term in terms)


def _as_one(branches: Sequence[Branch], domain: Domain, values: Values) -> Branch:
    """Joins branches that have the same outline into one, whose numbers vary by cell."""
    masks, formulas = zip(*branches, strict=True)

    def joined(*terms: Term) -> Term:
        first = terms[0]
        if all(term is first for term in terms):
            return first
        if _is_constant_in_cells(as_formula(first)):
            numbers = list(zip(masks, map(as_formula, terms), strict=True))
            return piecewise(numbers, domain, values).item()
        if not first.operands:
            return first
        operands = list(zip(*(term.operands for term in terms), strict=True))
        if _literal_exponent(first) is not None:
            return Term("^", joined(*operands[0]), first.operands[1])
        return Term(first.operation, *(joined(*each) for each in operands))

    components = [joined(*terms) for terms in zip(*(f.flat for f in formulas), strict=True)]
    return np.any(masks, axis=0), as_formula(components).reshape(formulas[0].shape)


def _outline(term: Term) -> Hashable:
    """Returns a key that is equal for terms that differ only in what is constant in each cell."""
    if _is_constant_in_cells(as_formula(term)):
        return None
    return term.operation, term.datum, _literal_exponent(term), *map(_outline, term.operands)


def _literal_exponent(term: Term) -> float | None:
    """Returns a power's exponent if it was typed as a number, and so is compiled in."""
    is_typed = term.operation == "^" and term.operands[1].operation == "literal"
    return term.operands[1].datum if is_typed else None


def _is_constant_in_cells(formula: Formula) -> bool:
    return uses_of(formula) <= TIME | {CELLS}


def _selection(branches: Sequence[Branch]) -> Branch:
    """Chooses among branches by a balanced tree of conditionals, which stays shallow."""
    if len(branches) == 1:
        return branches[0]
    middle = len(branches) // 2
    (cells, first), (others, second) = _selection(branches[:middle]), _selection(branches[middle:])
    return cells | others, either(of_cells(cells.astype(float)).item(), first, second)
