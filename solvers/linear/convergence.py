"""When a linear solve has converged."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from threefold.solvers.algebra.matrices import residual_of
from threefold.solvers.algebra.system import LinearSystem

_REASON = PETSc.KSP.ConvergedReason
_TRUE_NORM = PETSc.KSP.NormType.UNPRECONDITIONED
# A field that is zero never converges relative to itself. So the solve stops in any case when the
# residual is this fraction of what was asked for, or has fallen to the level of rounding.
_OVERSHOOT = 1e-4
_ROUNDING = 1e-14
# A field's estimated error may be this many times the relative tolerance.
_FIELD_SLACK = 10


@dataclass(frozen=True)
class ForcingTerm:
    """How inexactly a step of a nonlinear iteration may solve its linear system."""

    tolerance: float = 0.0  # a relative residual that is small enough for this step
    jacobian_settled: bool = False  # the Jacobian has hardly changed since the last step


class EveryFieldConverged:
    """A KSP's convergence test: first the residual, then each field's error against its size.

    The residual alone lets large fields hide small ones. The preconditioned residual serves as the
    estimate of the error. `factorised` says that the preconditioner is a single factorisation. The
    caller may set `forcing_tolerance` and `most_iterations` before a solve.
    """

    def __init__(self, system: LinearSystem, factorised: bool) -> None:
        self._system, self._factorised = system, factorised
        self.forcing_tolerance, self.most_iterations = 0.0, np.inf
        self._initial = 0.0
        self._next_check = np.inf
        self._last_errors: np.ndarray | float = np.inf

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        rtol, atol, divtol, _ = ksp.getTolerances()
        rtol = max(rtol, self.forcing_tolerance)
        if iteration == 0:
            self._initial, self._next_check = norm, rtol * norm
            self._last_errors = np.inf
        if not np.isfinite(norm):
            return _REASON.DIVERGED_NANORINF
        if norm <= atol:
            return _REASON.CONVERGED_ATOL
        if norm > divtol * self._initial:
            return _REASON.DIVERGED_DTOL
        if norm <= max(_OVERSHOOT * rtol, min(rtol, _ROUNDING)) * self._initial:
            return _REASON.CONVERGED_RTOL
        # A factorisation treats the fields alike, and a nonlinear iteration goes on to test each.
        if self._factorised and norm <= self.forcing_tolerance * self._initial:
            return _REASON.CONVERGED_RTOL
        # Measuring the fields applies the preconditioner, so it waits until they may pass.
        if norm <= self._next_check:
            sizes, errors, true_norm = self._measured(ksp)
            excess = errors / np.maximum(sizes, 1e-300) / (_FIELD_SLACK * rtol)
            # Once rounding holds up the true residual, an error that has stopped falling is final.
            stuck = (true_norm > 2 * norm) & (errors > 0.9 * self._last_errors)
            # MINRES measures the residual in another norm, in which it may be much smaller.
            own_norm = ksp.getNormType() != _TRUE_NORM
            lag = own_norm and true_norm / _allowed_residual(ksp, self.forcing_tolerance)
            if np.all((excess <= 1) | stuck) and lag <= 1:
                return _REASON.CONVERGED_RTOL
            self._next_check, self._last_errors = norm / min(max(excess.max(), lag), 10), errors
        return _REASON.ITERATING if iteration < self.most_iterations else _REASON.DIVERGED_MAX_IT

    def _measured(self, ksp: PETSc.KSP) -> tuple[np.ndarray, np.ndarray, float]:
        """Returns each field's norm, the norm of its error, and the true residual's norm."""
        solution, error = self._system.operator.createVecs()
        residual = _residual(ksp, ksp.buildSolution(solution))
        ksp.getPC().apply(residual, error)
        sizes, errors = self._norms([solution, error])
        true_norm = residual.norm()
        for vector in (solution, error, residual):
            vector.destroy()
        return sizes, errors, true_norm

    def _norms(self, vectors: Iterable[PETSc.Vec]) -> np.ndarray:
        """The norms of the fields in some vectors, as (vector, field)."""
        blocks = self._system.blocks.values()
        squares = [[np.sum(v.array_r[b.start : b.stop] ** 2) for b in blocks] for v in vectors]
        return np.sqrt(self._system.comm.allreduce(np.array(squares)))


def _residual(ksp: PETSc.KSP, solution: PETSc.Vec) -> PETSc.Vec:
    return residual_of(ksp.getOperators()[0], solution, ksp.getRhs())


def _allowed_residual(ksp: PETSc.KSP, forcing_tolerance: float) -> float:
    """The largest norm that the true residual of a converged solve may have, but for rounding."""
    rtol, atol, _, _ = ksp.getTolerances()
    fraction = max(min(10 * max(rtol, forcing_tolerance), 0.5), 1e-7)
    return max(10 * atol, fraction * ksp.getRhs().norm())


def unsolved_fraction(ksp: PETSc.KSP, forcing_tolerance: float) -> float | None:
    """The true relative residual if it is too large for a converged solve, or None. Collective.

    PETSc reports a false success when nothing iterates on a poor preconditioner, or when a matrix
    is singular.
    """
    size = ksp.getRhs().norm()
    measures = ksp.getType() == "fgmres" and ksp.getNormType() == _TRUE_NORM
    if measures and ksp.getIterationNumber() == 1:
        # The solution is a multiple of the one vector that it has just multiplied by the matrix.
        norm = ksp.getResidualNorm()
    else:
        residual = _residual(ksp, ksp.getSolution())
        norm = residual.norm()
        residual.destroy()
    rounding = min(1e-12 * ksp.getSolution().norm(), 1e-4 * size)
    allowed = max(_allowed_residual(ksp, forcing_tolerance), rounding)
    return None if norm <= allowed else norm / size
