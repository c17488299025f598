"""Steps a solid with two fluid networks in 3D, with one of our solvers or with plain Firedrake.

It is a program for `threefold bench`, and writes the time of each step to a results.json.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
from firedrake import div, dot, dx, inner, tr

from threefold.problems import VariationalProblem
from threefold.solvers import Solver
from threefold.solvers.storage.files import write_json
from threefold.studies.results import records
from threefold.studies.runs.run import peak_megabytes

from .retyped_biot import skew_tensor

_STEP = 0.1


def networks(mesh: fd.MeshGeometry) -> dict[str, Any]:
    """The arguments of the problem: a block under its own weight, held and sealed at its base."""
    vectors = fd.VectorFunctionSpace(mesh, "DG", 0)
    fluxes, pressures = fd.FunctionSpace(mesh, "RT", 1), fd.FunctionSpace(mesh, "DG", 0)
    stresses = fd.VectorFunctionSpace(mesh, "BDM", 1)
    space = stresses * vectors * vectors * fluxes * fluxes * pressures * pressures
    solution, base, sides = fd.Function(space), 5, (1, 2, 3, 4, 6)
    sigma, u, gamma, w1, w2, p1, p2 = fd.split(solution)
    tau, v, delta, z1, z2, q1, q2 = fd.TestFunctions(space)
    lame, mu, alpha, c0, exchange, k1, k2 = map(fd.Constant, (10, 1, 0.5, 0.01, 1, 1, 0.01))
    effective = sigma + alpha * (p1 + p2) * fd.Identity(3)
    strain = (effective - lame / (2 * mu + 3 * lame) * tr(effective) * fd.Identity(3)) / (2 * mu)
    form = inner(strain + skew_tensor(gamma), tau) + inner(sigma, skew_tensor(delta))
    form += dot(u, div(tau)) + dot(div(sigma) + fd.Constant([0, 0, -1]), v)
    form += exchange * (p1 - p2) * (q1 - q2)
    for w, z, p, q, mobility in ((w1, z1, p1, q1, k1), (w2, z2, p2, q2, k2)):
        form += dot(w, z) / mobility - p * div(z) + div(w) * q
    bcs = [fd.DirichletBC(space.sub(0), 0, sides)]
    return {
        "equation": form * dx,
        "solution": solution,
        "fields": ["stress", "u", "rotation", "flux1", "flux2", "p1", "p2"],
        "bcs": bcs + [fd.DirichletBC(space.sub(index), 0, base) for index in (3, 4)],
        "stored": (c0 * (p1 * q1 + p2 * q2) + alpha * tr(strain) * (q1 + q2)) * dx,
        "hybridize": ["stress", "flux1", "flux2"],
    }


def plain_steps(problem: dict[str, Any], count: int) -> Iterator[dict[str, Any]]:
    """Backward Euler with Firedrake's default solver, which factorises once with MUMPS."""
    solution, stored = problem["solution"], problem["stored"]
    before, step = fd.Function(solution.function_space()), fd.Constant(_STEP)
    form = 1 / step * (stored - fd.replace(stored, {solution: before})) + problem["equation"]
    form = fd.replace(form, {solution: fd.TrialFunction(solution.function_space())})
    linear = fd.LinearVariationalProblem(
        fd.lhs(form), fd.rhs(form), solution, problem["bcs"], constant_jacobian=True
    )
    solver = fd.LinearVariationalSolver(linear)
    for _ in range(count):
        before.assign(solution)
        solver.solve()
        yield {"dofs": solution.function_space().dim(), "linear_iterations": 1}


def main(words: Sequence[str]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--solver")
    parser.add_argument("--cells", type=int)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--output", type=Path)
    arguments = parser.parse_args(words)
    mesh = fd.UnitCubeMesh(*[arguments.cells] * 3)
    rows: list[dict[str, Any]] = []
    started, problem = time.perf_counter(), networks(mesh)
    if arguments.solver == "firedrake":
        steps = plain_steps(problem, arguments.steps)
    else:
        solver = Solver(VariationalProblem(**problem), arguments.solver)
        steps = solver.steps(arguments.steps * _STEP, _STEP, "backward-euler")
    for step in steps:
        costs = {"seconds": time.perf_counter() - started, "peak_mb": peak_megabytes(mesh.comm)}
        rows.append(step | costs | {"stages": {}})
        started = time.perf_counter()
    arguments.output.mkdir()
    write_json(arguments.output / records.FILE, {"solver": arguments.solver, "rows": rows})
