"""Problems, meshes and command lines that many tests share."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from math import log
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pytest

from threefold.problems.biot.formulation import Biot
from threefold.problems.biot.material import Material
from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.fem.conditions import Condition, Given
from threefold.problems.mesh.domain import Triangulation, box, distribute
from threefold.solvers.nonlinear.solver import Settings, Solver
from threefold.solvers.options.user_options import UserOptions
from threefold.studies.cli.main import main
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Variant
from threefold.studies.runs.study_script import built_in

ROOT = Path(__file__).parents[1]
SOLVERS = ["lu", "schur", "direct", "iterative"]


def study_of(name):
    return built_in(name)


def variant_of(study, degree=None, element=None, as_published=False, **settings):
    parameters = study.read_parameters(Section(settings, ""))
    return Variant(study.degree if degree is None else degree, element, parameters, as_published)


def posed(name, size, *arguments, **settings):
    study = study_of(name)
    variant = variant_of(study, *arguments, **settings)
    study = study.specialised(variant) if study.specialised else study
    return study.pose(study.mesh(size), variant)


def posed_study(name, size, degree=0, element="peers", as_published=False, **settings):
    """One of Biot's."""
    return posed(f"biot-{name}", size, degree, element, as_published, **settings)


def solved(problem, solver="direct", nonlinear=None, **petsc_options):
    """Solves from zero, and returns the linear and the nonlinear iterations."""
    for part in problem.parts:
        part.unknowns.solution.zero()
    options = UserOptions({name: str(value) for name, value in petsc_options.items()})
    solver = Solver(problem, Settings(solver, options, nonlinear=nonlinear))
    iterations = solver.solve()
    solver.close()
    return iterations, solver.nonlinear_iterations


def solve(problem, solver="direct", **petsc_options):
    return solved(problem, solver, **petsc_options)[0]


def errors_of(case, solver="auto"):
    solve(case.problem, solver)
    return case.errors()


def rates_between(coarse, fine, refinement=None):
    before, after = errors_of(coarse), errors_of(fine)
    refinement = refinement or coarse.domain.longest_edge / fine.domain.longest_edge
    return {field: log(before[field] / after[field]) / log(refinement) for field in after}


def fields(problem):
    snapshots = [Snapshot(part).update() for part in problem.parts]
    values = {name: each.at_vertices(name) for each in snapshots for name in each.shapes}
    for field in problem.unknowns:
        if field.subspace:
            nodes = field.subspace.prolongation.nonzero()[0]
            values[field.name] = problem.unknowns.function(field.name).dat.data.ravel()[nodes]
    return values


def differences(values, reference):
    """Field -> the difference relative to the field's own size."""
    norm = np.linalg.norm
    return {name: norm(values[name] - reference[name]) / norm(reference[name]) for name in values}


def unstructured_box(sides, size):
    """Netgen's mesh of a box at the origin, with the boundaries of `box`."""
    from netgen.occ import Box, OCCGeometry, Rectangle

    dimension = len(sides)
    shape = Rectangle(*sides).Face() if dimension == 2 else Box((0, 0, 0), tuple(sides))
    mesh = OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=size)
    points = np.array(mesh.Coordinates())
    elements = [mesh.Elements1D, mesh.Elements2D, mesh.Elements3D]
    facets, cells = (
        elements[d - 1]().NumPy()["nodes"][:, : d + 1] - 1 for d in (dimension - 1, dimension)
    )
    tagged, names = {}, {}
    for axis, side in enumerate(sides):
        for end, position in (("min", 0), ("max", side)):
            tag = names["xyz"[axis] + end] = len(names) + 1
            tagged[tag] = facets[
                np.isclose(points[facets, axis], position, atol=1e-9 * side).all(axis=1)
            ]
    return Triangulation(points, cells, tagged, {}, names, {})


def write_gmsh(path, arrays, names=None):
    """In format 2.2, with three coordinates, as Gmsh itself would."""
    dimension = arrays.points.shape[1]
    facet, cell = ("line", "triangle") if dimension == 2 else ("triangle", "tetra")
    blocks = [
        *((facet, f, tag) for tag, f in arrays.tagged_facets.items()),
        (cell, arrays.cells, 99),
    ]
    tags = [np.full(len(members), tag) for _, members, tag in blocks]
    groups = {(names or {}).get(n, n): [t, dimension - 1] for n, t in arrays.boundaries.items()}
    mesh = meshio.Mesh(
        np.pad(arrays.points, [(0, 0), (0, 3 - dimension)]),
        [(kind, members) for kind, members, _ in blocks],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: np.array(value) for name, value in groups.items()},
    )
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=False)


