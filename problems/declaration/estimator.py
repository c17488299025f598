"""One error estimator for every problem that declares what is `Measured`.

Each such field has an error in its gradient, in its value and in its balance. For a mixed field,
the first two are the distances from a continuous reconstruction. For a continuous one they come
from the flux's residual and jumps. A case adds them up as energies, and a study in its own norms.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import pi, sqrt

import firedrake as fd
import numpy as np
from firedrake import dot, inner
from ufl import Form
from ufl.core.expr import Expr

from threefold.problems.fem.conditions import Given, facets_given
from threefold.problems.fem.integrals import CellIntegrals
from threefold.problems.fem.reconstruction import Reconstruction
from threefold.problems.fem.tensors import magnitude
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.assembly import assembler, interpolator
from threefold.problems.support.parallel import total

from .measured import Measured, Squares
from .problem import Part, Problem

# The share of the squared estimator that the marked cells make up.
_MARKED_SHARE = 0.6


@dataclass(frozen=True)
class Norm:
    """Which of a field's errors a study measures. An exponent p stands for the norm of L^p."""

    value: float = 2
    gradient: bool = True
    flux: bool = True
    divergence: float | None = 2  # of the flux


def with_estimator(problem: Problem, norms: Mapping[str, Norm] | None = None) -> Problem:
    """Gives a problem indicators of its error, relative or else in the `norms` of its fields.

    One that has its own, or measures nothing, stays as it is. Collective.
    """
    if problem.indicators:
        return problem
    estimators = [_Estimator(part, norms) for part in problem.parts if _estimated(part)]
    if not estimators:
        return problem
    return replace(
        problem,
        indicators=lambda elapsed: [each for own in estimators for each in own(elapsed)],
        marked_share=_MARKED_SHARE,
    )


def squares_of(domain: Domain, form: Form) -> Squares:
    """The indicators of a form with a DG0 test function. Collective."""
    return Squares(domain, abs(_by_cell(fd.assemble(form))))


def _estimated(part: Part) -> list[Measured]:
    """The fields whose errors in space can be estimated."""
    potentials = part.outputs.potentials()
    return [each for each in part.measured() if each.field in potentials or each.flux is not None]


def _by_cell(assembled: fd.Cofunction) -> np.ndarray:
    return assembled.dat.data_ro[assembled.cell_node_map().values.ravel()]


def _square(value: Expr) -> Expr:
    return inner(value, value)


class _Errors:
    """Estimates of one field's errors at each point. Call `updates` before they are integrated.

    `gradient` and `value` are errors, `defect` is the balance's residual, and `energy` is the
    density of the gradient's error as an energy. The defect adds `reach`^2 / `modulus` times its
    square to that, and the facets add `jumps`().
    """

    def __init__(self, part: Part, measured: Measured, rate: Expr | None) -> None:
        self._part, self.measured = part, measured
        self.own, stiffness = part.unknowns.value(measured.field), measured.stiffness
        rank = len(stiffness.ufl_shape)
        self.modulus = magnitude(stiffness) / sqrt(part.domain.dimension) if rank else stiffness
        self.defect = fd.zero(*self.own.ufl_shape) if measured.defect is None else measured.defect
        if rate is not None:
            self.defect += rate
        self.updates: list[Callable[[], object]] = []
        self.jumps: Callable[[], np.ndarray | float] = float
        degree, h = part.unknowns.degree(measured.field), fd.CellDiameter(part.mesh)
        if measured.flux is None:
            self.reach = h / (pi * (degree + 1))
            self._reconstruct()
        else:
            # This and the jumps' weight make the estimate exact for smooth solutions in 1D.
            self.reach = h / sqrt(8 * (4 * degree**2 - 1))
            self._take_residuals(degree)

    def energy_of(self, gradient: Expr) -> Expr:
        return inner(self.measured.stiffness * gradient, gradient)

    def _reconstruct(self) -> None:
        part, measured = self._part, self.measured
        name, outputs = measured.field, part.outputs
        shown, potential = measured.potential or (outputs.fields[name], outputs.potentials()[name])
        continuous = Reconstruction(part.domain, shown, potential, self.modulus)
        self.updates.append(continuous.update)
        self.computed = potential.gradient
        self.gradient = potential.gradient - part.geometry.grad(continuous.function)
        if measured.misfit is not None:
            self.gradient += measured.misfit
        self.value = shown - continuous.function
        self.energy = self.energy_of(self.gradient)
        if measured.asymmetry is not None:
            self.energy = self.energy_of(fd.sym(self.gradient) + measured.asymmetry)

    def _take_residuals(self, degree: int) -> None:
        part, measured = self._part, self.measured
        geometry, facets, mesh = part.geometry, part.domain.facets, part.mesh
        # As a polynomial, the flux can be differentiated whatever its law.
        flux = fd.Function(fd.VectorFunctionSpace(mesh, "DG", degree))
        self.updates.append(interpolator(measured.flux, flux))
        self.defect += geometry.div(flux)
        self.computed = geometry.grad(self.own)
        self.gradient = self.value = self.energy = fd.zero()
        n, cell = geometry.normal, fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
        height = part.domain.dimension * fd.CellVolume(mesh) / fd.FacetArea(mesh)
        weight = cell * height / (24 * (2 * degree - 1) * self.modulus)
        given = [each for each in measured.conditions if each.normal_component is not None]
        missed = dot(flux, n) - sum(facets.on(c.facets, c.normal_component) for c in given)
        free = ~facets_given(part.domain, measured.conditions, Given.TRACE)
        form = (weight("+") + weight("-")) * fd.jump(flux, n) ** 2 * geometry.dS(2 * degree)
        form += facets.on(free, 4 * weight * missed**2) * geometry.ds(2 * degree)
        assemble = assembler(form)
        self.jumps = lambda: _by_cell(assemble())


