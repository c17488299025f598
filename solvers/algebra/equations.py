"""A problem's equations as arrays: their conditions, their residual, and its size."""

from collections import defaultdict
from collections.abc import Mapping

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives

from threefold.problems.declaration.problem import Problem
from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Fixed
from threefold.problems.support.assembly import assembler
from threefold.problems.support.errors import InputError

from .cell_matrices import slate_takes, slate_tensor
from .layout import Layout, flat
from .null_space import NullSpace

# The relative change in the unknowns by which the size of the equations' terms is probed.
_PROBE = 1e-6
_BARE = 10  # terms that are less than this times their residual have not cancelled
# The share of the data that interpolation and quadrature may leave unbalanced.
_UNBALANCED = 0.05


class Equations:
    """Evaluates a problem's equations at the present values of its unknowns. All is collective.

    Arrays are this rank's part of a vector in `layout`. A solve calls `take_data` and `start_from`,
    and then `rhs` and `correct` for each correction.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.layout = problem, Layout(problem)
        # As one Slate kernel, a residual compiles and runs faster than field by field.
        by_slate = problem.hints.hybridisation is not None
        self._residuals = [
            get_assembler(slate_tensor(form) if by_slate and slate_takes(form) else form)
            for form in (part.residual for part in problem.parts)
        ]
        self._load_forms = [
            None if load is None or expand_derivatives(load).empty() else assembler(load)
            for load in (part.load for part in problem.parts)
        ]
        self._assembled = [fd.Cofunction(part.unknowns.space.dual()) for part in problem.parts]
        self._conditions: list[tuple[Pair | Fixed, slice]] = []
        for entry in self.layout.fields:
            pairs = [pair for pair in entry.part.pairs if pair.field == entry.field.name]
            for condition in filter(None, [*pairs, entry.field.essential]):
                self._conditions.append((condition, entry.first_space))
        self.null_space: NullSpace | None = None
        self._fraction, self._origin, self._residual_at_origin = 1.0, np.empty(0), np.empty(0)

    def take_data(self) -> None:
        """Assembles the loads and boundary values, as they now are."""
        if (null := self._problem.null_mode) and not self.null_space:
            self.null_space = NullSpace(self.layout, null)
        self._problem.update()
        self._fixed_values, self._loads = np.zeros((2, self.layout.size))
        by_part = self._problem.parts, self._load_forms, self.layout.split(self._loads)
        for part, assemble, own in zip(*by_part, strict=True):
            if assemble:
                own[:] = flat(assemble())
            if part.evolution:
                part.evolution.add_load(own)
        for condition, rows in self._conditions:
            condition.impose(self._fixed_values[rows])
            if isinstance(condition, Pair):
                condition.add_load(self._loads[rows])

    def set_origin(self, values: np.ndarray) -> None:
        """Prepares a continuation from the data that these values would solve the equations for."""
        self.layout.write(values)
        self._origin, self._residual_at_origin = values, self._residual()

    def start_from(self, values: np.ndarray, fraction: float = 1.0) -> None:
        """Sets the unknowns to `values`, but for those that the conditions fix.

        Until the next call, the data are only this `fraction` of the way from the origin's.
        """
        self._fraction, fixed = fraction, self._fixed_values
        if fraction < 1:
            earlier = self._origin - self._clear_fixed(self._origin.copy())
            fixed = fraction * fixed + (1 - fraction) * earlier
        self.layout.write(self._clear_fixed(values.copy()) + fixed)

    def rhs(self) -> np.ndarray:
        """The right-hand side for a correction: minus the residual at the present unknowns.

        It is zero where conditions fix the unknowns, and has no component along a null mode.
        """
        residual = self._residual()
        if self._fraction < 1:
            residual -= (1 - self._fraction) * self._residual_at_origin
        rhs = -self._clear_fixed(residual)
        if self.null_space:
            self.null_space.make_solvable(rhs)
        return rhs

    def correct(self, correction: np.ndarray) -> None:
        """Adds a correction to the unknowns that no condition fixes."""
        self.layout.write(self.layout.read() + self._clear_fixed(correction))

    def raw_residual(self, part: int) -> fd.Cofunction:
        """The residual of one part, without any loads or conditions."""
        return self._residuals[part].assemble()

    def norms(self, rhs: np.ndarray) -> dict[str, float]:
        """The Euclidean norm of each field's rows of `rhs`, within its subspace if it has one."""
        squares: dict[str, float] = {}
        shared: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(1))
        for entry in self.layout.fields:
            name, own = entry.field.name, rhs[entry.rows]
            if subspace := entry.field.subspace:
                shared[name] = shared[name] + subspace.prolongation.T @ own
            else:
                squares[name] = own @ own
        comm = self._problem.mesh.comm
        sums = dict(zip(squares, comm.allreduce(np.array(list(squares.values()))), strict=True))
        sums |= {name: np.sum(comm.allreduce(own) ** 2) for name, own in shared.items()}
        return {name: float(np.sqrt(value)) for name, value in sums.items()}

    def term_sizes(self, rhs: np.ndarray) -> dict[str, float]:
        """How large the terms of each field's equations are before they cancel.

        Moving every unknown up or down at random shows that, in any units and with no matrix. `rhs`
        must be that of the present unknowns.
        """
        values, norms = self.layout.read(), self.norms(rhs)
        sizes = self._probed(values, rhs)
        # A multiplier's equation may only say that a flux through a wall is zero, so that nothing
        # cancels. It is then compared with the fluxes elsewhere.
        multipliers = [entry.field.name for entry in self.layout.fields if entry.field.subspace]
        if bare := [name for name in multipliers if sizes[name] < _BARE * norms[name]]:
            comm, means = self._problem.mesh.comm, np.zeros_like(values)
            for entry in self.layout.fields:
                own = abs(values[entry.rows])
                means[entry.rows] = comm.allreduce(own.sum()) / comm.allreduce(own.size)
            typical = self._probed(self._clear_fixed(means), rhs)
            sizes |= {name: sizes[name] + typical[name] for name in bare}
        return sizes

    def _probed(self, amplitudes: np.ndarray, rhs: np.ndarray) -> dict[str, float]:
        """The norms of the changes in `rhs`, if the unknowns move by these in random directions."""
        values = self.layout.read()
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(values))
        self.layout.write(values + _PROBE * signs * amplitudes)
        change = self.rhs() - rhs
        self.layout.write(values)
        return self.norms(change / _PROBE)

    def refuse_unbalanced_data(self) -> None:
        """Raises InputError if the data have more than a small component along the null mode.

        The solve drops that component, which is only right if it is an error of discretisation.
        """
        if not (self.null_space and (null := self._problem.null_mode)) or null.takes_up_load:
            return
        mode, values, comm = self.null_space.mode, self.layout.read(), self._problem.mesh.comm
        self.layout.write(self._fixed_values)
        data = mode * self._residual()
        self.layout.write(values * np.random.default_rng(0).uniform(size=len(values)))
        terms = mode * self._residual()
        self.layout.write(values)
        sums = np.array([data.sum(), abs(data).sum(), abs(terms).sum()])
        net, gross, size = comm.allreduce(sums)
        if abs(net) > max(_UNBALANCED * gross, _PROBE * size):
            names = " and ".join(null.mode)
            raise InputError(
                f"there is no solution: nothing fixes a constant in {names}, so sources and "
                f"boundary fluxes must cancel, but their net is {abs(net):.3g}"
            )

    @staticmethod
    def worst_ratio(norms: Mapping[str, float], sizes: Mapping[str, float]) -> float:
        """The largest of a residual's `norms`, relative to its `term_sizes`: at most 1, or NaN."""
        ratios = [norm and norm / (norm + sizes[name]) for name, norm in norms.items()]
        return float(np.max(ratios)) if np.isfinite(list(sizes.values())).all() else np.nan

    def _residual(self) -> np.ndarray:
        if self._problem.yielding:
            self._problem.yielding.follow()
        by_part = zip(self._residuals, self._assembled, strict=True)
        return np.concatenate([flat(form.assemble(into)) for form, into in by_part]) + self._loads

    def _clear_fixed(self, values: np.ndarray) -> np.ndarray:
        """Zeroes, in place, the components that the conditions fix, and returns the array."""
        for condition, rows in self._conditions:
            condition.clear(values[rows])
        return values
