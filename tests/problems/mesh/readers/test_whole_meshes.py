"""A file is read whole, as its format means it, or is refused with the true cause."""

import base64
import logging
import zlib
from dataclasses import replace

import h5py
import meshio
import numpy as np
import pytest

from meshes import boundaries, lattice, regions, volume
from threefold.problems.mesh.readers import mesh_files, meshio_files
from threefold.problems.mesh.readers.mesh_files import files_of, read_mesh_file
from threefold.problems.support.errors import InputError

# Three squares of side 2, one on top of the other.
COLUMN = """*Node
1, 0, 0
2, 2, 0
3, 0, 2
4, 2, 2
5, 0, 4
6, 2, 4
7, 0, 6
8, 2, 6
*Element, type=CPS4, elset=soil
1, 1, 2, 4, 3
2, 3, 4, 6, 5
3, 5, 6, 8, 7
"""
TRIANGLE = "GRID,1,,0.,0.,0.\nGRID,2,,2.,0.,0.\nGRID,3,,0.,2.,0.\nCTRIA3,1,5,1,2,3\n"
GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n4\n1 0 0 0\n2 3 0 0\n3 3 1 0\n4 0 1 0\n$EndNodes
$Elements\n2\n1 2 2 9 1 1 2 3\n2 2 2 9 1 1 3 4\n$EndElements
"""


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "threefold")

    def written(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_mesh_file(tmp_path / name)

    return written


@pytest.mark.parametrize(
    "cards",
    [
        "*Elset, elset=fill, generate\n1, 3, 1",
        "*ELSET, ELS=fill, GENER\n1, 3",
        "*Else, Elset = fill, g\n1, 3, 1,",
        "*El set, elset=fill,\n generate\n1, 3",
        "*Elset,\nelset=fill,\n** a comment\ngen\n1, 3",
        "*Elset, elset=fill,\n1, 2, 3",
    ],
)
def test_abaqus_keywords_may_be_shortened_and_continued(read, cards):
    assert regions(read("a.inp", COLUMN + cards)) == pytest.approx({"soil": 12, "fill": 12})


def test_abaqus_numbers_may_have_fortran_s_exponent(read):
    assert volume(read("a.inp", COLUMN.replace(", 6\n", ", .8d+1\n", 2))) == pytest.approx(16)


def test_abaqus_quadrilateral_may_be_collapsed(read):
    text = COLUMN.replace("5, 6, 8, 7", "5, 6, 7, 7") + "*Surface, name=slope\n3, S2\n3, S3"
    mesh = read("a.inp", text)
    assert volume(mesh) == pytest.approx(10)
    assert boundaries(mesh) == pytest.approx({"slope": np.sqrt(8)})


@pytest.mark.parametrize(("how", "length"), [("union", 8), ("INTERSECTION", 2), ("diff", 4)])
def test_abaqus_surfaces_may_be_combined(read, how, length):
    cards = "*Surface, name=right\nsoil, S2\n*Surface, name=cap\n3, S2\n3, S3\n"
    mesh = read("a.inp", f"{COLUMN}{cards}*Surface, name=both, combine={how}\nright, cap")
    assert boundaries(mesh) == pytest.approx({"right": 6, "cap": 4, "both": length})


def test_abaqus_node_set_may_be_that_of_elements(read):
    cards = "*Element, type=T2D2, elset=strut\n8, 1, 3\n9, 3, 5\n*Nset, nset=held, elset=strut"
    assert boundaries(read("a.inp", COLUMN + cards)) == pytest.approx({"strut": 4, "held": 4})


def test_abaqus_faces_of_a_hexahedron(read):
    points, (brick,) = lattice([0, 1], [0, 1], [0, 1])
    lines = ["*Node", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(points[brick], 1))]
    lines += ["*Element, type=C3D8P", "1, 1, 2, 3, 4, 5, 6, 7, 8"]
    lines += [f"*Surface, name={face}\n1, S{face}" for face in range(1, 7)]
    mesh = read("a.inp", "\n".join(lines))
    for face, (axis, position) in enumerate([(2, 0), (2, 1), (1, 0), (0, 1), (1, 1), (0, 0)], 1):
        assert set(mesh.points[mesh.tagged_facets[face], axis].ravel()) == {position}


def test_nastran_points_in_nested_and_cylindrical_systems(read):
    """System 1 is turned by a right angle about (10, 0), and system 2 is polar about its (1, 0)."""
    cards = """BEGIN BULK
CORD2R,1,,10.,0.,0.,10.,0.,1.,+A
+A,10.,1.,0.
CORD2C         2       1      1.      0.      0.      1.      0.      1.
              2.      0.      0.