@dataclass(frozen=True)
class Block:
    """A loaded block of ground, held at xmin and drained at xmax, for one step of length 1."""

    dimension: int = 3
    cells: int = 4
    element: str = "afw"
    degree: int = 0
    lame: float = 1
    shear: float = 1
    storage: float = 1
    mobility: float = 1
    length: float = 1
    slenderness: int = 1
    clamped: bool = False
    unstructured: bool = False
    mobility_jump: float = 1  # in an inclusion
    shear_jump: float = 1
    steady: bool = False

    def but(self, **changes):
        return replace(self, **changes)

    def domain(self):
        stretch = [self.slenderness, 1, 1][: self.dimension]
        sides = [self.length * factor for factor in stretch]
        if self.unstructured:
            return distribute(unstructured_box(sides, self.length / self.cells), fd.COMM_WORLD)
        return box([0] * self.dimension, sides, [self.cells * factor for factor in stretch])

    def problem(self):
        domain = self.domain()
        x = fd.SpatialCoordinate(domain.mesh) / fd.Constant(self.length)
        space = fd.FunctionSpace(domain.mesh, "DG", 0)
        inside = (abs(domain.corners.mean(axis=1) / self.length - 0.5) < 0.2499).all(axis=1)

        def by_cell(value, jump):
            function = fd.Function(space)
            function.dat.data[space.cell_node_map().values.ravel()] = np.where(
                inside, jump * value, value
            )
            return function

        material = Material.isotropic(
            by_cell(self.lame, self.shear_jump),
            by_cell(self.shear, self.shear_jump),
            fd.Constant(1.0),
            fd.Constant(self.storage),
            by_cell(self.mobility, self.mobility_jump),
        )
        held = domain.facets_of(domain.boundaries if self.clamped else ["xmin"])
        drained = domain.facets_of(["xmax"])
        swirl = fd.as_vector([1 + x[1], x[0] * x[1] - 1, x[0]][: self.dimension])
        return Biot(
            domain,
            material,
            self.element,
            self.degree,
            body_force=fd.Constant(1e-3 * self.shear / self.length) * swirl,
            source=fd.Constant(1e-3 * min(1, self.mobility * self.shear / self.length**2)) * x[1],
            solid_conditions=[Condition(~held, Given.NO_TRACE)],
            fluid_conditions=[Condition(~drained, Given.NO_TRACE)],
            steady=self.steady,
        ).problem()


def command(*words, ranks=1):
    launcher = [] if ranks == 1 else ["timeout", "900", str(ROOT / "run"), "-n", str(ranks)]
    program = launcher or [sys.executable, str(ROOT / "install" / "threefold-command")]
    return [*program, *map(str, words)]


def threefold(*words, ranks=1, code=0, **settings):
    """Runs the command in a process of its own, and checks its exit code."""
    # A copy of os.environ lacks what MPI has added for this process, which would confuse another.
    settings["env"] = {**os.environ, **settings.get("env", {})}
    done = subprocess.run(
        command(*words, ranks=ranks), capture_output=True, text=True, timeout=1800, **settings
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def run_here(*words):
    """Runs the command in this process, which is quicker, but takes no PETSc options."""
    return main([str(word) for word in words])


def assignments(**values):
    """--set for each value; two underscores in a name stand for a dot."""
    pairs = (f"{key.replace('__', '.')}={json.dumps(value)}" for key, value in values.items())
    return [word for pair in pairs for word in ("--set", pair)]


def assert_same_rows(rows, reference, tolerance):
    assert [row["dofs"] for row in rows] == [row["dofs"] for row in reference]
    for row, expected in zip(rows, reference, strict=True):
        for key in {"errors", "estimator", "quantities"} & set(expected):
            assert row[key] == pytest.approx(expected[key], rel=tolerance), key


# The steps in the checkpoints of tests/data lack these fields.
DERIVED = (
    "mean_effective_stress",
    "deviatoric_stress",
    "principal_stresses",
    "out_of_plane_stress",
)


def assert_same_steps(steps, reference, lacking=()):
    """Every number agrees to 1e-7 of the largest of its kind."""
    assert [step["time"] for step in steps] == [step["time"] for step in reference]
    for group in ("probes", "boundaries"):
        places = reference[0][group]
        for key in next(iter(places.values())).keys() - lacking:
            ours, theirs = (
                np.array([[step[group][place][key] for place in places] for step in run])
                for run in (steps, reference)
            )
            # Terzaghi's column does not turn, so its rotation is rounding error.
            floor = 1e-15 if key == "rotation" else 0
            assert abs(ours - theirs).max() <= 1e-7 * abs(theirs).max() + floor, (group, key)


def results(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads((Path(folder) / "results.json").read_text(), parse_constant=refuse)
