"""`mesh.boundaries` and `mesh.grid`, and cases on meshes whose cells were split."""

import os
import subprocess
import sys

import meshio
import numpy as np
import pytest

from cases import cell_means
from meshes import boundaries, lattice
from support import results, run_here, threefold
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.mesh_source import read_mesh
from threefold.studies.inputs.section import Section
from threefold.studies.runs.python_case import Case

OEDOMETER = """problem = "elasticity"
[mesh]
file = "ground.vtu"
boundaries = ["base.vtu", "top.vtu", "sides.vtu"]
[material]
lame = 0
shear = { field = "shear" }
[boundary.base]
displacement = [0, 0, 0]
[boundary.sides]
normal_displacement = 0
[boundary.top]
traction = [0, 0, -8]
[discretization]
degree = 1
[output]
probes = { top = [2, 1, 3] }
"""
WITHOUT_NETGEN = """
import pkgutil, sys
from importlib import import_module
folder = sys.argv.pop()
import threefold.problems, threefold.solvers, threefold.studies
for package in (threefold.problems, threefold.solvers, threefold.studies):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        import_module(module.name)
from threefold.studies.cli.main import main
assert main(["list"]) == main(["mesh", folder + "/ground.vtu"]) == 0
assert main(["mesh", folder + "/part.step"]) == 2
assert main(["study", "biot-nonconvex", "--levels", "1", "--output", folder + "/out"]) == 2
"""


def write(path, points, kind, cells, **data):
    """With only the points that the cells use, and in an order of its own."""
    used, numbers = np.unique(-np.asarray(cells), return_inverse=True)
    blocks = {kind: numbers.reshape(np.shape(cells))}
    meshio.write(path, meshio.Mesh(points[-used], blocks, cell_data={n: [data[n]] for n in data}))


@pytest.fixture
def folder(tmp_path):
    """Two layers of hexahedra, 3 by 2 in plan, with a file for each boundary."""
    points, bricks = lattice([0, 1, 3], [0, 2], [0, 1, 3])
    upper = points[bricks, 2].mean(axis=1) > 1
    write(tmp_path / "ground.vtu", points, "hexahedron", bricks, shear=np.where(upper, 4.0, 1.0))
    write(tmp_path / "base.vtu", points, "quad", bricks[~upper, :4])
    write(tmp_path / "seam.vtu", points, "quad", bricks[upper, :4])
    # OpenGeoSys gives each facet the number and the material of the cell behind it.
    behind = {"bulk_element_ids": [1, 3], "MaterialIDs": [1, 2]}
    write(tmp_path / "top.vtu", points, "quad", bricks[upper, 4:], **behind)
    walls = [bricks[:, [0, 1, 5, 4]], bricks[:, [3, 2, 6, 7]]]
    walls += [bricks[:2, [0, 3, 7, 4]], bricks[2:, [1, 2, 6, 5]]]
    write(tmp_path / "sides.vtu", points, "quad", np.vstack(walls))
    (tmp_path / "case.toml").write_text(OEDOMETER)
    return tmp_path


def source(folder, **table):
    return read_mesh(Section({"mesh": table}, "case.toml"), folder)


def areas(domain):
    return {name: domain.facets.areas[mask].sum() for name, mask in domain.outer_boundaries.items()}


def test_boundaries_are_named_by_their_files_and_follow_scale_and_refinement(folder):
    files = ["base.vtu", "top.vtu", "sides.vtu", "seam.vtu"]
    domain = source(folder, file="ground.vtu", boundaries=files, scale=10, refine=1).build()
    assert areas(domain) == pytest.approx({"base": 600, "top": 600, "sides": 3000})
    assert "seam" in domain.boundaries
    assert domain.facets.centroids[domain.facets_of(["top"]), 2] == pytest.approx(30)


def test_boundaries_are_named_by_their_tags_beside_the_mesh_s_own(tmp_path):
    """The lines' coordinates were rounded to single precision."""
    points, quads = lattice([0, 0.1, 0.3], [0, 0.7])
    own = {"region": [[1, 1], [5]]}
    meshio.Mesh(points, {"quad": quads, "line": [[0, 1]]}, cell_data=own).write(tmp_path / "a.xdmf")
    write(tmp_path / "b.xdmf", np.float32(points), "line", quads[:, :2], name_to_read=[21, 22])
    mesh = source(tmp_path, file="a.xdmf", boundaries=["b.xdmf"]).arrays()
    assert mesh.boundaries == {"5": 5, "21": 21, "22": 22}
    assert boundaries(mesh) == pytest.approx({"5": 0.7, "21": 0.1, "22": 0.2})


