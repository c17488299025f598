"""Problems as a user would write them. Each solution lies in its discrete space."""

import firedrake as fd
from firedrake import div, dot, dx, grad, inner

from threefold.problems import VariationalProblem


def stokes(cells=4, degrees=(2, 1), real=False, viscosity=1.0, convection=False, mass=0):
    """Poiseuille's flow, with the velocity given on the whole boundary."""
    mesh = fd.UnitSquareMesh(cells, cells)
    velocities = fd.VectorFunctionSpace(mesh, "CG", degrees[0])
    spaces = [velocities, fd.FunctionSpace(mesh, "CG" if degrees[1] else "DG", degrees[1])]
    space = fd.MixedFunctionSpace(spaces + [fd.FunctionSpace(mesh, "R", 0)] * real)
    solution, (x, y), nu = fd.Function(space), fd.SpatialCoordinate(mesh), fd.Constant(viscosity)
    (u, p, *multiplier), (v, q, *test) = fd.split(solution), fd.TestFunctions(space)
    form = (nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    if real:
        form += (multiplier[0] * q + (p - 3 * nu) * test[0]) * dx
    if convection:
        form += dot(grad(u) * u, v) * dx
    exact = {"velocity": fd.as_vector([y * (1 - y), 0]), "pressure": nu * (1 - 2 * x + 3 * real)}
    return VariationalProblem(
        form == 0,
        solution,
        ["velocity", "pressure", "mean"][: len(space)],
        bcs=fd.DirichletBC(space.sub(0), exact["velocity"], "on_boundary"),
        exact=exact,
        schur_approximation=fd.Constant(mass) * p * q / nu * dx if mass else None,
    )


def darcy(cells=4, sealed=False, source=0.0, real=False):
    """Uniform flow, by a == L. The pressure's cell means are exact."""
    mesh = fd.UnitSquareMesh(cells, cells)
    spaces = [fd.FunctionSpace(mesh, "RT", 1), fd.FunctionSpace(mesh, "DG", 0)]
    space = fd.MixedFunctionSpace(spaces + [fd.FunctionSpace(mesh, "R", 0)] * real)
    (u, p, *multiplier), (v, q, *test) = fd.TrialFunctions(space), fd.TestFunctions(space)
    flux, pressure = fd.Constant([1.0, 0.0]), 0.5 - fd.SpatialCoordinate(mesh)[0]
    left = (dot(u, v) - p * div(v) - q * div(u)) * dx
    if real:
        left += (multiplier[0] * q + p * test[0]) * dx
    right = -fd.Constant(source) * q * dx - pressure * dot(v, fd.FacetNormal(mesh)) * fd.ds
    return VariationalProblem(
        left == right,
        fd.Function(space),
        ["flux", "pressure", "mean"][: len(space)],
        bcs=[fd.DirichletBC(space.sub(0), flux, "on_boundary")] if sealed else None,
        exact={"flux": flux, "pressure": fd.Function(spaces[1]).interpolate(pressure)},
    )


def poisson(mesh):
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v, x = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)[0]
    bc = fd.DirichletBC(space, x, "on_boundary")
    return VariationalProblem(dot(grad(u), grad(v)) * dx, u, "u", bcs=bc, exact={"u": x})
