"""When a linear solve has converged."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from threefold.solvers.algebra.matrices import residual_of
from threefold.solvers.algebra.system import LinearSystem

_REASON = PETSc.KSP.ConvergedReason
# A field that is zero never converges relative to itself. So stop in any case when the residual
# is this much smaller than asked for, or at the level of rounding.
_FURTHEST, _ROUNDING = 1e-4, 1e-14
# A field's estimated error may be this many times the relative tolerance.
_FIELD_SLACK = 10


@dataclass(frozen=True)
class ForcingTerm:
    """What a step of a nonlinear iteration allows its linear solve."""

    enough: float = 0.0  # a relative residual that will do
    settled: bool = False  # the Jacobian has hardly changed since the last step


class EveryFieldConverged:
    """PETSc's test of the residual, and then one of each field's error against its own size.

    The residual alone lets large fields hide small ones. The preconditioned residual serves as
    the estimate of the error.
    """

    def __init__(self, system: LinearSystem, factorised: bool) -> None:
        self._system, self._factorised = system, factorised
        self.enough, self.most_iterations = 0.0, np.inf
        self._initial = 0.0
        self._next_check = np.inf
        self._last_errors: np.ndarray | float = np.inf

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        rtol, atol, divtol, _ = ksp.getTolerances()
        rtol = max(rtol, self.enough)
        if iteration == 0:
            self._initial, self._next_check = norm, rtol * norm
            self._last_errors = np.inf
        if not np.isfinite(norm):
            return _REASON.DIVERGED_NANORINF
        if norm <= atol:
            return _REASON.CONVERGED_ATOL
        if norm > divtol * self._initial:
            return _REASON.DIVERGED_DTOL
        if norm <= max(_FURTHEST * rtol, min(rtol, _ROUNDING)) * self._initial:
            return _REASON.CONVERGED_RTOL
        # A factorisation treats the fields alike, and a nonlinear iteration goes on to test each.
        if self._factorised and norm <= self.enough * self._initial:
            return _REASON.CONVERGED_RTOL
        if norm <= self._next_check:
            sizes, errors, true_norm = self._measured(ksp)
            excess = errors / np.maximum(sizes, 1e-300) / (_FIELD_SLACK * rtol)
            # Once rounding holds up the true residual, an error that has stopped falling is final.
            stuck = (true_norm > 2 * norm) & (errors > 0.9 * self._last_errors)
            if np.all((excess <= 1) | stuck):
                return _REASON.CONVERGED_RTOL
            self._next_check, self._last_errors = norm / min(excess.max(), 10), errors
        return _REASON.ITERATING if iteration < self.most_iterations else _REASON.DIVERGED_MAX_IT

    def _measured(self, ksp: PETSc.KSP) -> tuple[np.ndarray, np.ndarray, float]:
        """Each field's size and error, and the true residual's norm."""
        solution, error = self._system.operator.createVecs()
        residual = _residual(ksp, ksp.buildSolution(solution))
        ksp.getPC().apply(residual, error)
        sizes, errors = self._norms([solution, error])
        true_norm = residual.norm()
        for vector in (solution, error, residual):
            vector.destroy()
        return sizes, errors, true_norm

    def _norms(self, vectors: Iterable[PETSc.Vec]) -> np.ndarray:
        blocks = self._system.blocks.values()
        squares = [[np.sum(v.array_r[b.start : b.stop] ** 2) for b in blocks] for v in vectors]
        return np.sqrt(self._system.comm.allreduce(np.array(squares)))


def _residual(ksp: PETSc.KSP, solution: PETSc.Vec) -> PETSc.Vec:
    return residual_of(ksp.getOperators()[0], solution, ksp.getRhs())


def unsolved_fraction(ksp: PETSc.KSP, enough: float) -> float | None:
    """The true relative residual, if it is too large for what PETSc reports as a success.

    That happens when nothing iterates on a poor preconditioner, or a matrix is singular.
    """
    rtol, atol, _, _ = ksp.getTolerances()
    size = ksp.getRhs().norm()
    residual = _residual(ksp, ksp.getSolution())
    norm = residual.norm()
    residual.destroy()
    rounding = min(1e-12 * ksp.getSolution().norm(), 1e-4 * size)
    allowed = max(10 * atol, min(10 * max(rtol, enough), 0.5) * size, 1e-7 * size, rounding)
    return None if norm <= allowed else norm / size