class _Estimator:
    """The indicators of one part, with one kernel for all their integrals over cells."""

    def __init__(self, part: Part, norms: Mapping[str, Norm] | None) -> None:
        self._part, self._norms, measured = part, norms, _estimated(part)
        histories = part.evolution.histories if part.evolution else {}
        balanced = [each.stored for each in measured if each.defect is not None]
        stored = [name for name in histories if name in balanced]
        self._rates = {name: fd.Function(histories[name].function_space()) for name in stored}
        self._errors = [
            _Errors(part, each, self._rates.get(each.stored or "")) for each in measured
        ]
        self._pace = fd.Constant(0.0)  # one over the time since the start, or zero if steady
        terms = self._as_energies if norms is None else self._in_norms
        integrands = [term for errors in self._errors for term in terms(errors)]
        self._integrals = CellIntegrals(part.geometry, integrands, part.quadrature)

    def __call__(self, elapsed: float) -> list[Squares]:
        """`elapsed` is the time since the run's start, which is zero if it is steady."""
        self._pace.assign(1 / elapsed if elapsed else 0.0)
        if self._rates and (evolution := self._part.evolution):
            for (name, history), now in zip(
                evolution.histories.items(), evolution.amounts(), strict=True
            ):
                if name in self._rates:
                    gain = now.dat.data_ro - history.dat.data_ro
                    self._rates[name].dat.data_wo[:] = gain / float(evolution.step)
        for update in (update for errors in self._errors for update in errors.updates):
            update()
        # A rule with negative weights can give a tiny square the wrong sign.
        by_field = np.split(abs(self._integrals()).T, len(self._errors))
        add_up = self._relative if self._norms is None else self._absolute
        return [add_up(errors, own, elapsed) for errors, own in zip(self._errors, by_field)]  # noqa: B905

    def _as_energies(self, errors: _Errors) -> Sequence[Expr]:
        """The densities of the error and of the solution.

        In time, a field has its stored energy as well as that of its gradient over the time so far.
        So a layer that is too thin to have drained anything asks for no fine mesh.
        """
        measured, modulus = errors.measured, errors.modulus
        storing = 0 if measured.capacity is None else self._pace * measured.capacity
        error = errors.energy + _square(errors.defect) / (modulus / errors.reach**2 + storing)
        size = errors.energy_of(errors.computed) if measured.energy is None else measured.energy
        change = errors.own if measured.start is None else errors.own - measured.start
        across = fd.Constant(self._part.domain.diameter)
        size += (modulus / across**2 + storing) * measured.noise**2 + storing * _square(change)
        return [error + storing * _square(errors.value), size]

    def _relative(self, errors: _Errors, integrals: np.ndarray, elapsed: float) -> Squares:
        domain, (error, size) = self._part.domain, integrals
        # As an energy, and not a power, a size can be compared with those of earlier times.
        span = elapsed if elapsed and errors.measured.capacity is not None else 1.0
        whole = float(total(domain.mesh.comm, size))
        return Squares(domain, span * (error + errors.jumps()), span * whole)

    def _in_norms(self, errors: _Errors) -> Sequence[Expr]:
        """The squares in L2, the powers of the value and the defect, and the stiffness's mean."""
        norm, oscillation = self._norm(errors), _square(errors.reach * errors.defect)
        squares = fd.zero()
        if errors.measured.flux is not None:
            squares += oscillation / errors.modulus**2
        elif norm.flux:
            squares += _square(errors.measured.stiffness * errors.gradient) + oscillation
        if norm.gradient:
            squares += _square(errors.gradient)
        exponents = {"value": norm.value, "defect": norm.divergence or 2}
        powers = [
            _square(getattr(errors, name)) ** (1 if p == 2 else fd.Constant(p / 2))
            for name, p in exponents.items()
        ]
        return [squares, *powers, errors.modulus]

    def _absolute(self, errors: _Errors, integrals: np.ndarray, _: float) -> Squares:
        domain, norm = self._part.domain, self._norm(errors)
        squares, value, defect, stiffness = integrals
        volumes = domain.cell_volumes * domain.geometry.weights(domain.centroids)
        squares = squares + errors.jumps() * volumes / stiffness
        for powers, p in ((value, norm.value), (defect, norm.divergence)):
            # Each cell gets its share of the norm's square.
            if p and (whole := total(domain.mesh.comm, powers)):
                squares = squares + powers * whole ** (2 / p - 1)
        return Squares(domain, squares)

    def _norm(self, errors: _Errors) -> Norm:
        return (self._norms or {}).get(errors.measured.field, Norm())
