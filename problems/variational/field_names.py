"""The names that a user gives the fields, and the checks of arguments that refer to them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.support.errors import InputError, hint

from .real_spaces import is_real


def refuse_bad_prefixes(what: str, names: Sequence[Any]) -> None:
    """Refuses names that cannot be PETSc's prefixes, which know no case."""
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)):
            raise InputError(
                f"{what}: {name!r} must be a letter and up to 39 letters, digits or underscores"
            )
        if [str(other).lower() for other in names].count(name.lower()) > 1:
            raise InputError(f"{what}: '{name}' is there twice; case makes no difference to PETSc")


class FieldNames:
    """The solution's `spaces` by name. Each method's `what` names an argument, for its errors."""

    def __init__(self, solution: Any, fields: str | Sequence[str]) -> None:
        if not isinstance(solution, fd.Function):
            kind = type(solution).__name__
            raise InputError(f"solution: must be a Firedrake Function, not {kind}")
        names = [fields] if isinstance(fields, str) else list(fields)
        spaces = [part.function_space() for part in solution.subfunctions]
        if len(names) != len(spaces):
            raise InputError(
                f"fields: needs a name for each of {len(spaces)} spaces, not {len(names)}"
            )
        if all(map(is_real, spaces)):
            raise InputError("solution: needs a field that is not in a Real space")
        refuse_bad_prefixes("fields", names)
        for name, space in zip(names, spaces, strict=True):
            if space.mesh() is not spaces[0].mesh():
                raise InputError(f"fields: {name} and {names[0]} must be on the same mesh")
        self.spaces = dict(zip(names, spaces, strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(self.spaces)

    def on_facets(self, name: str) -> bool:
        """Whether a field lives on the facets alone."""
        return self.spaces[name].ufl_element().family() == "HDiv Trace"

    def listed(self, what: str, given: Any) -> list[str]:
        """One field's name, or several, as a list."""
        if not isinstance(given, Iterable):
            raise InputError(f"{what}: must be a list of fields' names")
        names = [given] if isinstance(given, str) else list(given)
        for name in names:
            if not (isinstance(name, str) and name in self.spaces):
                raise InputError(f"{what}: no field '{name}'; {hint(str(name), self.spaces)}")
        return names

    def values(self, what: str, given: Mapping[str, Any] | None) -> dict[str, Expr]:
        """A value for each of some fields, as an expression of that field's shape."""
        if not isinstance(given := given or {}, Mapping):
            raise InputError(f"{what}: must be a dict of fields' names and values")
        values = {}
        for name in self.listed(what, given):
            value = values[name] = as_expression(f"{what}: {name}", given[name])
            if value.ufl_shape != (shape := self.spaces[name].value_shape):
                raise InputError(
                    f"{what}: {name}: has the shape {value.ufl_shape}, and the field {shape}"
                )
        return values

    def multipliers(self, given: Sequence[str | Sequence[str]]) -> list[list[str]]:
        """The multipliers of each saddle-point level."""
        given = [given] if isinstance(given, str) else given
        levels = [self.listed("multipliers", level) for level in given]
        names = [name for level in levels for name in level]
        if len(set(names)) < len(names) or len(names) == len(self.spaces) or not all(levels):
            raise InputError(
                "multipliers: give each once, and leave out the fields that the first constrain"
            )
        return levels


def as_expression(what: str, value: Any) -> Expr:
    """A number, a nested list or a UFL expression, as UFL."""
    try:
        nested = value.tolist() if isinstance(value, np.ndarray) else value
        expression = fd.as_tensor(nested) if isinstance(nested, list | tuple) else fd.as_ufl(nested)
    except (ValueError, TypeError):
        expression = None
    if not isinstance(expression, Expr):
        raise InputError(f"{what}: must be a number or a UFL expression")
    return expression
