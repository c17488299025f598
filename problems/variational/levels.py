"""The tree of `schur` for a user's problem: their own `levels`, or one read from the form."""

from collections.abc import Mapping, Sequence
from typing import Any

from threefold.problems.declaration.hints import Block, fields_of
from threefold.problems.fem.fields import Unknowns
from threefold.problems.support.errors import InputError

from .couplings import Couplings
from .field_names import FieldNames, refuse_bad_prefixes


def checked_levels(given: Any, names: FieldNames) -> Block:
    """A user's `levels`, if they have two blocks on each level and every field once."""

    def checked(block: Any, path: str) -> Block:
        if isinstance(block, Mapping):
            if len(block) != 2:
                raise InputError(f"{path}: needs two named blocks, not {len(block)}")
            refuse_bad_prefixes(path, list(block))
            return {name: checked(inner, f"{path}: {name}") for name, inner in block.items()}
        if not (own := names.listed(path, block)):
            raise InputError(f"{path}: has no field")
        return own

    if not isinstance(given, Mapping):
        raise InputError("levels: must be a dict of two named blocks")
    levels = checked(given, "levels")
    for name in names:
        if (count := fields_of(levels).count(name)) != 1:
            fault = f"is there {count} times" if count else "is left out"
            raise InputError(f"levels: the field {name} {fault}; every field needs one place")
    return levels


def nested(groups: Sequence[Sequence[str]]) -> Block:
    """Levels that eliminate each group in turn. A block is named after all its fields."""
    first, *others = filter(None, groups)
    if not others:
        return first
    rest = [name for group in others for name in group]
    eliminated, remaining = "_".join(first), "_".join(rest)
    if remaining.lower() == eliminated.lower():  # as for the fields a_b, a and b
        remaining += "_rest"
    return {eliminated: first, remaining: nested(others)}


def default_levels(
    unknowns: Unknowns, couplings: Couplings, approximated: Sequence[Sequence[str]]
) -> tuple[Block, Sequence[str]]:
    """The levels, and the fields in them that are inverted cell by cell.

    The groups of fields that the user has `approximated` come last.
    """
    names = list(unknowns.fields)
    if approximated:
        others = [name for name in names if not any(name in group for group in approximated)]
        return nested([others, *approximated]), ()
    # To eliminate a Real unknown would fill the matrix.
    sparse = [field.name for field in unknowns if not field.subspace]
    local = [name for name in names if _is_local(unknowns, couplings, name)]
    multipliers = [name for name in sparse if (name, name) not in couplings.blocks]
    diagonal: list[str] = []
    for name in dict.fromkeys([*reversed(local), *reversed(multipliers)]):
        if not couplings.meets(name, diagonal) and len(diagonal) + 1 < len(sparse):
            diagonal.append(name)
    firsts = diagonal or sparse[:-1][:1]
    groups = [*([name] for name in firsts), [name for name in names if name not in firsts]]
    return nested(groups), diagonal


def diagonal_blocks(
    levels: Block, unknowns: Unknowns, couplings: Couplings, approximated: Sequence[str]
) -> list[str]:
    """The fields that are a first block of a user's levels, and can be inverted cell by cell.

    A multiplier can, for the preconditioner gives it a small diagonal.
    """

    def stays_diagonal(name: str, eliminated: Sequence[str]) -> bool:
        if all(_is_local(unknowns, couplings, each) for each in (name, *eliminated)):
            return not couplings.across_facets(name, eliminated)
        is_multiplier = (name, name) not in couplings.blocks and not unknowns.fields[name].subspace
        easy = is_multiplier or _is_local(unknowns, couplings, name)
        return easy and not couplings.meets(name, eliminated)

    def within(block: Block, eliminated: Sequence[str]) -> list[str]:
        if not isinstance(block, Mapping):
            return []
        first, second = block.values()
        own = fields_of(first)
        if len(own) == 1 and stays_diagonal(own[0], eliminated):
            return own + within(second, [*eliminated, *own])
        # Without an approximation, the second block is filled in from the first one's diagonal.
        filled = own if set(approximated).isdisjoint(fields_of(second)) else []
        return within(first, eliminated) + within(second, [*eliminated, *filled])

    return within(levels, [])


def _is_local(unknowns: Unknowns, couplings: Couplings, name: str) -> bool:
    """Whether a field's own block joins no two cells."""
    return unknowns.fields[name].cell_local and not couplings.across_facets(name, [name])
