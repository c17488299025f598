"""The presets: each named solver's default tree of PETSc options, from a problem's hints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from threefold.problems.declaration.hints import Block, Hints, block_names, fields_of
from threefold.problems.declaration.problem import Problem
from threefold.problems.support.parallel import anywhere
from threefold.solvers.algebra.system import LinearSystem
from threefold.solvers.hybrid.coarse_spaces import has_linear_coarse_space, is_vector_trace
from threefold.solvers.options.option_tree import SPLIT, OptionTree

# Flexible, so that an inner solver may be given iterations of its own.
_OUTER = {
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-9,
    "ksp_max_it": 300,
    "ksp_gmres_restart": 200,
    # Without it the basis loses its orthogonality before the small fields have converged.
    "ksp_orthogonalization_cgs_refinement_type": "refine_always",
}
_MUMPS = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
# Firedrake's own default solver.
_LU = OptionTree({**_MUMPS, "pc_type": "lu", "mat_mumps_icntl_14": 200})
# Eliminating a multiplier leaves small pivots that are sound. Delaying them would fill the factor.
_LEAST_PIVOT = 1e-12
_PENALISED = OptionTree({**_LU.options, "mat_mumps_cntl_1": _LEAST_PIVOT})
# MUMPS counts the pivots that are negative or zero, which shows whether the block is definite.
_DEFINITE = {**_MUMPS, "pc_type": "cholesky", "mat_mumps_icntl_13": 1, "mat_mumps_icntl_24": 1}
# A block diagonal preconditioner takes many more iterations than a triangular one, but cheap ones.
_MINRES = {"ksp_type": "minres", "ksp_rtol": _OUTER["ksp_rtol"], "ksp_max_it": 2000}
_GMRES = {**_OUTER, **_MINRES, "ksp_type": "gmres", "ksp_pc_side": "right"}
_INNER = {"ksp_type": "gmres", "ksp_rtol": 1e-4, "ksp_max_it": 200, "ksp_gmres_restart": 200}
_EXACT_COMPLEMENT = {
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "selfp",
}
_AMD, _SCOTCH = 0, 3  # MUMPS's numbers for these orderings
# Above this many vertices, by dimension, the coarse level is too costly to factorise.
_LARGEST_COARSE_FACTORISATION = {2: 200_000, 3: 2_500}
_SWEEP = {"ksp_type": "richardson", "ksp_max_it": 1}
_SOR = OptionTree({**_SWEEP, "pc_type": "sor"})
_INCOMPLETE_CHOLESKY = OptionTree({**_SWEEP, "pc_type": "bjacobi", "sub_pc_type": "icc"})
# The smoother under convection. On barycentric meshes ILU(0) is unstable from k = 2, and even
# ILU(1) overshoots unless GMRES keeps it in check. It is reordered because, in the mesh's own
# order, it is weak in 3D and magnifies rounding.
_INCOMPLETE_LU = OptionTree(
    {
        "ksp_type": "gmres",
        "ksp_max_it": 3,
        "pc_type": "bjacobi",
        "sub_pc_type": "ilu",
        "sub_pc_factor_levels": 1,
        "sub_pc_factor_mat_ordering_type": "rcm",
    }
)
_CELL_BY_CELL = OptionTree({"ksp_type": "preonly", "pc_type": "pbjacobi"})
_BOOMERAMG = OptionTree(
    {
        "ksp_type": "preonly",
        "pc_type": "hypre",
        # These keep the coarse operators sparse in 3D.
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
    }
)
# Smoothed aggregation on the rigid motions. This level is small, so more cycles cost little, and a
# nearly incompressible material needs them.
_TO_A_TOLERANCE = {"ksp_type": "fgmres", "ksp_rtol": 0.1, "ksp_max_it": 8}
_FIXED_CYCLES = {"ksp_type": "richardson", "ksp_norm_type": "none", "ksp_rtol": 0, "ksp_max_it": 4}
_GAMG = {
    **_TO_A_TOLERANCE,
    "pc_type": "gamg",
    # Slender bodies bend too easily for large aggregates, so stop coarsening early.
    "pc_gamg_coarse_eq_limit": 4000,
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
    # An aggregate of one or two vertices cannot tell all rigid motions apart.
    "mg_coarse_mat_mumps_icntl_24": 1,
}


def lu(system: LinearSystem) -> OptionTree:
    """The preset that factorises the whole mixed system."""
    return _LU


def schur(system: LinearSystem) -> OptionTree:
    """The preset of nested Schur complements on the mixed system.

    Cell-local blocks are condensed exactly, and what is left of each branch is factorised.
    """
    problem = system.problem
    if problem.hints.pivoting:
        return _as_outer(_pivoting_schur(problem.hints))
    levels = problem.hints.levels
    return _as_outer(_split(levels, problem.is_cell_local, lambda _: _unpivoted(system)))


def _pivoting_schur(hints: Hints) -> OptionTree:
    """The tree of `schur` for blocks that may be indefinite.

    Only the fields in the hint `diagonal` are inverted cell by cell.
    """
    given = hints.preconditioner.fields if hints.preconditioner else []
    approximated = {*hints.approximated, *given}

    def is_diagonal(names: Sequence[str]) -> bool:
        return set(names) <= set(hints.diagonal)

    def with_inner_iterations(tree: OptionTree) -> OptionTree:
        """Iterates on each complement that can only be guessed from the first block's diagonal."""
        if not tree.inner:
            return tree
        inner = {name: with_inner_iterations(each) for name, each in tree.inner.items()}
        (_, eliminated), (second, complement) = inner.items()
        if is_diagonal(eliminated.fields) or not approximated.isdisjoint(complement.fields):
            return replace(tree, inner=inner)
        # Whatever iterates inside it changes from one application to the next.
        method = (
            {**_INNER, "ksp_type": "fgmres"} if eliminated.inner or complement.inner else _INNER
        )
        inner[second] = replace(complement, options={**complement.options, **method})
        return replace(tree, options={**tree.options, **_EXACT_COMPLEMENT}, inner=inner)

    factorisation = _PENALISED if hints.diagonal else _LU
    return with_inner_iterations(_split(hints.levels, is_diagonal, lambda _: factorisation))