def test_two_files_that_give_one_name_to_other_facets_get_a_warning(folder, caplog):
    (folder / "more").mkdir()
    (folder / "base.vtu").rename(folder / "more" / "top.vtu")
    mesh = source(folder, file="ground.vtu", boundaries=["top.vtu", "more/top.vtu"]).arrays()
    assert boundaries(mesh) == pytest.approx({"top": 12})
    assert "they are all one boundary" in caplog.text


def test_restart_compares_the_names_and_contents_of_boundary_files(folder):
    def identity(*files):
        return source(folder, file="ground.vtu", boundaries=list(files)).identity

    assert set(source(folder, file="ground.vtu").identity) == {"file", "refine", "scale"}
    before = identity("base.vtu", "top.vtu")
    assert identity("top.vtu", "./base.vtu") == before
    for old, new in (("base", "spare"), ("top", "base"), ("spare", "top")):
        (folder / f"{old}.vtu").rename(folder / f"{new}.vtu")
    assert identity("base.vtu", "top.vtu") != before


@pytest.mark.parametrize(
    "axes", [[[-1, 0.1, 5], [2, 3, 3.5, 9]], [[0, 1], [0, 0.1, 1], [-4, -1, 0]]]
)
def test_grid_goes_through_its_coordinates(tmp_path, axes):
    domain = source(tmp_path, grid=axes, refine=1, scale=2).build()
    points, sides = (
        domain.corners.reshape(-1, len(axes)),
        2 * np.array([a[-1] - a[0] for a in axes]),
    )
    petsc = domain.mesh.topology_dm.getCoordinatesLocal().array.reshape(-1, len(axes))
    assert np.array_equal(np.unique(petsc, axis=0), np.unique(points, axis=0))
    assert domain.cell_volumes.sum() == pytest.approx(sides.prod())
    for index, (name, axis) in enumerate(zip("xyz", axes, strict=False)):
        lines = np.unique(points[:, index])
        assert lines[::2].tolist() == [2 * x for x in axis]
        assert lines[1::2] == pytest.approx(np.add(axis[1:], axis[:-1]))
        for end, position in (("min", lines[0]), ("max", lines[-1])):
            wall = domain.facets_of([name + end])
            assert domain.facets.centroids[wall, index] == pytest.approx(position)
            assert domain.facets.areas[wall].sum() == pytest.approx(sides.prod() / sides[index])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"grid": [0, 1]}, "mesh.grid: needs a list of numbers"),
        ({"grid": [[0, 1]]}, "for each of x and y"),
        ({"grid": [[0, 1], [2]]}, "at least two coordinates"),
        ({"grid": [[0, 1], [0, 2, 1.5]]}, "its y must rise, but 1.5 follows 2"),
        ({"grid": [[0, 0, 1], [0, 1]]}, "its x must rise, but 0 follows 0"),
        ({"grid": [[0, 0.3, "0.1 + 0.2"], [0, 1]]}, "its x must rise"),
        ({"grid": [[0, 1], [0, 1]], "scale": 1e-40}, "between 1e-30 and 1e30"),
        ({"grid": [list(range(201))] * 3}, "mesh.grid: would make 48,000,000 cells"),
        ({"grid": [[0, 1], [0, 1]], "refine": 12}, "mesh.refine: .*the limit"),
        ({"grid": [[0, 1], [0, 1]], "cells": [2, 2]}, "mesh.cells: goes with box"),
        ({"grid": [[0, 1], [0, 1]], "file": "ground.vtu"}, "exclude each other"),
        ({"grid": [[0, 1], [0, 1]], "boundaries": ["top.vtu"]}, "mesh.boundaries: goes with file"),
        ({"file": "ground.vtu", "boundaries": [1]}, "mesh.boundaries: needs a list of files"),
        ({"file": "ground.vtu", "boundaries": ["a.vtu"]}, "mesh.boundaries: .*a.vtu: No such"),
        ({"file": "ground.vtu", "boundaries": ["ground.vtu"]}, "has no triangles or quadri"),
        ({"file": "ground.vtu", "boundaries": ["far.vtu"]}, "2 of its 4 nodes are not vertices"),
        ({"file": "ground.vtu", "boundaries": ["wide.vtu"]}, "not sides of the mesh's cells"),
        ({"file": "edge.vtu"}, "mesh.file: .*; a file of boundary facets goes in mesh.boundaries"),
    ],
)
def test_bad_table_is_refused_by_key(folder, table, cause):
    for name, width in (("far", 1.2), ("wide", 3)):
        points, (brick,) = lattice([0, width], [0, 2], [0, 1])
        write(folder / f"{name}.vtu", points, "quad", [brick[:4]])
    write(folder / "edge.vtu", points, "line", [[0, 1]])
    with pytest.raises(InputError, match=cause):
        source(folder, **table).build()


