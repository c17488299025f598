"""Estimates of the memory that a solve takes, mesh included. docs/performance.md has the runs."""

from dataclasses import dataclass

from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.facets import facet_dofs


@dataclass(frozen=True)
class MemoryEstimate:
    """The memory that a solve needs, in bytes over all ranks."""

    least: float  # a bound that no measured run went below
    likely: float  # what a compact mesh takes

    @classmethod
    def of(cls, problem: Problem, solver: str) -> "MemoryEstimate":
        """The estimate for one of the named solvers. Collective."""
        unknowns = problem.dimension
        if not problem.hints.hybridisation:
            # Nothing is known of its sparsity.
            return cls(100 * unknowns, 100 * unknowns)
        condensed = condensed_unknowns(problem)
        # The fill of nested dissection. A slender body has far less, so `least` leaves it out.
        fill = condensed ** (4 / 3) if problem.mesh.topological_dimension == 3 else 0
        if solver in ("lu", "schur", "riesz"):
            return cls(
                max(700 * unknowns, 1300 * condensed),
                max(2000 * unknowns, 4000 * condensed) + 150 * fill,
            )
        factors = 75 * fill if solver == "direct" else 0
        return cls(
            max(300 * unknowns, 1300 * condensed), max(750 * unknowns, 3000 * condensed) + factors
        )


def condensed_unknowns(problem: Problem) -> int:
    """The number of global unknowns that are left after hybridising. Collective."""
    count = sum(field.dimension for field in problem.fields.values() if not field.cell_local)
    for part in problem.parts:
        cells = part.mesh.comm.allreduce(part.mesh.cell_set.size)
        for pair in part.pairs:
            inside = pair.space.cell_node_map().arity - facet_dofs(pair.space).size
            on_facets = pair.space.dim() - cells * inside * pair.space.block_size
            count += on_facets - part.unknowns.fields[pair.field].dimension
    return count
