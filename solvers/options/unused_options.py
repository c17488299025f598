"""Says why nothing has read one of the user's PETSc options, and what would be read."""

import re
from collections.abc import Mapping, Sequence

from threefold.problems.support.errors import nearest

from .option_tree import SPLIT, OptionTree

# These are read by a KSP that iterates.
_ITERATION_OPTIONS = ["ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it", "ksp_gmres_restart"]
_COMMON_OPTIONS = [
    *_ITERATION_OPTIONS,
    "ksp_type",
    "ksp_monitor",
    "ksp_monitor_true_residual",
    "ksp_view",
    "ksp_converged_reason",
    "pc_type",
]
_LONGEST_PREFIX = 127  # PETSc cuts a split's prefix at this many characters


def why_unused(
    typed: str, attempts: Sequence[tuple[str, OptionTree, Mapping[str, str]]], read: set[str]
) -> str:
    """The end of a message about the option `typed`, which is empty if nothing is known.

    `attempts` has its real name in each tree that was applied, with that tree and the options that
    were in effect there. `read` has all the options that were read, in lower case.
    """
    trees = [tree for _, tree, _ in attempts]
    if typed.lower().startswith("snes_") and not any("snes_rtol" in t.options for t in trees):
        return "; this problem is linear"
    for attempt in attempts:
        if cause := _cause(*attempt):
            return f"; {cause}"
    known = read | {
        spelling + option
        for tree in trees
        for prefix, _, node in tree.walk()
        for spelling in (prefix, *node.aliases)
        for option in _COMMON_OPTIONS
    }
    if typed.lower() in map(str.lower, known):
        return "; it is spelt correctly, but this solver has no use for it"
    match = nearest(typed, sorted(known))
    return f"; did you mean -{match}?" if match else ""


def _cause(name: str, tree: OptionTree, in_effect: Mapping[str, str]) -> str | None:
    """What in the tree keeps the option of this real name from being read, if anything does."""
    prefix, owner = tree.owner(name)
    if "pc_type" not in owner.options:
        return None  # it is the nonlinear iteration, and no KSP
    rest, who = name[len(prefix) :].lower(), f"the KSP {prefix}" if prefix else "this solver"
    if in_effect.get(prefix + "ksp_type") == "preonly" and rest in _ITERATION_OPTIONS:
        return f"it is of no use here, as {who} does not iterate (-{prefix}ksp_type is preonly)"
    if not rest.startswith(SPLIT):
        return None
    if name.lower().rfind(SPLIT) + len(f"{SPLIT}0_") > _LONGEST_PREFIX:
        return f"PETSc cuts a prefix at {_LONGEST_PREFIX} characters, so nest fewer splits"
    if owner.options["pc_type"] != "fieldsplit":
        return f"{who} has no splits (-{prefix}pc_type is {owner.options['pc_type']})"
    return _named_splits(rest, prefix, owner)


def _named_splits(rest: str, prefix: str, node: OptionTree) -> str | None:
    """The answer to an option that numbers the splits of `node`, as PETSc does by default."""
    meanings = []
    while numbered := re.match(rf"{SPLIT}(\d{{1,9}})_", rest):
        keys = [key for key in node.inner if key.startswith(SPLIT)]
        if (number := int(numbered[1])) >= len(keys):
            names = " and ".join("-" + node.inner_prefix(prefix, key) for key in keys)
            return f"the splits there are named {names}" if keys else f"-{prefix} has no splits"
        prefix, node = node.inner_prefix(prefix, keys[number]), node.inner[keys[number]]
        meanings.append(f"split {number} has {', '.join(node.fields)}")
        rest = rest[numbered.end() :]
    if not meanings:
        return None
    return f"splits have names, and {', whose '.join(meanings)}: did you mean -{prefix}{rest}?"
