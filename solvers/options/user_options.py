"""The user's own PETSc options, which win over a solver's preset at every depth."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from petsctools import flatten_parameters

from . import option_database
from .option_tree import OptionTree
from .unused_options import why_unused
from .viewer_files import ViewerFiles

_log = logging.getLogger("threefold")
_KSP_OPTIONS = ("ksp_", "pc_", "mat_", "sub_", "mg_", "fieldsplit_")
_MOST_ITERATIONS = int(np.iinfo(PETSc.IntType).max)
# PETSc reads these as it exits.
_READ_LAST = ("log_", "options_", "memory_view", "malloc_", "citations", "objects_dump")


def as_options(given: Mapping[str, Any]) -> dict[str, str]:
    """Converts Firedrake's nested dicts of Python values to PETSc's flat names and strings."""
    flat = flatten_parameters(dict(given))
    return {
        name.lstrip("-"): _as_text(value)
        for name, value in flat.items()
        if not isinstance(value, Mapping)  # an empty one, which flattening keeps
    }


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    # A flag such as ksp_monitor would take any value for the name of a file.
    return "" if value is None or value is True else "false" if value is False else str(value)


def _merged(options: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Merges names that differ only in case, as PETSc does. The last wins, and comes last."""
    latest: dict[str, tuple[str, str]] = {}
    for name, value in options:
        latest.pop(name.lower(), None)
        latest[name.lower()] = name, value
    return dict(latest.values())


