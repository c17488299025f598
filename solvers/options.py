"""PETSc options: trees of presets, and the user's own, which win at every depth."""

import logging
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from firedrake.petsc import PETSc

from threefold.problems.errors import nearest

_log = logging.getLogger("threefold")
# What any KSP reads, as suggestions for a misspelt option.
_COMMON = [
    "ksp_type",
    "ksp_rtol",
    "ksp_atol",
    "ksp_max_it",
    "ksp_monitor",
    "ksp_monitor_true_residual",
    "ksp_view",
    "ksp_converged_reason",
    "ksp_gmres_restart",
    "pc_type",
]
_OF_A_KSP = ("ksp_", "pc_", "mat_", "sub_", "mg_", "fieldsplit_")
# PETSc reads these as it exits.
_READ_LAST = ("log_", "options_", "memory_view", "malloc_", "citations", "objects_dump")


@dataclass(frozen=True)
class Preset:
    """The options of one KSP, and the presets of those inside it by prefix."""

    options: Mapping[str, object]
    inner: Mapping[str, "Preset"] = field(default_factory=dict)
    fields: tuple[str, ...] = ()  # what it solves for, if it is a split

    def walk(self, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, int, "Preset"]]:
        yield prefix, depth, self
        for name, preset in self.inner.items():
            yield from preset.walk(prefix + name, depth + 1)

    def flattened(self) -> dict[str, str]:
        return {
            prefix + name: str(value)
            for prefix, _, preset in self.walk()
            for name, value in preset.options.items()
        }


def _foreign_flags() -> list[str]:
    """Importing Firedrake gives PETSc all of sys.argv, with a script's own flags or Jupyter's."""
    flags = [word[2:] for word in sys.argv if word.startswith("--")]
    return [*flags, "f"] if "ipykernel" in sys.modules else flags


class UserOptions:
    """PETSc's database as the environment and the command line left it, over a case's table."""

    def __init__(self, from_case: Mapping[str, str] | None = None) -> None:
        self._database = PETSc.Options()
        given = {name: value or "" for name, value in self._database.getAll().items()}
        for name in _foreign_flags():
            given.pop(name, None)
        self.values = {**(from_case or {}), **given}
        self._read: set[str] = set()
        self._known: set[str] = set()
        self._copies: dict[str, str] = {}

    def share(self, prefixes: Sequence[str]) -> None:
        """Let the options of a KSP without a prefix apply to those with these, unless outdone."""
        for name, value in list(self.values.items()):
            if name.startswith(_OF_A_KSP):
                for copy in {prefix + name for prefix in prefixes} - set(self.values):
                    self.values[copy], self._copies[copy] = value, name

    def resolve(self, preset: Preset, prefix: str = "") -> Preset:
        """Drop the parts of `preset` that belong to a preconditioner the user has replaced."""
        chosen = self.values.get(prefix + "pc_type", preset.options["pc_type"])
        if chosen == preset.options["pc_type"]:
            inner = {name: self.resolve(p, prefix + name) for name, p in preset.inner.items()}
            return replace(preset, inner=inner)
        options = {k: v for k, v in preset.options.items() if k.startswith(("ksp_", "mat_schur"))}
        options["pc_type"] = chosen
        if chosen in ("lu", "cholesky"):
            # PETSc's own factorisation is serial, and does not pivot.
            options["pc_factor_mat_solver_type"] = "mumps"
        return replace(preset, options=options, inner={})

    @contextmanager
    def applied(self, preset: Preset, forced: Mapping[str, str]) -> Iterator[None]:
        """Put everything in PETSc's database for a while, and note what is read."""
        before = self._database.getAll()
        added = {
            name: value
            for name, value in {**preset.flattened(), **self.values, **forced}.items()
            if name not in before or name in forced
        }
        for name, value in added.items():
            self._database[name] = value or None
        self._known |= {prefix + name for prefix, _, _ in preset.walk() for name in _COMMON}
        try:
            yield
        finally:
            self._read |= {name for name in (*before, *added) if self._database.used(name)}
            self._read |= {name for copy, name in self._copies.items() if copy in self._read}
            for name in added:
                del self._database[name]
                if name in before:
                    self._database[name] = before[name]

    def in_effect(self, preset: Preset) -> dict[str, str]:
        """The options that were read."""
        everything = {**preset.flattened(), **self.values}
        return {name: value for name, value in everything.items() if name in self._read}

    def tree(self, preset: Preset) -> str:
        """The same, indented by depth, in the form of a command line or an options file."""
        depths = {prefix: depth for prefix, depth, _ in preset.walk()}
        lines: dict[str, list[str]] = {prefix: [] for prefix in depths}
        for name, value in self.in_effect(preset).items():
            if not name.startswith("options_") and name not in self._copies.values():
                owner = max((prefix for prefix in depths if name.startswith(prefix)), key=len)
                lines[owner].append(f"{'  ' * depths[owner]}-{name} {value}".rstrip())
        return "\n".join(line for group in lines.values() for line in group)

    def unused(self, comm: PETSc.Comm, among: Iterable[str] | None = None) -> list[str]:
        """A message for each of the user's options that no rank has read."""
        own = self._read | {name for name in self.values if self._database.used(name)}
        read = set().union(*comm.allgather(own))
        messages = []
        for name in self.values if among is None else among:
            if name not in read and name not in self._copies and not name.startswith(_READ_LAST):
                match = nearest(name, sorted((read | self._known) - {name}))
                advice = f"; did you mean -{match}?" if match else ""
                messages.append(f"unused PETSc option -{name}{advice}")
        return messages

    def warn_of_unused(self, comm: PETSc.Comm, among: Iterable[str] | None = None) -> None:
        for message in self.unused(comm, among):
            if comm.rank == 0:
                _log.warning(message)
