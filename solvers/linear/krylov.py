"""Builds PETSc's KSP for a linear system and a preset, and reports its failures."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from firedrake.petsc import PETSc

from threefold.problems.support.errors import InputError
from threefold.solvers.algebra.matrices import assembled, index_set, shell, vector_like
from threefold.solvers.algebra.system import LinearSystem
from threefold.solvers.options.option_tree import OptionTree
from threefold.solvers.options.prefixes import split_name, with_prefixes
from threefold.solvers.options.user_options import UserOptions
from threefold.solvers.support.errors import SolveError
from threefold.solvers.support.stages import Stages

from .advice import Advice
from .convergence import EveryFieldConverged, ForcingTerm, unsolved_fraction
from .deflation import Deflation, response_of_block
from .inertia import add_inertia
from .multigrid import add_coarse_level, smooth_by_lines
from .petsc_errors import explained
from .presets import for_outer_method
from .python_preconditioners import give_empty_dm, refuse_firedrakes_classes, set_up_users_class
from .shared_multipliers import SharedMultipliers

_log = logging.getLogger("threefold")

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
# MUMPS's errors for too small a workspace, and the percentages of extra space to try.
MUMPS_WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
_MUMPS_WORKSPACES = (400, 2000, 10000)
_MUMPS_MEMORY_ERRORS = (-5, -7, -13, -19)
_MUMPS_INERTIA = (12, 28)  # where it reports its numbers of negative and of zero pivots
# This many iterations cost about as much as a new factorisation.
_MOST_ITERATIONS_WITH_OLD_FACTORS = 6
# The smoothers that need help on flat cells. Any other is the user's choice, and is left as it is.
_POINTWISE = ("sor", "bjacobi", "asm")
# The KSP may have a shell for its operator and a deflated right-hand side. So these options are
# hidden from it, and the system itself is viewed.
_VIEWS = ("ksp_view_mat", "ksp_view_pmat", "ksp_view_rhs", "ksp_view_solution")


class Krylov:
    """An outer KSP, whose options start with `prefix`. All is collective.

    `tried` names the solvers that have failed on this problem, and last the one that this is for.
    `tree` is the `preset` with its prefixes, less what the user's `options` have replaced.
    """

    def __init__(
        self,
        system: LinearSystem,
        tried: Sequence[str],
        preset: OptionTree,
        options: UserOptions,
        stages: Stages,
        prefix: str = "",
    ) -> None:
        self._system, self._options, self._stages = system, options, stages
        method = options.chosen(with_prefixes(preset, prefix), prefix + "ksp_type")
        self.tree = options.resolve(with_prefixes(for_outer_method(preset, method), prefix))
        self._prefix, self.symmetry = prefix, system.symmetry  # for which the preset was made
        self._preset = self.tree.inner[prefix] if prefix else self.tree
        refuse_firedrakes_classes(options, self.tree, system.comm)
        in_effect = {**self.tree.flattened(), **options.real(self.tree)}
        own = {
            name[len(prefix) :].lower(): value
            for name, value in in_effect.items()
            if name.startswith(prefix)
        }
        self._advice = Advice(system.problem, tried, prefix, own)
        self._outdated = False  # whether the preconditioner is of an earlier matrix
        self._test = EveryFieldConverged(system, factorised=not self._preset.inner and system.exact)
        self._user_set_tolerance = options.chosen(self.tree, prefix + "ksp_rtol") is not None
        self._forced: dict[str, str | None] = {prefix + name: None for name in _VIEWS}
        self._views = [name for name in _VIEWS if name in own]
        self._ksp: PETSc.KSP | None = None
        self._deflation: Deflation | None = None
        self._shared: SharedMultipliers | None = None
        self._preconditioners: list[PETSc.PC] = []

    def solve(self, rhs: PETSc.Vec, forcing: ForcingTerm) -> tuple[PETSc.Vec, int]:
        """Returns the solution and the number of outer iterations, or raises SolveError.

        A tolerance that the user has set wins over the forcing term's. If the Jacobian has settled,
        the last matrix's factors are tried first, for a few iterations.
        """
        self._test.forcing_tolerance = 0.0 if self._user_set_tolerance else forcing.tolerance
        self._view("ksp_view_mat", self._system.operator)
        self._view("ksp_view_pmat", self._system.preconditioning)
        self._view("ksp_view_rhs", rhs)
        solved = None
        if (
            forcing.jacobian_settled
            and self._outdated
            and self._ksp
            and self._ksp.getType() == "fgmres"
        ):
            with suppress(SolveError):
                solved = self._solve(rhs, old_factors=True)
        solution, iterations = solved or self._solve(rhs, old_factors=False)
        self._view("ksp_view_solution", solution)
        return solution, iterations

    @contextmanager
    def _in_petsc(self, forced: Mapping[str, str | None]) -> Iterator[None]:
        """Puts the options in PETSc's database for the while, and translates PETSc's errors."""
        with self._options.applied(self.tree, forced), explained(self._system.comm, self._advice):
            yield

    def _view(self, option: str, array: PETSc.Mat | PETSc.Vec) -> None:
        if option in self._views:
            with self._in_petsc({}), assembled(array) as explicit:
                explicit.viewFromOptions(f"-{self._prefix}{option}")

    def _solve(self, rhs: PETSc.Vec, old_factors: bool) -> tuple[PETSc.Vec, int]:
        """Sets up if need be, and solves. It starts again if MUMPS runs out of workspace."""
        self._test.most_iterations = _MOST_ITERATIONS_WITH_OLD_FACTORS if old_factors else np.inf
        solution = rhs.duplicate()
        for workspace in (*_MUMPS_WORKSPACES, None):
            with self._in_petsc(self._forced):
                with self._stages("setup"):
                    ksp = self._ksp = self._ksp or self._build()
                    if self._outdated:
                        ksp.getPC().setReusePreconditioner(old_factors)
                        ksp.setOperators(self._system.operator, self._system.preconditioning)
                        ksp.setUp()
                        self._outdated = old_factors
                with self._stages("solve"):
                    solution.zeroEntries()
                    projected = rhs.copy()
                    if self._deflation:
                        self._deflation.project(projected)
                    self._iterate(ksp, projected, solution)
            short_of_workspace = list(self._short_of_workspace())
            if not short_of_workspace or workspace is None:
                break
            _log.info("MUMPS ran out of workspace; trying again with %d%% extra", workspace)
            self._forced |= {
                prefix + "mat_mumps_icntl_14": str(workspace) for prefix in short_of_workspace
            }
            self.destroy()
        self._check(ksp)
        projected.destroy()
        if self._deflation:
            self._deflation.complete(solution, rhs)
        return solution, ksp.getIterationNumber()

    def _iterate(self, ksp: PETSc.KSP, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        try:
            ksp.solve(rhs, solution)
        except PETSc.Error:
            # PETSc has stopped in mid-operation, and freeing a fieldsplit in that state can crash.
            ksp.incRef()
            self._ksp, self._preconditioners, self._outdated = None, [], False
            raise

    def matrices_changed(self) -> None:
        """Notes new matrices. A single factorisation keeps its analysis; a tree is rebuilt."""
        if self._preset.inner or not self._system.exact:
            self.destroy()
        self._outdated = self._ksp is not None

    def destroy(self) -> None:
        """Frees the preconditioner now; in parallel, Python's collector would put that off."""
        for solver in (*reversed(self._preconditioners), self._ksp):
            if solver is not None:
                solver.destroy()
        self._ksp, self._preconditioners, self._outdated = None, [], False
        self._shared = None

    def _build(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._system.comm)
        ksp.setOperators(self._system.operator, self._system.preconditioning)
        ksp.setOptionsPrefix(self._prefix or None)
        ksp.setConvergenceTest(self._test)
        ksp.setFromOptions()
        self._deflation = self._shared = None
        self._set_up(ksp, self._preset)
        self._deflate(ksp)
        if self._shared:
            wrapper = PETSc.PC().createPython(self._shared, self._system.comm)
            wrapper.setOperators(*ksp.getOperators())
            ksp.setPC(wrapper)
        return ksp

    def _deflate(self, ksp: PETSc.KSP) -> None:
        """Gives the KSP a deflated operator, if the system has a nearly singular mode."""
        if ksp.getPC().getType() != "fieldsplit" or (rhs := self._system.near_null_rhs()) is None:
            return
        _, second = self._preset.inner.values()
        rows, mode = self._system.rows(second.fields), np.zeros_like(rhs)
        mode[rows] = response_of_block(ksp.getPC().getFieldSplitSubKSP()[1].getPC(), rhs[rows])
        self._deflation = Deflation(self._system.operator, vector_like(self._system.operator, mode))
        ksp.setOperators(
            shell(self._system.operator, self._deflation), self._system.preconditioning
        )

    def _set_up(self, ksp: PETSc.KSP, preset: OptionTree) -> None:
        """Sets up a KSP and those inside it, with what options cannot give, such as the splits."""
        pc = ksp.getPC()
        self._preconditioners.append(pc)
        if preset.inner and pc.getType() == "fieldsplit":
            with _inner_prefixes_from(pc, preset.inner_start):
                self._name_splits(pc, preset)
                pc.setUp()
            if preset is self._preset:
                self._share_multipliers(pc)
            for inner, split in zip(pc.getFieldSplitSubKSP(), preset.inner.values(), strict=True):
                self._set_up(inner, split)
        elif preset.inner and pc.getType() == "mg":
            self._set_up_multigrid(pc, preset)
        elif pc.getType() == "python":
            set_up_users_class(pc)
        elif pc.getType() == "gamg" and (motions := self._system.rigid_motions(preset.fields)):
            pc.getOperators()[1].setNearNullSpace(motions)
        pc.setUp()
        self._refuse_indefinite(pc, preset)
        if pc.getType() == "pbjacobi" and (
            matrix := self._system.inertial_laplacian(preset.fields)
        ):
            self._preconditioners.append(add_inertia(ksp, matrix))

    def _share_multipliers(self, split: PETSc.PC) -> None:
        """Improves the outer split where it couples two meshes, unless the user has changed it."""
        names = ("pc_fieldsplit_type", "pc_fieldsplit_schur_fact_type")
        changed = any(self._options.chosen(self.tree, self._prefix + name) for name in names)
        if not changed and (lumped := self._system.lumped_schur_term()) is not None:
            first = self._system.rows(next(iter(self._preset.inner.values())).fields)
            self._shared = SharedMultipliers(self._system, lumped, split, first)

    def _set_up_multigrid(self, pc: PETSc.PC, preset: OptionTree) -> None:
        add_coarse_level(pc, self._system.coarse_space(preset.fields))
        self._preconditioners.append(pc.getMGCoarseSolve().getPC())
        for level, name in enumerate(("mg_coarse_", "mg_levels_")):
            if preset.inner[name].options["pc_type"] == "python":
                give_empty_dm(pc.getMGSmoother(level).getPC())
        pc.setUp()
        if "mg_lines_" in preset.inner and pc.getMGSmoother(1).getPC().getType() in _POINTWISE:
            self._preconditioners.append(smooth_by_lines(pc, self._system.lines(preset.fields)))

    def _refuse_indefinite(self, pc: PETSc.PC, preset: OptionTree) -> None:
        """Checks the inertia of a factorisation whose preset counts its zero pivots."""
        counted = "mat_mumps_icntl_24" in preset.options and pc.getType() == "cholesky"
        if counted and pc.getFactorSolverType() == "mumps":
            negative, zero = map(pc.getFactorMatrix().getMumpsInfog, _MUMPS_INERTIA)
            if negative or zero:
                raise InputError(
                    f"preconditioner: its block of {' and '.join(preset.fields)} is not positive "
                    f"definite; of its eigenvalues, {negative} are negative and {zero} are zero"
                )

    def _name_splits(self, pc: PETSc.PC, preset: OptionTree) -> None:
        """Gives a fieldsplit the name and the rows of each of its splits."""
        start = self._system.rows(preset.fields).start
        for key, split in preset.inner.items():
            rows = self._system.rows(split.fields)
            indices = index_set(pc.getOperators()[1], range(rows.start - start, rows.stop - start))
            if size := self._system.cell_block_size(split.fields):
                indices.setBlockSize(size)
            pc.setFieldSplitIS((split_name(key), indices))

    def _mumps_errors(self) -> Iterator[tuple[str, int]]:
        """Yields the prefix and the error code of each MUMPS factorisation that has failed."""
        for pc in self._preconditioners:
            factorises = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
            if factorises and (code := pc.getFactorMatrix().getMumpsInfog(1)) < 0:
                yield pc.getOptionsPrefix() or "", code

    def _short_of_workspace(self) -> Iterator[str]:
        """The prefixes of the factorisations that have run out of workspace."""
        return (prefix for prefix, code in self._mumps_errors() if code in MUMPS_WORKSPACE_ERRORS)

    def _check(self, ksp: PETSc.KSP) -> None:
        """Raises SolveError if the KSP has diverged, or its true residual is too large."""
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        if reason < 0:
            name = _REASONS[reason]
            codes = [code for _, code in self._mumps_errors()]
            advice = self._advice.on_divergence(name)
            if not set(codes).isdisjoint(_MUMPS_MEMORY_ERRORS):
                advice = f"MUMPS ran out of memory; {self._advice.on_memory()}"
            mumps = "".join(f", MUMPS error {code}" for code in codes)
            raise SolveError(
                f"the linear solve failed after {iterations} iterations ({name}{mumps}); {advice}"
            )
        if (fraction := unsolved_fraction(ksp, self._test.forcing_tolerance)) is not None:
            raise SolveError(
                f"the linear solve ended with {_REASONS[reason]}, but its true relative residual "
                f"is {fraction:.1e}; {self._advice.on_false_convergence()}"
            )


@contextmanager
def _inner_prefixes_from(pc: PETSc.PC, start: str | None) -> Iterator[None]:
    """Makes the prefixes of the splits that are set up meanwhile begin with `start`, if given.

    A fieldsplit makes its splits' prefixes from its own, so its own is changed for that while.
    """
    own = pc.getOptionsPrefix()
    pc.setOptionsPrefix(own if start is None else start or None)
    yield
    pc.setOptionsPrefix(own)
