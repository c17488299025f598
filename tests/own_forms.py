"""The manual's scripts, and a comparison of every solver with plain Firedrake on their forms.

As a program it makes the comparisons that it is given, on any number of ranks.
"""

import re
import sys
from pathlib import Path
from unittest import mock

if __name__ == "__main__":
    WORDS, sys.argv[1:] = sys.argv[1:], []

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx

from threefold.problems import VariationalProblem
from threefold.solvers import Solver

DOCS = Path(__file__).parents[1] / "docs"
SCRIPTS = {
    re.match(r'"""(\w+)\.py', code)[1]: code
    for code in re.findall(r"```python\n(.*?)```", (DOCS / "examples.md").read_text(), re.DOTALL)
}
SCRIPTS["brinkman"] = re.search(
    r"```python\n(.*?)```", (DOCS / "own-problem.md").read_text(), re.DOTALL
)[1]
SOLVERS = ["lu", "schur", "riesz", "direct", "iterative"]
STEP, STEPS = 0.1, 3


def poisson(cells=4, mesh=None):
    """Mixed Poisson with a reaction, a given flux, a Robin side and a given pressure."""
    mesh = mesh or fd.UnitSquareMesh(cells, cells)
    space = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    solution, x, n = fd.Function(space), fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    (u, p), (v, q) = fd.split(solution), fd.TestFunctions(space)
    form = (dot(u, v) - p * div(v) + (div(u) + p - x[0]) * q) * dx
    form += 2 * dot(u, n) * dot(v, n) * fd.ds(2) + x[0] * dot(v, n) * fd.ds(3)
    return {
        "equation": form,
        "solution": solution,
        "fields": ["flux", "pressure"],
        "bcs": [fd.DirichletBC(space.sub(0), x + fd.Constant([1.0] * len(x)), 1)],
        "hybridize": ["flux"],
    }


def arguments_of(name, cells=4, **parameters):
    """What a script of the manual gives to VariationalProblem, with the equation as a form."""
    if name == "poisson":
        return poisson(cells)
    script, given = {}, {}

    def note(equation, solution, fields, **others):
        given.update(others, equation=equation.lhs, solution=solution, fields=fields)
        return mock.Mock(function=lambda name: solution.subfunctions[fields.index(name)])

    exec(SCRIPTS[name], script)
    script["VariationalProblem"], study = note, script["STUDY"]
    values = {key: fd.Constant(value) for key, value in {**study.parameters, **parameters}.items()}
    study.problem(study.mesh(cells), study.degree, **values)
    bcs = given.get("bcs", [])
    given["bcs"] = bcs if isinstance(bcs, list) else [bcs]
    return {"hybridize": ["stress"]} | given


def with_a_riesz_map(given):
    """Each field in its natural norm, unless the script has a map of its own."""
    solution = given["solution"]
    pairs = zip(fd.split(solution), fd.TestFunctions(solution.function_space()), strict=True)
    products = [
        fd.inner(u, v) + (fd.inner(div(u), div(v)) if name in given["hybridize"] else 0)
        for name, (u, v) in zip(given["fields"], pairs, strict=True)
    ]
    return {"preconditioner": sum(products) * dx} | given


def made_nonlinear(given):
    """Adds a monotone cubic term to the equation of the last broken field, with its sign."""
    solution, index = given["solution"], given["fields"].index(given["hybridize"][-1])
    u, v = fd.split(solution)[index], fd.TestFunctions(solution.function_space())[index]
    cubic = fd.Constant(0.05) * fd.inner(u, u) * fd.inner(u, v) * dx(degree=4)
    return given | {"equation": given["equation"] + cubic}


