"""A case's [mesh] table, and `threefold mesh`."""

import os
import subprocess

import meshio
import numpy as np
import pytest
from netgen import occ

from support import command, run_here, unstructured_box, write_gmsh
from threefold.problems.mesh.locator import PointLocator
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.mesh_source import read_mesh
from threefold.studies.inputs.section import Section

SQUARE = {"box": [[0, 0], [1, 1]], "cells": [2, 2]}
ON_RANKS = """
import sys
from pathlib import Path
folder = Path(sys.argv.pop())
import numpy as np
from threefold.studies.inputs.mesh_source import read_mesh
from threefold.studies.inputs.section import Section

for refine in (0, 1):
    source = read_mesh(Section({"mesh": {"file": "two.vtu", "refine": refine}}, ""), folder)
    domain = source.build()
    x, y = domain.corners.mean(axis=1).T
    assert source.cell_values("k", np.column_stack([x, y])).tolist() == (2.5 + (y > x)).tolist()
    assert domain.mesh.comm.allreduce(len(x)) == 2 * 4**refine
domain = read_mesh(Section({"mesh": {"geometry": "plate.step", "size": 1}}, ""), folder).build()
inlet = domain.facets.areas[domain.facets_of(["inlet"])].sum()
assert np.isclose(domain.mesh.comm.allreduce(inlet), 2)
"""


@pytest.fixture
def folder(tmp_path):
    plate = occ.Rectangle(4, 2).Face()
    plate.edges.Min(occ.X).name = "inlet"
    plate.WriteStep(str(tmp_path / "plate.step"))
    points, cells = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [[0, 1, 2], [0, 2, 3]]
    data = {"k": [[2.5, 3.5]], "patchy": [[0.5, np.nan]]}
    meshio.write(tmp_path / "two.vtu", meshio.Mesh(points, {"triangle": cells}, cell_data=data))
    return tmp_path


def source(folder, **table):
    return read_mesh(Section({"mesh": table}, "case.toml"), folder)


def test_box_is_refined_and_scaled(folder):
    domain = source(folder, box=[[1, 2], [3, 5]], cells=[1, 2], refine=1, scale=10).build()
    assert domain.bounds.tolist() == [[10, 20], [30, 50]]
    assert len(domain.corners) == 16


def test_drawing_is_meshed_in_its_own_unit_and_then_scaled_and_refined(folder):
    coarse = source(folder, geometry="plate.step", size=0.5).build()
    fine = source(folder, geometry="plate.step", size=0.5, scale=1e-3, refine=1).build()
    assert 0.4 < coarse.longest_edge < 0.8
    assert fine.longest_edge == pytest.approx(coarse.longest_edge / 2000)
    assert fine.facets.areas[fine.facets_of(["inlet"])].sum() == pytest.approx(2e-3)


def test_cell_data_follows_refinement_and_scale(folder):
    mesh = source(folder, file="two.vtu", refine=2, scale=3)
    centroids = mesh.build().corners.mean(axis=1)
    upper = centroids[:, 1] > centroids[:, 0]
    assert mesh.cell_values("k", centroids).tolist() == (2.5 + upper).tolist()
    with pytest.raises(InputError, match="no cell data 'K'; did you mean 'k'"):
        mesh.cell_values("K", centroids)
    with pytest.raises(InputError, match="not finite in 1 of 2 cells"):
        mesh.cell_values("patchy", centroids)
    with pytest.raises(InputError, match="a box has no cell data"):
        source(folder, **SQUARE).cell_values("k", centroids)


@pytest.mark.parametrize("sides", [[1, 1], [1, 1, 1]])
def test_points_are_found_in_flat_cells_at_map_coordinates(sides):
    mesh, random = unstructured_box(sides, 0.2), np.random.default_rng(0)
    mesh.points[:, 0] *= 1000
    mesh.points[:] += 6e6
    weights = 0.01 + random.dirichlet(np.ones(len(sides) + 1), len(mesh.cells))
    points = np.einsum("cv,cvx->cx", weights / weights.sum(1)[:, None], mesh.points[mesh.cells])
    found = PointLocator(mesh.points, mesh.cells).cells_at(points)
    assert found.tolist() == list(range(len(mesh.cells)))