def riesz(system: LinearSystem) -> OptionTree:
    """The preset that factorises each diagonal block of the problem's own preconditioner."""
    given, symmetry = system.problem.hints.preconditioner, system.symmetry
    assert given

    def factorisation(names: Sequence[str]) -> OptionTree:
        options = _DEFINITE if symmetry.unsymmetric.isdisjoint(names) else _LU.options
        return OptionTree(options, fields=tuple(names))

    tree = factorisation(given.fields)
    if len(given.blocks) > 1:
        names = block_names(given.blocks)
        inner = {f"{SPLIT}{name}_": factorisation(block) for name, block in names.items()}
        additive = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"}
        tree = OptionTree(additive, inner, tree.fields)
    return replace(tree, options={**tree.options, **(_MINRES if symmetry.whole else _GMRES)})


def direct(system: LinearSystem) -> OptionTree:
    """The preset that factorises the hybridised system."""
    return _as_outer(_unpivoted(system))


def iterative(system: LinearSystem) -> OptionTree:
    """The preset that splits the hybridised system, with two-level multigrid on the traces."""
    problem, traces = system.problem, system.problem.hints.hybridised

    def multigrid(names: Sequence[str]) -> OptionTree:
        if names[0] in traces.factorised:
            return _LU
        smoother, coarse = _SOR, _BOOMERAMG
        if has_linear_coarse_space(problem, names):
            coarse = _elastic_coarse(system) if is_vector_trace(problem, names) else coarse
            sor = OptionTree({**_SOR.options, "ksp_max_it": _smoothing_sweeps(problem)})
            # ICC copes with jumps in stiffness, but is unstable with a continuous rotation.
            smoother = _incomplete_cholesky(problem, names[0]) if len(names) == 1 else sor
            if traces.unsymmetric_blocks or not system.symmetry.unsymmetric.isdisjoint(names):
                smoother = _INCOMPLETE_LU
        options = {"ksp_type": "preonly", "pc_type": "mg", "pc_mg_levels": 2, "pc_use_amat": 0}
        # The fill of ILU(1) follows the lines by itself, and does worse without their rows.
        by_lines = smoother is not _INCOMPLETE_LU and anywhere(system.comm, system.lines(names))
        smoother = _overlapping(smoother) if system.comm.size > 1 else smoother
        levels = {"mg_levels_": smoother, "mg_coarse_": coarse}
        if by_lines:
            factorisation = _unpivoted(system).options.items()
            levels["mg_lines_"] = OptionTree({k: v for k, v in factorisation if k != "ksp_type"})
        return OptionTree(options, levels)

    return _as_outer(_split(traces.levels, traces.is_cell_local, multigrid))


def for_outer_method(preset: OptionTree, method: str | None) -> OptionTree:
    """A preset for the outer Krylov `method` that a user has chosen, if any.

    Unless that is flexible, the coarse solves must be the same operator every time.
    """
    if method in (None, "fgmres", "gcr", "fcg"):
        return preset
    fixed = _FIXED_CYCLES if preset.options.get("pc_type") == "gamg" else {}
    inner = {name: for_outer_method(each, method) for name, each in preset.inner.items()}
    return replace(preset, options={**preset.options, **fixed}, inner=inner)