def shuffled(given):
    """The same problem with the fields in reverse order, and every other equation negated."""
    old, count = given["solution"], len(given["fields"])
    space = fd.MixedFunctionSpace(list(old.function_space())[::-1])
    solution = fd.Function(space)
    for new, part in zip(solution.subfunctions[::-1], old.subfunctions, strict=True):
        new.dat.data[:] = part.dat.data_ro

    def joined(parts, signs):
        signed = (sign * part for sign, part in zip(signs, parts[::-1], strict=True))
        return fd.as_vector([each[i] for each in signed for i in np.ndindex(each.ufl_shape)])

    def moved(form, signs):
        new = joined(fd.split(solution), [1] * count), joined(fd.TestFunctions(space), signs)
        return fd.replace(form, dict(zip((old, *form.arguments()), new, strict=True)))

    signs = [(-1) ** (index + 1) for index in range(count)]
    forms = {key: moved(given[key], signs) for key in ("equation", "stored") if key in given}
    if "preconditioner" in given:
        forms["preconditioner"] = moved(given["preconditioner"], [1] * count)
    bcs = [
        fd.DirichletBC(
            space.sub(count - 1 - bc.function_space_index()), bc.function_arg, bc.sub_domain
        )
        for bc in given["bcs"]
    ]
    kept = {key: given[key] for key in ("hybridize", "levels", "time") if key in given}
    return kept | forms | {"solution": solution, "fields": given["fields"][::-1], "bcs": bcs}


def by_plain_firedrake(given):
    """Each field of the solution, or after some steps of BDF2. The problem is left as it was."""
    solution, form, time = given["solution"], given["equation"], given.get("time", fd.Constant(0))
    start, weights = solution.copy(deepcopy=True), fd.Constant([1, -1, 0])
    last, before = start.copy(deepcopy=True), start.copy(deepcopy=True)
    if stored := given.get("stored"):
        for weight, each in zip(weights, (solution, last, before), strict=True):
            terms = fd.replace(stored, {solution: each}).integrals()
            form += fd.Form([i.reconstruct(weight / STEP * i.integrand()) for i in terms])
    for step in range(STEPS if stored else 1):
        time.assign((step + 1) * STEP)
        tight = {"snes_rtol": 1e-12, "snes_stol": 0, "snes_atol": 1e-13}
        fd.solve(form == 0, solution, given["bcs"], solver_parameters=tight)
        before.assign(last)
        last.assign(solution)
        weights.assign(np.array([1.5, -2, 0.5]))
    solution.assign(start)
    time.assign(0)
    return {
        name: part.dat.data_ro
        for name, part in zip(given["fields"], last.subfunctions, strict=True)
    }


def by_threefold(given, solver, options=None):
    """The same by one of our solvers, and the record of its last solve."""
    solution, problem = given["solution"], VariationalProblem(**given)
    start, own = solution.copy(deepcopy=True), Solver(problem, solver, options)
    *_, record = own.steps(STEPS * STEP, STEP) if "stored" in given else [own.solve()]
    values = {name: problem.function(name).dat.data_ro.copy() for name in problem.fields}
    solution.assign(start)
    given.get("time", fd.Constant(0)).assign(0)
    return values, record


def distance(values, expected):
    """The largest error of any field, relative to that field."""
    comm = fd.COMM_WORLD
    return max(
        (comm.allreduce(np.sum((values[name] - own) ** 2)) / comm.allreduce(np.sum(own**2))) ** 0.5
        for name, own in expected.items()
    )


def compare(name, changes=(), solvers=SOLVERS, **parameters):
    given = arguments_of(name, **parameters)
    given = made_nonlinear(given) if "nonlinear" in changes else given
    expected = by_plain_firedrake(given)
    for solver in solvers:
        own = with_a_riesz_map(given) if solver == "riesz" else given
        values, record = by_threefold(shuffled(own) if "shuffled" in changes else own, solver)
        assert (record["solver"], "nonlinear_iterations" in record) == (
            solver,
            "nonlinear" in changes,
        )
        assert (miss := distance(values, expected)) < 1e-7, (name, changes, solver, miss)


if __name__ == "__main__":
    for word in WORDS:
        name, *changes = word.split(",")
        compare(name, changes)
