"""The saddle-point structure of a form, read from which of its blocks are not empty."""

from collections.abc import Iterable, Sequence

from firedrake.formmanipulation import split_form
from ufl import Argument, Form
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Grad

from threefold.problems.support.errors import InputError

from .hints import Block


class Couplings:
    """The `blocks` of a bilinear form, by the `names` of their test and trial functions' fields."""

    def __init__(self, bilinear: Form, names: Sequence[str]) -> None:
        self._names, self.blocks = names, {}
        for (row, column), block in split_form(expand_derivatives(bilinear)):
            if isinstance(block, Form) and not block.empty():
                self.blocks[names[row], names[column]] = block

    def refuse_gaps(self) -> None:
        """Refuses a field that has no equation, or that is in none."""
        for name in self._names:
            if not any(row == name for row, _ in self.blocks):
                raise InputError(
                    f"equation: no term has an unknown and the test function of {name}"
                )
            if not any(column == name for _, column in self.blocks):
                raise InputError(f"equation: no term has the unknown {name}")

    def differentiates(self, name: str) -> bool:
        """Whether a derivative of the field, or of its test function, is in any term."""
        return any(
            names[argument.number()] == name
            for names, block in self.blocks.items()
            for gradient in extract_type(expand_derivatives(block), Grad)
            for argument in extract_type(gradient, Argument)
        )

    def multipliers(self) -> list[list[str]]:
        """Fields that their own equations lack. Each level's constrain those of the one before."""
        levels = [[name for name in self._names if (name, name) in self.blocks]]
        left = [name for name in self._names if name not in levels[0]]
        while level := [name for name in left if self._meets(name, levels[-1])]:
            levels.append(level)
            left = [name for name in left if name not in level]
        return levels[1:]

    def easily_eliminated(self, cell_local: Iterable[str], among: Sequence[str]) -> list[str]:
        """Fields whose blocks stay diagonal, cell by cell, as the others among them are eliminated.

        A multiplier's does, for the preconditioner gives it a small diagonal.
        """
        local = [name for name in cell_local if not self._across_facets(name)]
        multipliers = [name for name in among if (name, name) not in self.blocks]
        chosen: list[str] = []
        for name in dict.fromkeys([*reversed(local), *reversed(multipliers)]):
            if not self._meets(name, chosen) and len(chosen) + 1 < len(among):
                chosen.append(name)
        return chosen

    def _meets(self, name: str, others: Iterable[str]) -> bool:
        return any((name, other) in self.blocks or (other, name) in self.blocks for other in others)

    def _across_facets(self, name: str) -> bool:
        own = self.blocks.get((name, name))
        return own is not None and any("interior" in i.integral_type() for i in own.integrals())


def nested(groups: Sequence[Sequence[str]]) -> Block:
    """Levels that eliminate each group in turn. A block is named after all its fields."""
    first, *others = groups
    if not others:
        return first
    rest = [name for group in others for name in group]
    eliminated, remaining = "_".join(first), "_".join(rest)
    if remaining.lower() == eliminated.lower():  # as for the fields a_b, a and b
        remaining += "_rest"
    return {eliminated: first, remaining: nested(others)}
