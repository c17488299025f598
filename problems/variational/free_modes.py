"""Finds the constants that a user's form and its conditions leave undetermined."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere

NONE: Mapping[str, Expr] = {}
# A sum beside its terms: below these it has cancelled, and it may have.
_CANCELLED, _SUSPECT = 1e-11, 1e-8


class FreeModes:
    """Looks for a null mode of a Jacobian, for its coefficients' present values. Collective.

    It applies the Jacobian at a state with nothing special about it.
    """

    def __init__(self, unknowns: Unknowns, jacobian: Form) -> None:
        self._unknowns, self._comm = unknowns, unknowns.solution.comm
        self._random = np.random.default_rng(self._comm.rank)
        state, self._direction = fd.Function(unknowns.space), fd.Function(unknowns.space)
        for part in state.subfunctions:
            part.dat.data[:] = self._random.uniform(0.5, 1, part.dat.data_ro.shape)
        self._jacobian = fd.replace(jacobian, {unknowns.solution: state})
        fields = [field for field in unknowns if not field.subspace]
        self._candidates = [mode for field in fields for mode in _constants(field)]

    def find(self, declared: Mapping[str, Expr] | None) -> Mapping[str, Expr]:
        """The `declared` mode once it is checked, or else any constant field that is free.

        It is by field, and empty if there is none. The same mode is always the same object.
        """
        if declared is not None:
            if declared and not (self._is_free(declared) and self._balances(declared)):
                raise InputError("free_mode: the equation or the bcs fix it already; leave it out")
            return declared
        found = [mode for mode in self._suspects() if self._is_free(mode)]
        if len(found) > 1 or (found and not self._balances(found[0])):
            names = " and ".join(dict.fromkeys(name for mode in found for name in mode))
            raise InputError(
                f"equation: nothing fixes a constant added to {names}, as in a rigid-body motion; "
                "add a boundary condition"
            )
        return found[0] if found else NONE

    def _suspects(self) -> Iterator[Mapping[str, Expr]]:
        """The candidates that one random test function does not see. One assembly tries all."""
        row = None
        for mode in self._candidates:
            if (values := self._if_not_held(mode)) is None:
                continue
            row = row or self._applied(self._transposed, self._scrambled(_ones_like(values)))
            terms = np.concatenate([values[name] * row[name] for name in mode])
            total, size = self._comm.allreduce(np.array([terms.sum(), abs(terms).sum()]))
            if abs(total) <= _SUSPECT * size:
                yield mode

    def _if_not_held(self, mode: Mapping[str, Expr]) -> dict[str, np.ndarray] | None:
        """The mode's coefficients, or None if an essential condition holds it."""
        try:
            values = self._coefficients(mode)
        except NotImplementedError:  # the element has no interpolation
            return None
        for field in self._unknowns:
            own = abs(values[field.name])
            rounding = _CANCELLED * self._comm.allreduce(own.sum())
            if field.essential and anywhere(self._comm, own[field.essential.fixed] > rounding):
                return None
        return values

    def _is_free(self, mode: Mapping[str, Expr]) -> bool:
        if (values := self._if_not_held(mode)) is None:
            return False
        images, terms = (self._applied(self._action, v) for v in (values, self._scrambled(values)))
        squares = [[images[name] @ images[name], terms[name] @ terms[name]] for name in values]
        sums, sizes = np.sqrt(self._comm.allreduce(np.array(squares))).T
        return bool(sizes.any() and np.all(sums <= _CANCELLED * sizes))

    def _balances(self, mode: Mapping[str, Expr]) -> bool:
        """Whether the equations, tested with the mode, cancel too."""
        values = self._coefficients(mode)
        images = self._applied(self._action, self._scrambled(_ones_like(values)))
        terms = np.concatenate([values[name] * images[name] for name in values])
        total, size = self._comm.allreduce(np.array([terms.sum(), abs(terms).sum()]))
        return abs(total) <= _CANCELLED * size

    @cached_property
    def _action(self) -> Form:
        return fd.action(self._jacobian, self._direction)

    @cached_property
    def _transposed(self) -> Form:
        test, trial = self._jacobian.arguments()
        return fd.replace(self._jacobian, {test: self._direction, trial: test})

    def _coefficients(self, mode: Mapping[str, Expr]) -> dict[str, np.ndarray]:
        functions = {field.name: fd.Function(field.spaces[0]) for field in self._unknowns}
        for name, value in mode.items():
            functions[name].interpolate(value)
        return {name: each.dat.data_ro.ravel().copy() for name, each in functions.items()}

    def _scrambled(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: own * self._random.uniform(-1, 1, len(own)) for name, own in values.items()}

    def _applied(self, form: Form, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Assembles a form of the direction with these coefficients, without what is fixed."""
        positions = {name: spaces.start for name, spaces in self._unknowns.positions.items()}
        for field in self._unknowns:
            own = self._direction.subfunctions[positions[field.name]].dat.data.reshape(-1)
            own[:] = values[field.name]
            if field.essential:
                field.essential.clear(own)
        parts = fd.assemble(form).subfunctions
        images = {name: parts[i].dat.data_ro.ravel().copy() for name, i in positions.items()}
        for field in self._unknowns:
            if field.essential:
                field.essential.clear(images[field.name])
        return images


def _ones_like(values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.ones_like(own) for name, own in values.items()}


def _constants(field: Field) -> Iterator[dict[str, Expr]]:
    """One, each translation, or the identity, which holds a stress's pressure."""
    shape = field.spaces[0].value_shape
    if len(shape) == 1:
        yield from ({field.name: fd.Constant(axis)} for axis in np.eye(shape[0]))
    elif not shape:
        yield {field.name: fd.Constant(1.0)}
    elif len(shape) == 2 and shape[0] == shape[1]:
        yield {field.name: fd.Constant(np.eye(shape[0]))}
