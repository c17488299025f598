"""The class that the study of the stress-assisted diffusion paper's projector is written with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd

from threefold.problems.fem.integrals import Lp, norms
from threefold.problems.fem.tensors import row_curl
from threefold.problems.mesh.domain import Domain, domain_of
from threefold.problems.stress_diffusion.projector import projection
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Study, StudyScript, Variant
from threefold.studies.inputs.system_study import Cells, Function, evaluated, sizes_of

from .examples import error_rule
from .published import SYMBOLS, TABLE_6_1


@dataclass(frozen=True, kw_only=True)
class ProjectorStudy(StudyScript):
    """How far the projector Θ of stress-assisted diffusion moves a tensor, relatively, in L^4/3.

    It runs each tensor on each domain, unless `--set domain=NAME` or `--set tensor=N` chooses one.

    Args:
        domains: Name → a pair of `mesh` and `cells`, as a system's study takes them, in 2D.
        potentials: Functions of `x` that each give a vector. The tensors are their curls.
        levels: The default of `--levels`.
        paper: Show the figures of the paper's Table 6.1 beside yours.
    """

    domains: Mapping[str, tuple[Callable[[int], fd.MeshGeometry], Cells]]
    potentials: Sequence[Function]
    levels: int = 5
    paper: bool = False

    def _declared(self) -> Study:
        return self._on(next(iter(self.domains)))

    def _on(self, name: str) -> Study:
        (mesh, cells), numbers = self.domains[name], range(1, len(self.potentials) + 1)
        return Study(
            mesh=lambda size: domain_of(mesh(size)),
            pose=self._pose,
            size=sizes_of(cells),
            levels=self.levels,
            read_parameters=self._read_parameters,
            published=TABLE_6_1 if self.paper else (),
            comparisons=[{"domain": each, "tensor": n} for each in self.domains for n in numbers],
            specialised=lambda variant: self._on(variant.parameters["domain"]),
        )

    def _read_parameters(self, settings: Section) -> dict[str, Any]:
        settings.allow("domain", "tensor")
        if (tensor := settings.integer("tensor", 1, default=1)) > (count := len(self.potentials)):
            raise settings.error("tensor", f"must be at most {count}, not {tensor}")
        domain = settings.choice("domain", self.domains, default=next(iter(self.domains)))
        return {"domain": domain, "tensor": tensor}

    def _pose(self, domain: Domain, variant: Variant) -> Posed:
        chosen, x = variant.parameters["tensor"], fd.SpatialCoordinate(domain.mesh)
        # Weights, so that all the tensors share their kernels.
        weighted = (
            fd.Constant(float(number == chosen)) * evaluated("potentials", each, variant, x=x)
            for number, each in enumerate(self.potentials, start=1)
        )
        tau = row_curl(sum(weighted))
        problem = projection(domain, variant.degree, tau)

        def errors() -> dict[str, float]:
            terms = {
                "miss": [Lp(tau - problem.outputs["pseudostress"], 4 / 3)],
                "size": [Lp(tau, 4 / 3)],
            }
            miss, size = norms(domain.geometry, terms, error_rule(2, variant)).values()
            return {"pseudostress": miss / size}

        return Posed(domain, problem, errors, symbols=SYMBOLS)
