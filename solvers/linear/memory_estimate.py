"""Estimates of the memory that a solve takes, mesh included. docs/performance.md has the runs."""

from dataclasses import dataclass

from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.facets import facet_dofs


@dataclass(frozen=True)
class MemoryEstimate:
    """In bytes, over all ranks."""

    least: float  # below every run measured
    likely: float  # on a compact mesh

    @classmethod
    def of(cls, problem: Problem, solver: str) -> "MemoryEstimate":
        unknowns = problem.dimension
        if not problem.hints.hybridisation:
            # Nothing is known of its sparsity.
            return cls(100 * unknowns, 100 * unknowns)
        shared = shared_unknowns(problem)
        # Nested dissection's fill. A slender body has far less, so it is no part of the least.
        fill = shared ** (4 / 3) if problem.mesh.topological_dimension == 3 else 0
        if solver in ("lu", "schur"):
            return cls(
                max(700 * unknowns, 1300 * shared), max(2000 * unknowns, 4000 * shared) + 150 * fill
            )
        factors = 75 * fill if solver == "direct" else 0
        return cls(max(300 * unknowns, 1300 * shared), max(750 * unknowns, 3000 * shared) + factors)


def shared_unknowns(problem: Problem) -> int:
    """Those that hybridising leaves."""
    count = sum(field.dimension for field in problem.fields.values() if not field.cell_local)
    for part in problem.parts:
        cells = part.mesh.comm.allreduce(part.mesh.cell_set.size)
        for pair in part.pairs:
            inside = pair.space.cell_node_map().arity - facet_dofs(pair.space).size
            on_facets = pair.space.dim() - cells * inside * pair.space.block_size
            count += on_facets - part.unknowns.fields[pair.field].dimension
    return count
