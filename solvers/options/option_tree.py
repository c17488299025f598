"""A tree of PETSc options, with a node for each KSP of a solver."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

SPLIT = "fieldsplit_"  # what a split's prefix has before its name


@dataclass(frozen=True)
class OptionTree:
    """The options of one KSP, without its prefix, and the trees of the KSPs inside it.

    The keys of `inner` are what each inner KSP adds to the prefix, such as fieldsplit_flow_.
    """

    options: Mapping[str, object]
    inner: Mapping[str, "OptionTree"] = field(default_factory=dict)
    fields: tuple[str, ...] = ()  # what it solves for, if it is a split
    # prefixes.py sets these two.
    aliases: tuple[str, ...] = ()  # whole prefixes that a user may type for it
    inner_start: str | None = None  # what the inner prefixes start with, if not with its own

    def inner_prefix(self, prefix: str, name: str) -> str:
        """The whole prefix of `inner[name]`, if this node's is `prefix`."""
        return (prefix if self.inner_start is None else self.inner_start) + name

    def walk(self, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, int, "OptionTree"]]:
        """Yields the whole prefix, the depth and the node of each KSP, parents first."""
        yield prefix, depth, self
        for name, node in self.inner.items():
            yield from node.walk(self.inner_prefix(prefix, name), depth + 1)

    def flattened(self) -> dict[str, str]:
        """All the options of the tree, by their whole names."""
        return {
            prefix + name: str(value)
            for prefix, _, node in self.walk()
            for name, value in node.options.items()
        }

    def real_name(self, typed: str) -> str:
        """The name by which PETSc knows an option that was typed, perhaps with an alias."""
        matches = [
            (len(alias), prefix)
            for prefix, _, node in self.walk()
            for alias in node.aliases
            if typed.lower().startswith(alias.lower())
        ]
        length, prefix = max(matches, default=(0, ""))
        return prefix + typed[length:]

    def owner(self, name: str) -> tuple[str, "OptionTree"]:
        """The prefix and the node of the innermost KSP that a real name belongs to."""
        owners = [(prefix, each) for prefix, _, each in self.walk() if name.startswith(prefix)]
        return max(owners, key=lambda owner: len(owner[0]))
