"""The formats other than Gmsh's, and drawings."""

import re

import meshio
import numpy as np
import pytest
from netgen import occ

from meshes import boundaries, regions
from support import unstructured_box
from threefold.problems.mesh.readers.cad_files import mesh_drawing
from threefold.problems.mesh.readers.mesh_files import files_of, read_mesh_file
from threefold.problems.support.errors import InputError

# As Abaqus/CAE lays it out: two unit squares side by side, moved up by 5.
DECK = """*Heading
** Job name: dam
*Part, name=Dam
*System
*Include, input=nodes.inp
*Element, type=CPE4P
7, 10, 20, 50, 40
*Element, type=CPE3
8, 20, 30, 60
9, 20, 60, 50
*Elset, elset=core
7,
*Elset, elset="outer shell", generate
8, 9, 1
*Solid Section, elset=core, material=clay
,
*End Part
*Assembly, name=Assembly
*Instance, name=Dam-1, part=Dam
0., 5., 0.
*End Instance
*Node
10, 99., 99., 0.
*Nset, nset=base, instance=Dam-1
10, 20, 30
*Elset, elset=_wet_S4, internal, instance=Dam-1
7,
*Surface, type=ELEMENT, name=wet
_wet_S4, S4
*End Assembly
"""
DECK_NODES = "*Node\n10, 0, 0\n20, 1, 0\n30, 2, 0\n40, 0, 1\n50, 1, 1\n60, 2, 1\n"
# As DOLFINx lays it out, with a grid for each set of tags.
GRIDS = """<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh"><Topology TopologyType="Triangle" NumberOfElements="2">
<DataItem Dimensions="2 3" NumberType="Int" Format="XML">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY">
<DataItem Dimensions="4 2" Format="XML">0 0 3 0 3 1 0 1</DataItem></Geometry></Grid>
<Grid Name="facets"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine" NumberOfElements="2" NodesPerElement="2">
<DataItem Dimensions="2 2" NumberType="Int" Format="XML">0 1 1 2</DataItem></Topology>
<Attribute Name="facets" AttributeType="Scalar" Center="Cell">
<DataItem Dimensions="2 1" Format="XML">4 6</DataItem></Attribute></Grid>
</Domain></Xdmf>"""
# Netgen writes no assemblies. This one places its part, #5 with the shape #10, at x = 5.
ASSEMBLY = """
#901 = SHAPE_DEFINITION_REPRESENTATION(#902,#906);
#902 = PRODUCT_DEFINITION_SHAPE('','',#903);
#903 = PRODUCT_DEFINITION('design','',#904,#9);
#904 = PRODUCT_DEFINITION_FORMATION('','',#905);
#905 = PRODUCT('whole','whole','',(#8));
#906 = SHAPE_REPRESENTATION('',(#11,#907),{context});
#907 = AXIS2_PLACEMENT_3D('',#908,#13,#14);
#908 = CARTESIAN_POINT('',(5.,0.,0.));
#909 = CONTEXT_DEPENDENT_SHAPE_REPRESENTATION(#910,#912);
#910 = (REPRESENTATION_RELATIONSHIP('','',#10,#906)
REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION(#911) SHAPE_REPRESENTATION_RELATIONSHIP());
#911 = ITEM_DEFINED_TRANSFORMATION('','',#11,#907);
#912 = PRODUCT_DEFINITION_SHAPE('','',#913);
#913 = NEXT_ASSEMBLY_USAGE_OCCURRENCE('1','','',#903,#5,$);"""


