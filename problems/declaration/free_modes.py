"""Finds the constants that a user's form and its conditions leave undetermined."""

import logging
from collections.abc import Iterator, Mapping

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere

_log = logging.getLogger("threefold")
_CANCELLED = 1e-11  # a sum beside its terms


def free_mode(
    unknowns: Unknowns, jacobian: Form, declared: Mapping[str, Expr] | None
) -> Mapping[str, Expr]:
    """A null mode, by field: the `declared` one once it is checked, or else any constant field.

    It is empty if there is none. Collective.
    """
    probe = _Probe(unknowns, jacobian)
    if declared is not None:
        if declared and not (probe.is_free(declared) and probe.balances(declared)):
            raise InputError("free_mode: the equation or the bcs fix it already; leave it out")
        return declared
    fields = [field for field in unknowns if not field.subspace]
    found = [mode for field in fields for mode in _constants(field) if probe.is_free(mode)]
    names = " and ".join(dict.fromkeys(name for mode in found for name in mode))
    if len(found) > 1 or (found and not probe.balances(found[0])):
        raise InputError(
            f"equation: nothing fixes a constant added to {names}, as in a rigid-body motion; "
            "add a boundary condition"
        )
    if found:
        _log.info("nothing fixes a constant in %s, so it is given a zero mean", names)
    return found[0] if found else {}


def _constants(field: Field) -> Iterator[dict[str, Expr]]:
    """One, each translation, or the identity, which holds a stress's pressure."""
    shape = field.spaces[0].value_shape
    if len(shape) == 1:
        yield from ({field.name: fd.Constant(axis)} for axis in np.eye(shape[0]))
    elif not shape:
        yield {field.name: fd.Constant(1.0)}
    elif len(shape) == 2 and shape[0] == shape[1]:
        yield {field.name: fd.Constant(np.eye(shape[0]))}


class _Probe:
    """Applies the Jacobian at a state with nothing special about it."""

    def __init__(self, unknowns: Unknowns, jacobian: Form) -> None:
        self._unknowns, self._comm = unknowns, unknowns.solution.comm
        self._random = np.random.default_rng(self._comm.rank)
        state, self._direction = fd.Function(unknowns.space), fd.Function(unknowns.space)
        for part in state.subfunctions:
            part.dat.data[:] = self._random.uniform(0.5, 1, part.dat.data_ro.shape)
        self._action = fd.action(fd.replace(jacobian, {unknowns.solution: state}), self._direction)

    def is_free(self, mode: Mapping[str, Expr]) -> bool:
        try:
            values = self._coefficients(mode)
        except NotImplementedError:  # the element has no interpolation
            return False
        for field in self._unknowns:
            own = abs(values[field.name])
            rounding = _CANCELLED * self._comm.allreduce(own.sum())
            if field.essential and anywhere(self._comm, own[field.essential.fixed] > rounding):
                return False
        images, terms = self._product(values), self._product(self._scrambled(values))
        squares = [[images[name] @ images[name], terms[name] @ terms[name]] for name in values]
        sums, sizes = np.sqrt(self._comm.allreduce(np.array(squares))).T
        return bool(sizes.any() and np.all(sums <= _CANCELLED * sizes))

    def balances(self, mode: Mapping[str, Expr]) -> bool:
        """Whether the equations, tested with the mode, cancel too."""
        values = self._coefficients(mode)
        images = self._product(self._scrambled({n: np.ones_like(v) for n, v in values.items()}))
        terms = np.concatenate([values[name] * images[name] for name in values])
        total, size = self._comm.allreduce(np.array([terms.sum(), abs(terms).sum()]))
        return abs(total) <= _CANCELLED * size

    def _coefficients(self, mode: Mapping[str, Expr]) -> dict[str, np.ndarray]:
        functions = {field.name: fd.Function(field.spaces[0]) for field in self._unknowns}
        for name, value in mode.items():
            functions[name].interpolate(value)
        return {name: each.dat.data_ro.ravel().copy() for name, each in functions.items()}

    def _scrambled(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: own * self._random.uniform(-1, 1, len(own)) for name, own in values.items()}

    def _product(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        positions = {name: spaces.start for name, spaces in self._unknowns.positions.items()}
        for field in self._unknowns:
            own = self._direction.subfunctions[positions[field.name]].dat.data.reshape(-1)
            own[:] = values[field.name]
            if field.essential:
                field.essential.clear(own)
        parts = fd.assemble(self._action).subfunctions
        images = {name: parts[i].dat.data_ro.ravel().copy() for name, i in positions.items()}
        for field in self._unknowns:
            if field.essential:
                field.essential.clear(images[field.name])
        return images