GRID,1,1,1.,0.,0.
GRID,2,2,2.+0,0.,0.
GRID*                  3               2            3.D0             90.
*                     0.
CTRIA3,1,5,1,2,3
ENDDATA"""
    assert read("a.nas", cards).points == pytest.approx(np.array([[10, 1], [10, 3], [7, 1]]))


def test_nastran_includes_are_read_and_count_for_a_restart(read, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "a.blk").write_text("GRID,4,,2.,3.,0.\ninclude 'b.blk'\n")
    (tmp_path / "parts" / "b.blk").write_text("CTRIA3,2,6,2,4,3\n")
    mesh = read("a.bdf", f"BEGIN BULK\n{TRIANGLE}INCLUDE 'parts/a.blk'\nENDDATA")
    assert regions(mesh) == pytest.approx({"5": 2, "6": 3})
    assert {path.name for path in files_of(tmp_path / "a.bdf")} == {"a.bdf", "a.blk", "b.blk"}


def test_nastran_needs_no_begin_bulk(read, caplog):
    assert volume(read("a.bdf", f"$ as Gmsh writes it\n{TRIANGLE}ENDDATA")) == pytest.approx(2)
    assert not caplog.text


def vtu_piece(points, cells, cell_type, **data):
    def array(name, values, components=1):
        numbers, kind = " ".join(map(str, np.ravel(values))), np.asarray(values).dtype.name.title()
        head = f'type="{kind}" Name="{name}" NumberOfComponents="{components}" format="ascii"'
        return f"<DataArray {head}>{numbers}</DataArray>"

    offsets, types = np.cumsum([len(cell) for cell in cells]), [cell_type] * len(cells)
    return f"""<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">
<Points>{array("Points", np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), 3)}</Points>
<Cells>{array("connectivity", cells)}{array("offsets", offsets)}{array("types", types)}</Cells>
<CellData>{"".join(array(name, values) for name, values in data.items())}</CellData></Piece>"""


def vtu(*pieces, attributes='version="2.3"'):
    grid = f"<UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid>"
    return f'<VTKFile type="UnstructuredGrid" {attributes}>{grid}</VTKFile>'


@pytest.mark.parametrize("apart", [False, True])
def test_vtk_pieces_are_joined(read, tmp_path, caplog, apart):
    pieces = [vtu_piece(*lattice([n * n, (n + 1) ** 2], [0, 1]), 9, region=[n]) for n in range(3)]
    for index, piece in enumerate(pieces):
        (tmp_path / f"{index}.vtu").write_text(vtu(piece))
    sources = "".join(f'<Piece Source="{index}.vtu"/>' for index in range(3))
    mesh = read("a.pvtu", f"<VTKFile>{sources}</VTKFile>") if apart else read("a.vtu", vtu(*pieces))
    assert regions(mesh) == pytest.approx({"0": 1, "1": 3, "2": 5})
    assert len(mesh.points) == 8
    assert not caplog.text


@pytest.mark.parametrize(("cell_type", "axes"), [(8, 2), (11, 3)])
def test_vtk_pixels_and_voxels(read, cell_type, axes):
    points, cells = lattice(*[[0, 1, 3]] * axes)
    rows = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: 2**axes]]
    assert volume(read("a.vtu", vtu(vtu_piece(points, rows, cell_type)))) == pytest.approx(3**axes)


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_vtk_appended_and_compressed_data(read, encoding):
    packed = zlib.compress(np.array([2.5, 3.5], ">f8").tobytes())
    parts = [np.array([1, 16, 16, len(packed)], ">u8").tobytes(), packed]
    data = b"".join(parts if encoding == "raw" else map(base64.b64encode, parts))
    array = '<CellData><DataArray type="Float64" Name="k" format="appended" offset="0"/>'
    text = vtu(
        vtu_piece(*lattice([0, 1, 3], [0, 1]), 9).replace("<CellData>", array),
        attributes='byte_order="BigEndian" header_type="UInt64" compressor="vtkZLibDataCompressor"',
    )
    appended = f'<AppendedData encoding="{encoding}">\n_'.encode() + data + b"\n</AppendedData>"
    mesh = read("a.vtu", text.encode().replace(b"</VTKFile>", appended + b"</VTKFile>"))
    beyond = mesh.points[mesh.cells, 0].mean(axis=1) > 1
    assert mesh.cell_data["k"].tolist() == (2.5 + beyond).tolist()


def test_legacy_vtk_in_binary_with_no_line_end_after_its_arrays(read):
    points, (cell,) = lattice([0, 2], [0, 3], [0, 1])
    parts = [
        b"# vtk DataFile Version 2.0\nbrick\nBINARY\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 double\n",
        points.astype(">f8").tobytes() + b"\nMETADATA\nINFORMATION 0\n\nCELLS 1 9\n",
        np.array([8, *cell], ">i4").tobytes() + b"\nCELL_TYPES 1\n\0\0\0\x0c",
        b"\nCELL_DATA 1\nSCALARS MaterialIDs int\nLOOKUP_TABLE default\n\0\0\0\x0a",
    ]
    whole = b"".join(parts)
    assert regions(read("a.vtk", whole)) == pytest.approx({"10": 6})
    with pytest.raises(InputError, match="cut off"):
        read("a.vtk", whole[:-1])


def test_legacy_vtk_with_a_structured_grid(read):
    text = "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n"
    mesh = read("a.vtk", text + "DIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n")
    assert volume(mesh) == pytest.approx(12)


@pytest.mark.parametrize("data", [{}, {"MaterialIDs": [0, 0]}])
def test_mesh_of_one_material_is_region_0(read, data):
    mesh = read("a.vtu", vtu(vtu_piece(*lattice([0, 1, 3], [0, 1]), 9, **data)))
    assert regions(mesh) == pytest.approx({"0": 3})


def test_xdmf_series_with_windows_into_its_arrays(read, tmp_path):
    """As OpenGeoSys writes it: each array has the steps along its first axis."""
    points, cells = lattice([0, 1, 3], [0, 1], [0, 1])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"], file["k"] = points[None], [[0.0, 0.0], [2.5, 3.5]]
        file["cells"] = np.insert(cells, 0, 9, axis=1).reshape(1, -1)
    item = '<DataItem Dimensions="{}" Format="HDF">a.h5:/{}</DataItem>'.format
    grids = "".join(
        f"""<Grid><Time Value="{step}"/>
