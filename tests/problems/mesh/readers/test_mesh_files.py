import logging

import firedrake as fd
import meshio
import numpy as np
import pytest

from support import unstructured_box, write_gmsh
from threefold.problems.mesh import mesh_limits
from threefold.problems.mesh.domain import distribute
from threefold.problems.mesh.readers.mesh_files import read_mesh_file
from threefold.problems.support.errors import InputError

NODES = ["0 0 0", "1 0 0", "1 1 0", "0 1 0"]
TRIANGLES = ["2 2 9 1 1 2 3", "2 2 9 1 1 3 4"]
# The unit square as one quadrilateral, whose lower side is in two groups.
FORMAT_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "bas côté"
1 2 "walls"
2 3 "rock"
$EndPhysicalNames
$Entities
0 2 1 0
1 0 0 0 1 0 0 2 1 2 0
2 1 0 0 1 1 0 1 2 0
1 0 0 0 1 1 0 1 3 0
$EndEntities
$Nodes
1 4 1 4
2 1 0 4
1
2
3
4
0 0 0
1 0 0
1 1 0
0 1 0
$EndNodes
$Elements
3 3 1 3
1 1 1 1
1 1 2
1 2 1 1
2 2 3
2 1 3 1
3 1 2 3 4
$EndElements
"""


def format_2(nodes, elements):
    def section(name, lines):
        numbered = [f"{number} {line}" for number, line in enumerate(lines, start=1)]
        return "\n".join([f"${name}", str(len(lines)), *numbered, f"$End{name}", ""])

    header = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    return header + section("Nodes", nodes) + section("Elements", elements)


def element_data(name, rows):
    lines = ["1", f'"{name}"', "1", "0.0", "3", "0", str(len(rows[0].split()) - 1), str(len(rows))]
    return "\n".join(["$ElementData", *lines, *rows, "$EndElementData", ""])


@pytest.fixture
def notices(caplog, monkeypatch):
    """The command line, if a test has run it, has given the logger a handler of its own."""
    monkeypatch.setattr(logging.getLogger("threefold"), "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, "threefold")
    return caplog


def read(tmp_path, content):
    path = tmp_path / "mesh.msh"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_mesh_file(path)


def load(tmp_path, text=None, refine=0):
    path = tmp_path / "mesh.msh"
    if text is not None:
        path.write_text(text, encoding="utf-8")
    return distribute(read_mesh_file(path), fd.COMM_WORLD, refine)


def areas(domain):
    return {name: domain.facets.areas[mask].sum() for name, mask in domain.outer_boundaries.items()}


@pytest.mark.parametrize("refine", [0, 2])
def test_names_quadrilaterals_and_facets_in_two_groups(tmp_path, refine):
    domain = load(tmp_path, FORMAT_4, refine)
    assert areas(domain) == pytest.approx({"bas côté": 1, "walls": 2})
    assert domain.regions == {"rock": 3}
    assert len(domain.corners) == 2 * 4**refine


def test_interior_group_is_no_boundary_and_repeated_cells_count_once(tmp_path):
    lines = ["1 2 5 1 1 2", "1 2 6 2 1 3"]
    domain = load(tmp_path, format_2(NODES, [*lines, *TRIANGLES, "2 2 8 1 1 2 3"]))
    assert set(domain.boundaries) == {"5", "6"}
    assert areas(domain) == {"5": 1}
    assert len(domain.corners) == 2


def test_second_order_cells_are_straightened(tmp_path, notices):
    nodes = [*NODES[:3], "0.5 -0.1 0", "1 0.5 0", "0.5 0.5 0"]
    domain = load(tmp_path, format_2(nodes, ["8 2 5 1 1 2 4", "9 2 9 1 1 2 3 4 5 6"]))
    assert areas(domain) == {"5": 1}
    assert "straightened" in notices.text


@pytest.mark.parametrize(
    "content",
    [FORMAT_4.replace("\n", "\r\n"), FORMAT_4.encode("latin-1"), FORMAT_4.encode("utf-8-sig")],
    ids=["crlf", "latin-1", "bom"],
)
def test_names_survive_other_ways_of_saving(tmp_path, content):
    assert read(tmp_path, content).boundaries == {"bas côté": 1, "walls": 2}


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_each_format_as_meshio_writes_it(tmp_path, version, binary):
    (tmp_path / "source.msh").write_text(FORMAT_4, encoding="utf-8")
    mesh = meshio.read(tmp_path / "source.msh", "gmsh")
    mesh.point_data["gmsh:dim_tags"] = np.array([[1, 1], [1, 2], [2, 1], [2, 1]])
    mesh.cell_data["k"] = [np.array([value]) for value in (1.0, 2.0, 3.5)]
    meshio.gmsh.write(tmp_path / "mesh.msh", mesh, version, binary)
    assert areas(load(tmp_path)) == pytest.approx({"bas côté": 1, "walls": 1})
    assert read_mesh_file(tmp_path / "mesh.msh").cell_data["k"].tolist() == [3.5, 3.5]


def test_element_data_goes_by_the_elements_numbers(tmp_path):
    text = format_2(NODES, ["1 2 5 1 1 2", *TRIANGLES])
    mesh = read(
        tmp_path, text + element_data("k x", ["3 7", "2 5"]) + element_data("v", ["3 1 2 3"])
    )
    upper = np.diff(mesh.points[mesh.cells].mean(axis=1)).ravel() > 0
    assert mesh.cell_data["k x"].tolist() == np.where(upper, 7, 5).tolist()
    assert mesh.cell_data["v"][upper].tolist() == [[1, 2, 3]]
    assert np.isnan(mesh.cell_data["v"][~upper]).all()


def test_mesh_may_be_repeated_with_each_set_of_data(tmp_path):
    once = format_2(NODES, TRIANGLES)
    assert np.array_equal(read(tmp_path, 2 * once).cells, read(tmp_path, once).cells)


def test_concave_quadrilateral_is_split_inside_itself(tmp_path):
    for corners in ("1 2 3 4", "2 3 4 1", "4 3 2 1"):
        mesh = read(tmp_path, format_2(["0 0 0", "4 0 0", "1 1 0", "0 4 0"], [f"3 0 {corners}"]))
        edges = np.diff(mesh.points[mesh.cells], axis=1)
        assert np.linalg.det(edges) / 2 == pytest.approx([2, 2])


def test_cells_may_turn_either_way_and_a_flat_mesh_lie_at_any_height(tmp_path):
    nodes = [node[:-1] + "7.5" for node in NODES]
    mesh = read(tmp_path, format_2(nodes, [TRIANGLES[0], "2 2 9 1 1 4 3"]))
    assert np.linalg.det(np.diff(mesh.points[mesh.cells], axis=1)) == pytest.approx([1, 1])


def test_map_coordinates_keep_their_digits(tmp_path):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) / 64 + [512345.125, 6123456.5]
    nodes = [f"{x!r} {y!r} 0" for x, y in points.tolist()]
    domain = load(tmp_path, format_2(nodes, ["1 2 5 1 1 2", *TRIANGLES]), refine=1)
    assert domain.bounds.tolist() == points[[0, 2]].tolist()
    assert areas(domain) == pytest.approx({"5": 1 / 64}, rel=1e-12)


def test_parts_that_are_not_joined_get_a_warning(tmp_path, notices):
    read(tmp_path, format_2(NODES, TRIANGLES))
    assert not notices.text
    read(tmp_path, format_2([*NODES, "1 1 0"], [TRIANGLES[0], "2 2 9 1 1 5 4"]))
    assert "not joined at (1, 1)" in notices.text


def test_file_cut_off_anywhere_is_refused(tmp_path):
    for length in range(len(FORMAT_4) - 1):
        with pytest.raises(InputError, match=r"mesh\.msh"):
            read(tmp_path, FORMAT_4[:length])


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.msh").open("wb") as sparse:
        sparse.truncate(mesh_limits.MOST_BYTES + 10**9)
    with pytest.raises(InputError, match="the limit is 2 GB"):
        read_mesh_file(tmp_path / "huge.msh")
    with pytest.raises(InputError, match="is not a file"):
        read_mesh_file(tmp_path)
    monkeypatch.setattr(mesh_limits, "MOST_CELLS", 1)
    with pytest.raises(InputError, match="has 2 cells; the limit is 1"):
        read(tmp_path, FORMAT_4)


def test_tetrahedra_with_outward_normals(tmp_path):
    write_gmsh(tmp_path / "mesh.msh", unstructured_box([1, 2, 3], 1))
    domain = load(tmp_path, refine=1)
    assert areas(domain)["zmax"] == pytest.approx(2)
    assert domain.facets.normals[domain.facets_of(["ymin"])].mean(axis=0) == pytest.approx(
        [0, -1, 0]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("solid part", "not a Gmsh file"),
        (FORMAT_4[:-40], "cut off"),
        (FORMAT_4.replace("1 1 0\n0 1 0", "1 x 0\n0 1 0"), "cannot be read"),
        (format_2(NODES, ["1 2 5 1 1 2"]), "Physical Surface"),
        (format_2([*NODES[:3], "0 1 1"], TRIANGLES), "Physical Volume"),
        (format_2([*NODES[:3], "2 2 0"], TRIANGLES), "no volume"),
        (format_2([*NODES[:3], "0.8 0.1 0"], TRIANGLES), "inverted"),
        (format_2([*NODES, "0 0 1", ".1 .1 .5"], ["4 0 1 2 4 5", "4 0 2 1 4 6"]), "inverted"),
        (format_2([*NODES[:3], "0 nan 0"], TRIANGLES), "not finite"),
        (format_2(NODES[:3], TRIANGLES), "does not list"),
        (format_2(NODES, TRIANGLES[:1]) + format_2(NODES, TRIANGLES[1:]), "several different"),
        (FORMAT_4.replace("4.1 0 8", "4 0 8"), "4.1 or 2.2"),
        (FORMAT_4.replace("2 1 0 4", "2 1 0 4000000000000"), "shorter than"),
        (format_2([*NODES, "0 0 1"], ["7 2 9 1 1 3 2 4 5"]), "too twisted"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_bad_file_is_refused_by_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)
