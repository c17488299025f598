"""Gives the KSPs of a tree their PETSc prefixes, which stay short whatever the fields are called.

A split has a long prefix, which follows its path from the outer KSP, and a short one, which has its
own name alone. A user may type either. PETSc is given the long ones only if all of them are of a
readable length, for it silently cuts a prefix at 127 characters.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from .option_tree import SPLIT, OptionTree

_LONGEST_PATH = 72  # in characters; beyond it PETSc is given the short prefixes
_LONGEST_NAME = 24  # a block of several fields with a longer name is numbered


def split_name(key: str) -> str:
    """The name in a key of `OptionTree.inner`, such as flow in fieldsplit_flow_."""
    return key.removeprefix(SPLIT).removesuffix("_")


def with_prefixes(outer: OptionTree, start: str) -> OptionTree:
    """The whole tree of an outer KSP whose own prefix is `start`, with every split's aliases."""
    short = _short_keys(outer)
    too_long = max(map(len, short), default=0) > _LONGEST_PATH

    def named(node: OptionTree, path: str) -> OptionTree:
        if not any(path + key in short for key in node.inner):
            return node
        inner = {
            short[path + key] if too_long else key: replace(
                named(split, path + key), aliases=(start + path + key, start + short[path + key])
            )
            for key, split in node.inner.items()
        }
        return replace(node, inner=inner, inner_start=start if too_long else None)

    return OptionTree({}, {start: named(outer, "")}) if start else named(outer, "")


def _short_keys(outer: OptionTree) -> dict[str, str]:
    """Each split's short prefix, by its path. One whose name is too long or taken is numbered."""
    # Where two have the same name, the outer one keeps it: that may be its path as well.
    splits = sorted(_splits(outer), key=lambda split: split[0])
    names = {key.lower() for _, _, key, _ in splits}
    numbered = (key for n in count(1) if (key := f"{SPLIT}block{n}_") not in names)
    short: dict[str, str] = {}
    for _, path, key, split in splits:
        fits = len(split_name(key)) <= _LONGEST_NAME or len(split.fields) == 1
        taken = key.lower() in map(str.lower, short.values())
        short[path] = key if fits and not taken else next(numbered)
    return short


def _splits(
    node: OptionTree, path: str = "", depth: int = 0
) -> Iterator[tuple[int, str, str, OptionTree]]:
    """Yields the depth, path, key and node of every split in the tree."""
    for key, split in node.inner.items():
        if key.startswith(SPLIT):
            yield depth, path + key, key, split
            yield from _splits(split, path + key, depth + 1)