def test_identity_is_that_of_the_content_of_all_its_files(folder):
    mesh = meshio.read(folder / "two.vtu")
    meshio.write(folder / "two.xdmf", mesh)
    before = source(folder, file="two.xdmf").identity
    (folder / "two.xdmf").rename(folder / "moved.xdmf")
    assert source(folder, file="moved.xdmf").identity == before
    mesh.points *= 2
    meshio.write(folder / "two.xdmf", mesh)
    assert source(folder, file="moved.xdmf").identity != before


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({}, "mesh: needs a file"),
        ({"file": "two.vtu", **SQUARE}, "exclude each other"),
        ({"file": "two.vtu", "size": 1}, "mesh.size: goes with geometry"),
        ({"file": "none.msh"}, r"case.toml: mesh.file: .*none.msh: No such file"),
        ({"file": "plate.step"}, "give it as geometry"),
        ({"geometry": "two.vtu", "size": 1}, "give a mesh as file"),
        ({"geometry": "plate.step"}, "mesh.size: is missing"),
        ({**SQUARE, "box": [[0, 0], [1, 0]]}, "lowest corner"),
        ({**SQUARE, "cells": [2, 1.5]}, "whole numbers"),
        ({**SQUARE, "cells": [4000, 4000]}, "mesh.cells: .* 32,000,000 cells; the limit"),
        ({**SQUARE, "cells": [1e40, 1e40]}, "mesh.cells: .*the limit"),
        ({**SQUARE, "refine": 1e18}, "mesh.refine: .*the limit"),
        ({"file": "two.vtu", "refine": 12}, "mesh.refine: .* 33,554,432 cells; the limit"),
        ({"geometry": "plate.step", "size": 1e-300}, "mesh.geometry: .*the limit"),
        ({"geometry": "plate.step", "size": 0.001, "refine": 1}, "with refine 1 .*the limit"),
    ],
)
def test_bad_table_is_refused_by_key(folder, table, cause):
    with pytest.raises(InputError, match=cause):
        source(folder, **table).build()


@pytest.mark.full
def test_more_ranks_than_cells(folder):
    words = command("python", "-c", ON_RANKS, folder, ranks=4)
    done = subprocess.run(words, env=dict(os.environ), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def lines_of(capfd):
    return [" ".join(line.split()) for line in capfd.readouterr().out.splitlines()]


def test_summary_of_a_mesh(tmp_path, capfd):
    mesh = unstructured_box([1, 2, 3], 1)
    del mesh.tagged_facets[mesh.boundaries.pop("xmin")]
    write_gmsh(tmp_path / "brick.msh", mesh, {"zmax": "toit é"})
    assert run_here("mesh", tmp_path / "brick.msh") == 0
    lines, top = lines_of(capfd), len(mesh.tagged_facets[6])
    assert {"dimension 3", "volume 6", f"toit é 6 {top} 2 x 0 to 1, y 0 to 2, z = 3"} < set(lines)
    assert f"size {len(mesh.cells)} tetrahedra, {len(mesh.points)} vertices" in lines
    assert any(line.startswith("(no name)") and " 6 x = 0," in line for line in lines)


def test_summary_has_quality_and_cell_data(folder, capfd):
    assert run_here("mesh", folder / "two.vtu") == 0
    lines = lines_of(capfd)
    # The mean ratio of half a square is sqrt(3)/2.
    assert "quality worst 0.87, median 0.87 (1 is equilateral)" in lines
    assert "cell data k: 2.5 to 3.5" in lines


def test_summary_of_a_drawing(folder, capfd):
    assert run_here("mesh", folder / "plate.step", "--size", 1) == 0
    title, *lines = lines_of(capfd)
    assert title.endswith("in mm, meshed with size = 1")
    assert any(line.startswith("inlet") and line.endswith("2 2 x = 0, y 0 to 2") for line in lines)
    assert run_here("mesh", folder / "two.vtu", "--size", 1) == 2