def brick(dimension):
    """Sides 1, 2 (and 3): points, and blocks for xmin, ymax and the cells."""
    box = unstructured_box([1, 2, 3][:dimension], 1)
    facet, cell = ["line", "triangle", "tetra"][dimension - 2 :][:2]
    blocks = [(facet, box.tagged_facets[1]), (facet, box.tagged_facets[4]), (cell, box.cells)]
    return np.pad(box.points, [(0, 0), (0, 3 - dimension)]), blocks


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("ending", "array"),
    [("xdmf", "gmsh:physical"), ("vtu", "region"), ("vtk", "CellEntityIds"), ("mesh", "medit:ref")],
)
def test_numbers_and_cell_data(tmp_path, ending, array, dimension):
    points, blocks = brick(dimension)
    data = {array: [np.full(len(b), tag) for (_, b), tag in zip(blocks, (3, 8, 3), strict=True)]}
    if ending != "mesh":
        data["depth"] = [points[block, 1].mean(axis=1) for _, block in blocks]
    meshio.write(path := tmp_path / f"brick.{ending}", meshio.Mesh(points, blocks, cell_data=data))
    mesh, thickness = read_mesh_file(path), 3 ** (dimension - 2)
    assert boundaries(mesh) == pytest.approx({"3": 2 * thickness, "8": thickness})
    assert regions(mesh) == pytest.approx({"3": 2 * thickness})
    if ending != "mesh":
        assert mesh.cell_data["depth"] == pytest.approx(mesh.points[mesh.cells, 1].mean(axis=1))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("ending", ["inp", "vtu"])
def test_named_sets_as_meshio_writes_them(tmp_path, ending, dimension):
    points, blocks = brick(dimension)
    sets = {
        name: [np.arange(len(block) * (index == own)) for index, (_, block) in enumerate(blocks)]
        for own, name in enumerate(["left", "back", "rock"])
    }
    meshio.write(path := tmp_path / f"brick.{ending}", meshio.Mesh(points, blocks, cell_sets=sets))
    mesh, thickness = read_mesh_file(path), 3 ** (dimension - 2)
    assert boundaries(mesh) == pytest.approx({"left": 2 * thickness, "back": thickness})
    assert regions(mesh) == pytest.approx({"rock": 2 * thickness})


def test_xdmf_with_a_grid_of_facets(tmp_path):
    (path := tmp_path / "mesh.xdmf").write_text(GRIDS)
    assert boundaries(read_mesh_file(path)) == pytest.approx({"4": 3, "6": 1})


def test_xdmf_needs_its_data_file(tmp_path):
    meshio.write(path := tmp_path / "brick.xdmf", meshio.Mesh(*brick(2)))
    assert files_of(path) == [path, tmp_path / "brick.h5"]
    (tmp_path / "brick.h5").unlink()
    with pytest.raises(InputError, match=r"brick\.h5: No such file"):
        read_mesh_file(path)