class UserOptions:
    """The user's options: those `from_case`, overridden by the environment and command line.

    `values` has the options as they were typed. An option's real name is the one that PETSc reads.
    It may differ, because a split has two prefixes and Picard's linear problems share options. So
    the methods take the `tree` of the whole solver.
    """

    def __init__(
        self, from_case: Mapping[str, str] | None = None, swept: Mapping[str, str] | None = None
    ) -> None:
        """The values of a sweep's own run, `swept`, override all the others."""
        self._given = option_database.given_options()
        sources = from_case or {}, self._given, swept or {}
        self.values = _merged(each for source in sources for each in source.items())
        self.files = ViewerFiles(self.values)
        self._shared_with: list[str] = []
        self._read: set[str] = set()  # the real and typed names that were read, in lower case
        self._trees: list[OptionTree] = []  # every tree that has been applied

    def share(self, prefixes: Sequence[str]) -> None:
        """Makes KSP options without a prefix apply to the KSPs with these prefixes too.

        An option that is typed with the prefix still wins.
        """
        self._shared_with = list(dict.fromkeys([*self._shared_with, *prefixes]))

    def real(self, tree: OptionTree) -> dict[str, str]:
        """The user's options by their real names."""
        return _merged((real, self.values[typed]) for typed, real in self._names(tree))

    def chosen(self, tree: OptionTree, name: str) -> str | None:
        """The user's value for a real name, if there is one."""
        return {real.lower(): value for real, value in self.real(tree).items()}.get(name.lower())

    def resolve(self, tree: OptionTree) -> OptionTree:
        """The tree without the parts that belong to a preconditioner the user has replaced."""

        def resolved(node: OptionTree, prefix: str) -> OptionTree:
            own = node.options.get("pc_type")
            if own is None or (chosen := self.chosen(tree, prefix + "pc_type")) in (None, own):
                inner = {
                    name: resolved(each, node.inner_prefix(prefix, name))
                    for name, each in node.inner.items()
                }
                return replace(node, inner=inner)
            kept = ("ksp_", "mat_schur")
            options = {k: v for k, v in node.options.items() if k.startswith(kept)}
            options["pc_type"] = chosen
            if chosen in ("lu", "cholesky"):
                # PETSc's own factorisation is serial, and does not pivot.
                options["pc_factor_mat_solver_type"] = "mumps"
            return replace(node, options=options, inner={})

        return resolved(tree, "")

    @contextmanager
    def applied(self, tree: OptionTree, forced: Mapping[str, str | None]) -> Iterator[None]:
        """Puts the tree's options and the user's in PETSc's database, and notes what is read.

        The `forced` options win over the user's, and None hides one. The database is restored
        afterwards.
        """
        names, own = self._names(tree), self.real(tree)
        final = {name: self._for_petsc(name, value) for name, value in own.items()}
        # The rest is in the database as it should be, or yields to what a script has put there.
        changed = {
            name: value
            for name, value in final.items()
            if value != self.values.get(name) or value != self._given.get(name, value)
        }
        defaults = _merged([*tree.flattened().items(), *final.items()])
        if tree not in self._trees:
            self._trees.append(tree)
        with option_database.temporarily(defaults, {**changed, **forced}):
            try:
                yield
            finally:
                self._read |= {name.lower() for name in defaults if option_database.was_read(name)}
                self._read |= {typed.lower() for typed, real in names if self._was_read(real)}
        option_database.mark_as_read(filter(self._was_read, self._given))

    def in_effect(self, tree: OptionTree) -> dict[str, str]:
        """The options that were read, by their real names."""
        everything = {**tree.flattened()}
        spellings = {name.lower(): name for name in everything}
        for name, value in self.real(tree).items():
            everything[spellings.get(name.lower(), name)] = value
        return {name: value for name, value in everything.items() if self._was_read(name)}

    def tree(self, tree: OptionTree) -> str:
        """The options that were read, indented by depth, as the text of an options file."""
        depths = {prefix: depth for prefix, depth, _ in tree.walk()}
        lines: dict[str, list[str]] = {prefix: [] for prefix in depths}
        for name, value in self.in_effect(tree).items():
            shared = self._shared_with and name.lower().startswith(_KSP_OPTIONS)
            if not name.startswith("options_") and not shared:
                owner, _ = tree.owner(name)
                lines[owner].append(f"{'  ' * depths[owner]}-{name} {value}".rstrip())
        return "\n".join(line for group in lines.values() for line in group)

    def unused(self, comm: PETSc.Comm, among: Iterable[str] | None = None) -> list[str]:
        """A message for each of the user's options that no rank has read. Collective."""
        own = {name.lower() for name in self.values if option_database.was_read(name)}
        read = set().union(*comm.allgather(own | self._read))
        return [
            f"unused PETSc option -{name}{self._why_unused(name, read)}"
            for name in (self.values if among is None else among)
            if name.lower() not in read and not name.startswith(_READ_LAST)
        ]

    def warn_of_unused(self, comm: PETSc.Comm, among: Iterable[str] | None = None) -> None:
        """Logs the `unused` options on rank 0; with `among`, only those named. Collective."""
        for message in self.unused(comm, among):
            if comm.rank == 0:
                _log.warning(message)

    def _why_unused(self, name: str, read: set[str]) -> str:
        attempts = [
            (real, tree, self.in_effect(tree))
            for tree in reversed(self._trees)
            for typed, real in self._names(tree)
            if typed.lower() == name.lower()
        ]
        return why_unused(name, attempts, read)

    def _was_read(self, name: str) -> bool:
        return name.lower() in self._read

    def _names(self, tree: OptionTree) -> list[tuple[str, str]]:
        """Pairs each typed name with each real name it stands for. Later pairs take precedence."""
        shared = [name for name in self.values if name.lower().startswith(_KSP_OPTIONS)]
        copies = [(name, prefix + name) for name in shared for prefix in self._shared_with]
        own = [(name, name) for name in self.values]
        return [(typed, tree.real_name(name)) for typed, name in copies + own]

    def _for_petsc(self, name: str, value: str) -> str:
        """An option's value as PETSc must be given it, to have the effect that the user meant."""
        if name.lower().endswith("max_it") and value.isdecimal() and len(value) > 9:
            # PETSc would keep only the number's last 32 bits.
            return str(int(min(float(value), _MOST_ITERATIONS)))
        return self.files.appending(name, value)