def _incomplete_cholesky(problem: Problem, trace: str) -> OptionTree:
    """ICC(0), or ICC(1) for the traces of BDFM, with which ICC(0) takes four times as long."""
    spaces = [pair.space for pair in problem.parts[0].pairs if pair.trace == trace]
    if all(each.ufl_element().family() != "Brezzi-Douglas-Fortin-Marini" for each in spaces):
        return _INCOMPLETE_CHOLESKY
    return OptionTree({**_INCOMPLETE_CHOLESKY.options, "sub_pc_factor_levels": 1})


def _overlapping(smoother: OptionTree) -> OptionTree:
    """The smoother with a layer of each rank's neighbours. Without it, sweeps can diverge there."""
    return OptionTree({"sub_pc_type": "sor", **smoother.options, "pc_type": "asm"})


def _unpivoted(system: LinearSystem) -> OptionTree:
    """A factorisation without pivoting, which definite and quasi-definite matrices allow.

    If the matrix may be neither, it puts off only the pivots that are no more than rounding.
    """
    problem, symmetric = system.problem, system.symmetry.whole
    ordering = _AMD if problem.mesh.topological_dimension == 2 else _SCOTCH
    threshold = _LEAST_PIVOT if problem.hints.pivoting else 0
    options = {"mat_mumps_cntl_1": threshold, "mat_mumps_icntl_7": ordering}
    if not symmetric:
        # The matrix is scaled already, and its diagonal is where it should be.
        options |= {"mat_mumps_icntl_6": 0, "mat_mumps_icntl_8": 0}
    return OptionTree({**_MUMPS, "pc_type": "cholesky" if symmetric else "lu", **options})


def _elastic_coarse(system: LinearSystem) -> OptionTree:
    """The solver on a vector trace's coarse level: a factorisation if small, or else GAMG."""
    problem = system.problem
    vertices = problem.mesh.comm.allreduce(len(problem.mesh.coordinates.dat.data_ro))
    if vertices <= _LARGEST_COARSE_FACTORISATION[problem.mesh.topological_dimension]:
        return _unpivoted(system)
    factorisation = "cholesky" if system.symmetry.whole else "lu"
    # Large aggregates are quicker to set up and apply, but Biot's harder materials need small ones.
    mode = problem.hints.hybridised.stiff_mode
    aggressive = int(bool(mode and mode.incompressible))
    return OptionTree(
        {**_GAMG, "pc_gamg_aggressive_coarsening": aggressive, "mg_coarse_pc_type": factorisation}
    )


def _smoothing_sweeps(problem: Problem) -> int:
    """The number of sweeps. An incompressible material's cells are left stiffer, and need two."""
    mode = problem.hints.hybridised.stiff_mode
    return 2 if mode and mode.incompressible else 1


def _as_outer(preset: OptionTree) -> OptionTree:
    """Gives a tree the outer Krylov method and its tolerances."""
    return replace(preset, options={**preset.options, **_OUTER})


def _split(
    block: Block,
    is_cell_local: Callable[[Sequence[str]], bool],
    leaf: Callable[[Sequence[str]], OptionTree],
) -> OptionTree:
    """The tree of Schur fieldsplits for a block's levels.

    A block that is not split further is inverted cell by cell if it `is_cell_local`, and otherwise
    gets the solver that `leaf` gives for its fields.
    """
    if not isinstance(block, Mapping):
        return replace(_CELL_BY_CELL if is_cell_local(block) else leaf(block), fields=tuple(block))
    (first_name, first), (second_name, second) = block.items()
    eliminated, complement = (_split(each, is_cell_local, leaf) for each in (first, second))
    if is_cell_local(fields_of(first)):
        # The first block is block diagonal, so the Schur complement is sparse and formed exactly.
        factorisation, approximation = "full", "selfp"
        inverse = {"mat_schur_complement_ainv_type": "blockdiag"}
        complement = replace(complement, options={**complement.options, **inverse})
    else:
        # The second block of the preconditioning matrix stands in for the Schur complement.
        factorisation, approximation = "upper", "a11"
    options = {
        "ksp_type": "preonly",
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": factorisation,
        "pc_fieldsplit_schur_precondition": approximation,
    }
    inner = {f"fieldsplit_{first_name}_": eliminated, f"fieldsplit_{second_name}_": complement}
    return OptionTree(options, inner, tuple(fields_of(block)))
