"""Solves the benchmark's footing by Taylor-Hood elements in NGSolve, as the baseline.

The displacement is continuous and of some degree, and the pressure of one less. The steps are ours:
one of backward Euler and then BDF2, each with its sparse Cholesky factorisation.
"""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from . import footing

# It is optional. Without it the benchmark leaves this program out.
with suppress(ImportError):
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured3DMesh

# The pressure's unit, in pascals. The factorisation does not pivot, so it needs even scales.
_UNIT = 1e7


class _Ground:
    """The spaces and the laws of the case with these `tables`."""

    def __init__(self, tables: Mapping[str, Any], mesh: "ng.Mesh", degree: int) -> None:
        sand, clay = tables["material"], tables["region"]["clay"]
        bottom, top = footing.CLAY

        def layered(key: str) -> Any:
            """A value for each cell, so that it is the cell's own where two layers meet."""
            by_cell = ng.GridFunction(ng.L2(mesh, order=0))
            by_cell.Set(ng.IfPos((ng.z - bottom) * (top - ng.z), clay[key], sand[key]))
            return by_cell

        self.shear = layered("young") / (2 + 2 * sand["poisson"])
        self.lame = self.shear * 2 * sand["poisson"] / (1 - 2 * sand["poisson"])
        self.mobility = layered("permeability") / sand["viscosity"]
        self.biot, self.storage = sand["biot"], sand["storage"]
        held = {"x": "back|front|bottom", "y": "left|right|bottom", "z": "bottom"}
        walls = {f"dirichlet{axis}": names for axis, names in held.items()}
        displacements = ng.VectorH1(mesh, order=degree, **walls)
        self.space = displacements * ng.H1(mesh, order=degree - 1, dirichlet="top")

    def content(self, u: Any, p: Any) -> Any:
        return self.storage * _UNIT * p + self.biot * ng.div(u)

    def stress(self, u: Any, p: Any) -> Any:
        mean = self.lame * ng.div(u) - self.biot * _UNIT * p
        return 2 * self.shear * ng.Sym(ng.Grad(u)) + mean * ng.Id(3)

    def flux(self, p: Any) -> Any:
        return -self.mobility * _UNIT * ng.grad(p)

    def inverse(self, delta: float) -> Any:
        """Factorises the matrix of a step whose difference quotient divides by `delta`."""
        (u, p), (v, q) = self.space.TnT()
        # Term by term, since NGSolve's work grows with the pairs of operators in an integrand.
        terms = [
            2 * self.shear * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))),
            (self.lame * ng.div(u) - self.biot * _UNIT * p) * ng.div(v)
            - self.content(u, p) * _UNIT * q,
            delta * self.flux(p) * _UNIT * ng.grad(q),
        ]
        form = ng.BilinearForm(self.space, symmetric=True)
        for term in terms:
            form += term.Compile() * ng.dx
        return form.Assemble().mat.Inverse(self.space.FreeDofs(), inverse="sparsecholesky")

    def imbalance(self, now: Any, history: Any, delta: float, diameter: float) -> float:
        """The worst cell's defect in force or in fluid, beside the largest terms of that law."""
        mesh, (u, p) = self.space.mesh, now.components
        normal, order = ng.specialcf.normal(3), 2 * u.space.globalorder

        def by_cell(integrand: Any, boundary: bool = False) -> np.ndarray:
            measure = ng.dx(element_boundary=boundary, bonus_intorder=order)
            return np.array(ng.Integrate(integrand * measure, mesh, element_wise=True))

        stress, flux, earlier = self.stress(u, p), self.flux(p), self.content(*history.components)
        forces = [by_cell((stress * normal)[axis], True) for axis in range(3)]
        fluid = by_cell(self.content(u, p) - earlier) + delta * by_cell(flux * normal, True)
        stored = ng.Norm(self.storage * _UNIT * p) + self.biot * ng.Norm(ng.Sym(ng.Grad(u)))
        of_fluid = by_cell(stored + ng.Norm(earlier) + delta * ng.Norm(flux) / diameter)
        of_force = by_cell(ng.Norm(stress) / diameter)
        return max(
            np.linalg.norm(forces, axis=0).max() / of_force.max(), abs(fluid).max() / of_fluid.max()
        )


def main(words: Sequence[str]) -> None:
    arguments = footing.arguments_of(words)
    tables = footing.case(arguments.cells)
    low, high = np.array(tables["mesh"]["box"], dtype=float)
    ng.SetNumThreads(1)
    counts = dict(zip(("nx", "ny", "nz"), arguments.cells, strict=True))
    mesh = MakeStructured3DMesh(False, **counts, mapping=lambda *x: tuple(low + (high - low) * x))

    started = time.process_time()
    ground = _Ground(tables, mesh, arguments.degree)
    (u, p), (v, q) = ground.space.TnT()
    storing = ng.BilinearForm((-ground.content(u, p) * _UNIT * q).Compile() * ng.dx).Assemble().mat
    under = ng.IfPos(footing.HALF_WIDTH - ng.x, ng.IfPos(footing.HALF_WIDTH - ng.y, 1, 0), 0)
    load = ng.LinearForm(-footing.LOAD * under * v[2] * ng.ds("top")).Assemble().vec
    now, last, history, kept, kept_history = (ng.GridFunction(ground.space) for _ in range(5))
    at_footing, in_clay = (mesh(*tables["output"]["probes"][name]) for name in ("footing", "clay"))
    readings: dict[str, Any] = {}
    for day in range(1, footing.DAYS + 1):
        if day <= 2:
            delta, inverse = footing.DAY * (1 if day == 1 else 2 / 3), None
            inverse = ground.inverse(delta)
        history.vec.data = now.vec + (day > 1) / 3 * (now.vec - last.vec)
        last.vec.data = now.vec
        now.vec.data = inverse * (load + storing * history.vec).Evaluate()
        if day in footing.READ_ON:
            u, p = now.components
            readings |= footing.figures(day, -u(at_footing)[2], _UNIT * p(in_clay))
        if day == footing.READ_ON[0]:
            kept.vec.data, kept_history.vec.data = now.vec, history.vec
    seconds = time.process_time() - started

    (u, p), points = kept.components, mesh(*footing.SAMPLES.T)
    readings |= {"stress": ground.stress(u, p)(points), "flux": ground.flux(p)(points)}
    diameter = float(np.linalg.norm((high - low) / arguments.cells))
    row = {"dofs": ground.space.ndof, "linear_iterations": 1, "seconds": seconds, "stages": {}}
    row["imbalance"] = ground.imbalance(kept, kept_history, delta, diameter)
    footing.write(arguments.output, "sparsecholesky", row, readings)