@pytest.mark.parametrize(
    "typed",
    [
        r'"..\ground.vtu"',
        r"'..\ground.vtu'",
        r'"meshes\top.vtu"',
        r'"..\\ground.vtu"',
        r'"C:\1.msh"',
    ],
)
def test_path_from_windows_gets_its_cause(folder, capfd, typed):
    (folder / "case.toml").write_text(OEDOMETER.replace('"ground.vtu"', typed))
    assert run_here("solve", folder / "case.toml", "--output", folder / "out") == 2
    assert "write a path with / between its parts" in capfd.readouterr().err


def lines_of(capfd):
    return [" ".join(line.split()) for line in capfd.readouterr().out.splitlines()]


def test_summary_takes_boundary_files(folder, capfd):
    files = [folder / f"{name}.vtu" for name in ("top", "seam")]
    assert run_here("mesh", folder / "ground.vtu", "--boundaries", *files) == 0
    lines = lines_of(capfd)
    assert "top 1 4 6 x 0 to 3, y 0 to 2, z = 3" in lines
    assert "seam 2 inside the mesh, so it can only be a drain" in lines
    assert not any("overlap" in line for line in lines)


def test_summary_says_which_regions_overlap(tmp_path, capfd):
    points, quads = lattice(range(5), [0, 1])
    sets = {"clay": [0, 1], "soft": [0, 1], "fill": [1, 2, 3], "toe": [3]}
    written = meshio.Mesh(points, {"quad": quads}, cell_sets={n: [np.array(sets[n])] for n in sets})
    written.write(tmp_path / "a.inp")
    assert run_here("mesh", tmp_path / "a.inp") == 0
    lines = lines_of(capfd)
    start = next(index for index, line in enumerate(lines) if line.startswith("regions overlap"))
    assert lines[start + 1 : start + 6] == [
        "clay and soft have the same cells",
        "clay and fill share 2 cells",
        "soft and fill share 2 cells",
        "toe lies within fill",
        "",
    ]


def test_layers_on_a_grid_and_on_one_material_settle_as_in_an_oedometer(tmp_path):
    """With no Lamé modulus, a layer shortens by its thickness times the load over 2 shear."""
    axes = [[0, 0.5, 2], [0, 1, 3]]
    points, quads = lattice(*axes)
    write(tmp_path / "a.vtu", points, "quad", quads)
    for mesh, whole in (
        ({"grid": axes}, {}),
        ({"file": str(tmp_path / "a.vtu")}, {"0": {"shear": 1}}),
    ):
        tables = {
            "material": {"lame": 0, "shear": 7 if whole else 1},
            "region": whole | {"crust": {"where": "y > 1", "shear": 4}},
            "boundary": {
                "base": {"where": "y < 1e-9", "displacement": [0, 0]},
                "top": {"where": "y > 3 - 1e-9", "traction": [0, -8]},
            },
        }
        case = Case({"problem": "elasticity", "mesh": mesh, **tables})
        case.solve()
        displacement, centroids = cell_means(case, "displacement")
        settlement = np.interp(centroids[:, 1], [0, 1, 3], [0, -4, -6])
        assert displacement == pytest.approx(np.outer(settlement, [0, 1]), abs=1e-8)


@pytest.mark.full
@pytest.mark.parametrize("ranks", [1, 2])
def test_layers_of_hexahedra_settle_as_in_an_oedometer(folder, ranks):
    threefold("solve", folder / "case.toml", "--output", folder / "out", ranks=ranks)
    step = results(folder / "out")["steps"][-1]
    assert step["probes"]["top"]["displacement"] == pytest.approx([0, 0, -6], abs=1e-7)
    assert step["boundaries"]["base"]["force"] == pytest.approx([0, 0, 48], abs=1e-7)


@pytest.mark.full
def test_only_what_netgen_meshes_needs_it(folder):
    (folder / "netgen.py").write_text("raise ImportError('no build for this platform')")
    (folder / "part.step").write_text("ISO-10303-21;")
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_NETGEN, folder],
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("needs Netgen") == 2