def test_abaqus_deck_with_an_instance_sets_and_surfaces(tmp_path):
    (path := tmp_path / "dam.inp").write_text(DECK)
    (tmp_path / "nodes.inp").write_text(DECK_NODES)
    mesh = read_mesh_file(path)
    assert files_of(path) == [path, tmp_path / "nodes.inp"]
    assert regions(mesh) == pytest.approx({"core": 1, "clay": 1, "outer shell": 1})
    assert boundaries(mesh) == pytest.approx({"base": 2, "wet": 1})
    assert mesh.points[mesh.tagged_facets[mesh.boundaries["wet"]]].tolist() == [[[0, 5], [0, 6]]]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.vtu", "<VTKFile", "cut off"),
        ("a.vtu", '<Piece NumberOfCells="900000000">', "900,000,000 cells; the limit"),
        ("a.xdmf", GRIDS[:-30], "cut off"),
        ("a.xdmf", GRIDS.replace('"2 3"', '"2000000000 3"'), "the limit is 2 GB"),
        ("a.mesh", "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 1", "cut off"),
        ("a.inp", "*Include, input=a.inp", "includes itself"),
        ("a.inp", "*Nset, nset=a, generate\n1, 90000000000", "the limit is 2 GB"),
        ("a.inp", DECK_NODES + "*Element, type=CPE3\n1, 10, 20", "cut off"),
        ("a.inp", DECK_NODES + "*Element, type=COH2D4\n1, 10, 20, 50, 40", "COH2D4 elements"),
        ("a.inp", "*Node, system=C\n1, 1, 90", "SYSTEM=C is not supported"),
        ("a.inp", "*System\n5, 0, 0\n" + DECK_NODES, "SYSTEM is not supported"),
        ("a.inp", DECK_NODES + "*Elgen\n1, 2, 1, 1", "ELGEN is not supported"),
        ("a.geo", "Point(1) = {0, 0, 0};", "script for Gmsh"),
        ("a.step", "ISO-10303-21;", "give it as geometry"),
        ("a.docx", "mesh", "the usual ones are"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_bad_file_is_refused_by_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_mesh_file(tmp_path / name)


@pytest.fixture
def layers(tmp_path):
    """Two solids that touch, but were drawn apart."""
    sand, clay = occ.Box((0, 0, 0), (2, 1, 1)), occ.Box((0, 0, 1), (2, 1, 3))
    sand.solids.name, clay.solids.name = "sand", "argile dure é"
    sand.faces.Min(occ.Z).name, clay.faces.Max(occ.Z).name = "base", "top"
    sand.faces.Min(occ.X).name = clay.faces.Min(occ.X).name = "left side"
    occ.Compound([sand, clay]).WriteStep(str(tmp_path / "layers.step"))
    return tmp_path / "layers.step"


def test_drawing_keeps_its_names_and_its_solids_are_joined(layers, capfd):
    capfd.readouterr()
    mesh = mesh_drawing(layers, 0.5, scale=10).mesh
    assert capfd.readouterr() == ("", "")
    assert regions(mesh) == pytest.approx({"sand": 2e3, "argile dure é": 4e3})
    areas = boundaries(mesh)
    assert [areas["base"], areas["top"], areas["left side"]] == pytest.approx([200, 200, 300])
    assert sum(areas.values()) == pytest.approx(2200)


def test_assembly_keeps_the_names_of_its_parts(tmp_path):
    pad = occ.Box((0, 0, 0), (1, 1, 1))
    pad.solids.name, pad.faces.Min(occ.X).name = "pad", "inlet"
    pad.WriteStep(str(path := tmp_path / "assembly.step"))
    text = path.read_text().replace("'inlet'", r"'entr\X2\00E9\X0\e'")
    context = re.search(r"BREP_SHAPE_REPRESENTATION\([^;]*(#\d+)\);", text)[1]
    path.write_text(text.replace("DATA;", "DATA;" + ASSEMBLY.format(context=context)))
    mesh = mesh_drawing(path, 1).mesh
    assert mesh.points.min(axis=0) == pytest.approx([5, 0, 0])
    assert regions(mesh) == pytest.approx({"pad": 1})
    assert boundaries(mesh)["entrée"] == pytest.approx(1)


def test_drawing_is_read_in_its_own_unit(layers):
    text, changes = re.subn(r"\.MILLI\.,\s*\.METRE\.", "$,.METRE.", layers.read_text())
    assert changes
    layers.write_text(text)
    drawing = mesh_drawing(layers)
    assert drawing.unit == "m"
    assert drawing.mesh.points.max(axis=0) == pytest.approx([2, 1, 3])


def test_flat_drawing_is_two_dimensional(tmp_path):
    plate = occ.Rectangle(4, 2).Face()
    plate.edges.Min(occ.X).name, plate.edges.Max(occ.Y).name = "inlet", "lid"
    insert = occ.MoveTo(1, 0).Rectangle(1, 1).Face()
    rest = plate - insert
    rest.faces.name, insert.faces.name = "water", "filter"
    occ.Glue([rest, insert]).Move((0, 0, 3)).WriteStep(str(tmp_path / "plate.stp"))
    mesh = mesh_drawing(tmp_path / "plate.stp", 0.2).mesh
    assert mesh.points.shape[1] == 2
    assert regions(mesh) == pytest.approx({"water": 7, "filter": 1})
    lengths = boundaries(mesh)
    assert [lengths["inlet"], lengths["lid"], sum(lengths.values())] == pytest.approx([2, 4, 12])


@pytest.mark.full
def test_bad_drawing_is_refused_by_cause(layers):
    with pytest.raises(InputError, match=r"the limit is 20,000,000.*3\.742 mm across"):
        mesh_drawing(layers, 1e-3)
    whole = layers.read_text()
    damaged = re.sub(r"(VERTEX_POINT\('',#)\d+", r"\g<1>99999", whole)
    for text, cause in [
        (whole[:3000], "cut off"),
        ("solid part", "not a STEP file"),
        (damaged, "layers.step"),
    ]:
        layers.write_text(text)
        with pytest.raises(InputError, match=cause):
            mesh_drawing(layers)
    occ.Box((0, 0, 0), (1, 1, 1)).faces.Min(occ.X).WriteStep(str(layers))
    with pytest.raises(InputError, match="x-y plane"):
        mesh_drawing(layers)
