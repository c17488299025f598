"""A user's study that gives every argument of ConvergenceStudy and VariationalProblem."""

import firedrake as fd
from firedrake import div, dot, dx

from threefold.problems import VariationalProblem
from threefold.studies import ConvergenceStudy


def seepage(mesh, degree, mobility, norm):
    """Mixed Poisson in a sealed square, where the pressure is free by a constant."""
    space = fd.FunctionSpace(mesh, "RT", degree + 1) * fd.FunctionSpace(mesh, "DG", degree)
    solution = fd.Function(space)
    (u, p), (v, q) = fd.TrialFunctions(space), fd.TestFunctions(space)
    x, _ = fd.SpatialCoordinate(mesh)
    pressure = 3 * x**2 - 2 * x**3 - 0.5
    flux = -mobility * fd.grad(pressure)
    return VariationalProblem(
        (dot(u, v) / mobility - p * div(v) - q * div(u)) * dx == -div(flux) * q * dx,
        solution,
        ["flux", "pressure"],
        bcs=fd.DirichletBC(space.sub(0), fd.Constant([0, 0]), "on_boundary"),
        exact={"flux": flux, "pressure": pressure},
        quantities={"moment": x * fd.split(solution)[1] * dx},
        norms={"flux": norm, "pressure": lambda a, b: 4 * a * b * dx},
        multipliers=["pressure"],
        free_mode={"pressure": 1},
        schur_approximation=mobility * p * q * dx,
    )


STUDY = ConvergenceStudy(
    mesh=lambda cells: fd.UnitSquareMesh(cells, cells),
    problem=seepage,
    parameters={"mobility": 2.0, "norm": "L2"},
    degree=1,
    cells=2,
    levels=2,
)
