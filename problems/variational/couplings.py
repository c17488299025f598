"""The saddle-point structure of a form, read from which of its blocks are not empty."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from firedrake.formmanipulation import split_form
from ufl import Argument, Form
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Grad

from threefold.problems.support.errors import InputError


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
        return any(name == own for own, _ in self._differentiated)

    def tested_with_derivative(self, name: str) -> set[str]:
        """The fields that multiply a derivative of this one, as a pressure does a flux's."""
        return {other for own, other in self._differentiated if own == name}

    @cached_property
    def _differentiated(self) -> set[tuple[str, str]]:
        """Each field that is differentiated in a block, with the block's other field."""
        return {
            (names[argument.number()], names[1 - argument.number()])
            for names, block in self.blocks.items()
            for gradient in extract_type(expand_derivatives(block), Grad)
            for argument in extract_type(gradient, Argument)
        }

    def groups(self) -> list[list[str]]:
        """The fields that have an equation, in groups between which the form is zero."""
        left, groups = [name for name in self._names if (name, name) in self.blocks], []
        while left:
            groups.append(self.reached_from(left[:1], among=left))
            left = [name for name in left if name not in groups[-1]]
        return groups

    def reached_from(self, start: Sequence[str], among: Sequence[str]) -> list[str]:
        """Those of the fields `among` that are in `start`, or that a chain of them joins to it."""
        reached = list(start)
        while more := [n for n in among if n not in reached and self.meets(n, reached)]:
            reached += more
        return [name for name in among if name in reached]

    def multipliers(self) -> list[list[str]]:
        """Fields that their own equations lack. Each level's constrain those of the one before."""
        levels = [[name for name in self._names if (name, name) in self.blocks]]
        left = [name for name in self._names if name not in levels[0]]
        while level := [name for name in left if self.meets(name, levels[-1])]:
            levels.append(level)
            left = [name for name in left if name not in level]
        return levels[1:]

    def meets(self, name: str, others: Iterable[str]) -> bool:
        """Whether any term has this field and one of the others."""
        return any((name, other) in self.blocks or (other, name) in self.blocks for other in others)

    def across_facets(self, name: str, others: Iterable[str]) -> bool:
        """Whether a term on interior facets has this field and one of the others."""
        pairs = [pair for other in others for pair in ((name, other), (other, name))]
        own = [self.blocks[pair] for pair in pairs if pair in self.blocks]
        return any("interior" in i.integral_type() for block in own for i in block.integrals())


def tested_by(linear: Form, names: Sequence[str]) -> list[str]:
    """The fields whose test functions are in a linear form."""
    blocks = split_form(expand_derivatives(linear))
    return [names[row] for (row,), block in blocks if isinstance(block, Form) and not block.empty()]
