import firedrake as fd
import pytest

from support import unstructured_box, write_gmsh
from threefold.problems.domain import distribute
from threefold.problems.errors import InputError
from threefold.problems.mesh_files import read_gmsh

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


def load(tmp_path, text=None, refine=0):
    path = tmp_path / "mesh.msh"
    if text is not None:
        path.write_text(text, encoding="utf-8")
    return distribute(read_gmsh(path), fd.COMM_WORLD, refine)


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


def test_second_order_cells_are_straightened(tmp_path):
    nodes = [*NODES[:3], "0.5 -0.1 0", "1 0.5 0", "0.5 0.5 0"]
    domain = load(tmp_path, format_2(nodes, ["8 2 5 1 1 2 4", "9 2 9 1 1 2 3 4 5 6"]))
    assert areas(domain) == {"5": 1}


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
        (FORMAT_4 + "$Periodic\n0\n$EndPeriodic\n", "periodic"),
        (FORMAT_4.replace("1 1 0\n0 1 0", "1 x 0\n0 1 0"), "cannot be read"),
        (format_2(NODES, ["1 2 5 1 1 2"]), "Physical Surface"),
        (format_2([*NODES[:3], "0 1 1"], TRIANGLES), "Physical Volume"),
        (format_2([*NODES[:3], "2 2 0"], TRIANGLES), "no volume"),
        (format_2([*NODES, "0 0 1"], ["7 2 9 1 1 2 3 4 5"]), "pyramid"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_bad_file_is_refused_by_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)