<Geometry Type="XYZ">{item("12 3", "x|0 0 0:1 1 1:1 12 3:1 12 3")}</Geometry>
<Topology Type="Mixed">{item("18", "cells|0 0:1 1:1 18:1 18")}</Topology>
<Attribute Center="Cell" Name="k">{item("2", f"k|{step} 0:1 1:1 2:2 2")}</Attribute></Grid>"""
        for step in range(2)
    )
    text = f'<Xdmf><Domain><Grid CollectionType="Temporal">{grids}</Grid></Domain></Xdmf>'
    mesh = read("a.xdmf", text)
    assert volume(mesh) == pytest.approx(3)
    beyond = mesh.points[mesh.cells, 0].mean(axis=1) > 1
    assert mesh.cell_data["k"].tolist() == (2.5 + beyond).tolist()


def test_med_family_may_be_in_no_group(tmp_path):
    points, cells = lattice([0, 1, 3], [0, 1])
    written = meshio.Mesh(points, {"quad": cells}, cell_data={"cell_tags": [[-1, -2]]})
    written.cell_tags = {-1: ["clay", "upper"], -2: ["none"]}
    written.write(path := tmp_path / "a.med")
    with h5py.File(path, "r+") as file:
        families = file["FAS/mesh/ELEME"].values()
        del next(family for family in families if family.attrs["NUM"] == -2)["GRO"]
    mesh = read_mesh_file(path)
    assert volume(mesh) == pytest.approx(3)
    assert regions(mesh) == pytest.approx({"clay": 1, "upper": 1})


def test_medit_cells_of_the_second_order_and_sections_that_are_not_needed(read):
    vertices = "Vertices 6\n0 0 0\n4 0 0\n0 2 0\n2 0 0\n2 1 0\n0 1 0\n"
    rest = "Corners 1 1\nEdgesP2 1\n1 2 4 8\nTrianglesP2 1\n1 2 3 4 5 6 7\nEnd"
    mesh = read("a.mesh", f"MeshVersionFormatted 2\nDimension 2\n{vertices}{rest}")
    assert regions(mesh) == pytest.approx({"7": 4})
    assert boundaries(mesh) == pytest.approx({"8": 4})


def test_periodic_links_are_ignored_with_a_notice(read, caplog):
    mesh = read("a.msh", GMSH + "$Periodic\n1\n1 2 4\n2\n2 1\n3 4\n$EndPeriodic\n")
    assert volume(mesh) == pytest.approx(3)
    assert "periodic links are ignored" in caplog.text


def test_one_partition_gets_a_warning_and_all_of_them_none(read, caplog):
    both = GMSH.replace("1 2 2 9 1", "1 2 4 9 1 1 1").replace("2 2 2 9 1", "2 2 4 9 1 1 2")
    read("all.msh", both)
    assert not caplog.text
    read("one.msh", both.replace("9 1 1 1", "9 1 1 2"))
    read("one.vtu", vtu(vtu_piece(*lattice([0, 1, 3], [0, 1]), 9, vtkGhostType=[0, 1])))
    assert [record.levelname for record in caplog.records] == ["WARNING"] * 2
    assert all("holds only part of a mesh" in message for message in caplog.messages)


def test_format_4_says_how_many_partitions_there_are(read, caplog):
    """Surface 2 is the share of surface 1 that partition 3 of 5 has."""
    sections = {
        "MeshFormat": "4.1 0 8",
        "Entities": "0 0 1 0\n1 0 0 0 9 9 0 1 7 0",
        "PartitionedEntities": "5\n0\n0 0 1 0\n2 2 1 1 3 0 0 0 2 2 0 1 7 0",
        "Nodes": "1 3 1 3\n2 2 0 3\n1\n2\n3\n0 0 0\n2 0 0\n0 2 0",
        "Elements": "1 1 1 1\n2 2 2 1\n1 1 2 3",
    }
    mesh = read("a.msh", "".join(f"${name}\n{sections[name]}\n$End{name}\n" for name in sections))
    assert regions(mesh) == pytest.approx({"7": 2})
    assert "cut into 5 partitions" in caplog.text


def test_facets_without_cells_get_a_warning(read, caplog):
    read("a.msh", GMSH.replace("2 2 2 9 1 1 3 4", "2 1 2 5 1 3 4"))
    assert "1 of its facets are not sides of any cell" in caplog.text


@pytest.mark.parametrize("ending", ["vtu", "vtk", "xdmf", "med", "mesh", "bdf", "su2", "dat"])
def test_reader_that_drops_a_cell_is_found_out(tmp_path, monkeypatch, ending):
    points, cells = lattice([0, 1, 3], [0, 1], [0, 1])
    meshio.write(path := tmp_path / f"a.{ending}", meshio.Mesh(points, {"hexahedron": cells}))
    assert volume(read_mesh_file(path)) == pytest.approx(3)
    whole = mesh_files._reader(path)(path)
    half = replace(whole, blocks=[replace(each, nodes=each.nodes[:1]) for each in whole.blocks])
    monkeypatch.setattr(mesh_files, "_reader", lambda _: lambda _: half)
    with pytest.raises(InputError, match="has 2 elements, but 1 could be read"):
        read_mesh_file(path)


def test_meshio_s_warnings_reach_the_log(read, monkeypatch, caplog, capfd):
    def reader(_):
        meshio._common.warn("Skipping a section.")
        points, cells = lattice([0, 1], [0, 1])
        return meshio.Mesh(points, {"quad": cells})

    monkeypatch.setitem(meshio_files.reader_map, "off", reader)
    read("a.off", "OFF")
    assert caplog.messages[0].endswith("a.off: meshio warns: Skipping a section.")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", COLUMN + "*Elset, elset=a, genrate\n1, 3", "'genrate'.*did you mean 'GENERATE'"),
        ("a.inp", COLUMN + "*Elset, elset=a, in\n1", "the parameter 'in'"),
        ("a.inp", COLUMN + "*Elge\n1, 2, 1, 1", "ELGEN is not supported"),
        ("a.inp", "*Include, input=parts\\nodes.inp", "not with a backslash"),
        ("a.bdf", TRIANGLE.replace("GRID,3,", "GRID,3,8") + "ENDDATA", "coordinate system 8"),
        ("a.bdf", TRIANGLE + "INCLUDE 'more.blk'\nENDDATA", r"more\.blk: No such file"),
        ("a.bdf", TRIANGLE + "INCLUDE 'a.bdf'\nENDDATA", "includes itself"),
        ("a.bdf", TRIANGLE + "CQUADX,2,5,1,2,3,3\nENDDATA", "CQUADX elements"),
        ("a.bdf", TRIANGLE + "=,*1,=,*1,*1,*1\nENDDATA", "repeats cards"),
        ("a.bdf", "BEGIN BULK\n" + TRIANGLE, "cut off"),
        ("a.vtu", vtu(vtu_piece(*lattice([0, 1], [0, 1]), 6)), "triangle strips"),
        ("a.vtu", vtu(vtu_piece(*lattice([0, 1], [0, 1]), 9, k=[1, 2])), "2 rows of 'k'"),
        ("a.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n", "VTK's POLYDATA"),
        ("a.msh", GMSH.replace("$Elements\n2", "$Elements\n3"), "has 3 elements, but 2 could"),
        ("a.mesh", "MFEM mesh v1.0", "MFEM's format"),
        ("a.exo", "CDF\x05", "CDF-5"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_file_is_refused_by_its_true_cause(read, name, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(name, text)
    assert "damaged" not in str(refusal.value)
