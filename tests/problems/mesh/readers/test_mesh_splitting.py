"""Hexahedra, prisms and pyramids become tetrahedra that conform and fill the same space."""

from collections import Counter
from itertools import combinations, permutations
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from meshes import CUBE, boundaries, lattice, measure, regions, volume
from threefold.problems.mesh import mesh_limits
from threefold.problems.mesh.readers.mesh_files import read_mesh_file
from threefold.problems.mesh.readers.mesh_listing import Block, Group, Listing
from threefold.problems.mesh.readers.triangulating import triangulate
from threefold.problems.support.errors import InputError

FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
# The 48 ways to number a hexahedron, of which half are mirror images.
NUMBERINGS = [
    [CUBE.tolist().index(corner) for corner in (CUBE[:, axes] ^ flips).tolist()]
    for axes in permutations(range(3))
    for flips in CUBE
]
# A prism, a pyramid and a tetrahedron as hexahedra that repeat their nodes.
COLLAPSED = {
    "wedge": [0, 1, 2, 2, 3, 4, 5, 5],
    "pyramid": [0, 1, 2, 3, 4, 4, 4, 4],
    "tetra": [0, 1, 2, 2, 3, 3, 3, 3],
}


def split(points, elements, groups=(), data=None):
    """`elements` are pairs of a kind and its nodes."""
    blocks = [Block(kind, np.array([nodes])) for kind, nodes in elements]
    listing = Listing(np.array(points, dtype=float), blocks, groups, data=data or {})
    return triangulate(Path("mesh"), listing, 1)


def assert_fills(mesh, expected_volume, expected_surface):
    """Tetrahedra that do not conform leave faces unmatched, which add to the surface."""
    faces = Counter(face for cell in np.sort(mesh.cells).tolist() for face in combinations(cell, 3))
    assert max(faces.values()) <= 2
    outer = np.array([face for face, count in faces.items() if count == 1])
    assert measure(mesh.points[outer]) == pytest.approx(expected_surface, rel=1e-9)
    assert volume(mesh) == pytest.approx(expected_volume, rel=1e-9)


def mixed_box(random):
    """A unit cube of all four kinds of cell, with warped faces and shuffled numbers.

    Returns its points, its cells, and the layer along z that each is in.
    """
    counts = random.integers(2, 5, 3)
    points, hexahedra = lattice(*(np.linspace(0, 1, count + 1) for count in counts))
    layers = np.arange(len(hexahedra)) % counts[2]
    # A vertex stays on the cube's sides, and the lowest layer keeps its flat top.
    free = (points > 0) & (points < 1)
    free[:, 2] &= points[:, 2] > 1.5 / counts[2]
    points = list(points + free * random.uniform(-0.2, 0.2, points.shape) / counts)
    # Prisms stand on prisms, so they fill whole columns.
    prisms = np.repeat(random.integers(0, 4, counts[0] * counts[1]), counts[2])
    cells, cut = [], {}
    for nodes, turn, layer in zip(hexahedra, prisms, layers, strict=True):
        if turn < 2:
            nodes = np.roll(nodes.reshape(2, 4), turn, axis=1)
            own = [("wedge", nodes[:, half].ravel()) for half in ([0, 1, 2], [0, 2, 3])]
        elif random.random() < 0.5:
            own = [("hexahedron", nodes)]
        else:
            own, apex = [], len(points)
            points.append(np.mean([points[node] for node in nodes], axis=0))
            for base in nodes[FACES]:
                if random.random() < 0.6:
                    own.append(("pyramid", np.append(base, apex)))
                else:
                    # Tetrahedra meet the neighbour's four-sided face with no pyramid between.
                    base = cut.setdefault(frozenset(base), np.roll(base, random.integers(2)))
                    own += [("tetra", np.append(base[h], apex)) for h in ([0, 1, 2], [0, 2, 3])]
        cells += [(kind, nodes, layer) for kind, nodes in own]
    numbers, elements = random.permutation(len(points)), []
    for kind, nodes, _ in cells:
        if kind == "hexahedron" or random.random() < 0.3:
            nodes = nodes[COLLAPSED.get(kind, slice(None))][NUMBERINGS[random.integers(48)]]
            kind = "hexahedron"
        elements.append((kind, numbers[nodes]))
    return np.array(points)[numbers.argsort()], elements, np.array([cell[2] for cell in cells])


@pytest.mark.parametrize("seed", range(100))
def test_mixed_cells_conform_and_keep_their_volume_names_and_data(seed):
    random = np.random.default_rng(seed)
    points, elements, layers = mixed_box(random)
    sides = 10 ** random.uniform(-1, 2, 3)
    turn, shift = Rotation.from_quat(random.normal(size=4)), random.uniform(-100, 100, 3)
    groups = [Group("lowest", 5, np.flatnonzero(layers == 0))]
    data = {"source": np.arange(len(elements))[:, None] * [1.0, -1.0]}
    mesh = split(turn.apply(points * sides) + shift, elements, groups, data)

    assert_fills(mesh, sides.prod(), 2 * sides @ np.roll(sides, 1))
    assert regions(mesh) == pytest.approx({"lowest": sides.prod() / (layers.max() + 1)})
    sources, negatives = mesh.cell_data["source"].astype(int).T
    assert set(sources) == set(range(len(elements)))
    assert np.array_equal(negatives, -sources)
    unit = turn.inv().apply(mesh.points - shift) / sides
    for source, (_, nodes) in enumerate(elements):
        corners = unit[mesh.cells[sources == source]]
        assert (corners > points[nodes].min(axis=0) - 1e-9).all()
        assert (corners < points[nodes].max(axis=0) + 1e-9).all()


def test_grid_of_bricks_needs_no_new_vertex():
    points, hexahedra = lattice([0, 1, 3], [0, 2, 3], [0, 0.01, 0.02])
    mesh = split(points, [("hexahedron", nodes) for nodes in hexahedra])
    assert_fills(mesh, 0.18, 18.24)
    assert len(mesh.points) == len(points)


def test_prism_whose_diagonals_go_round_it_gets_a_centre():
    """Schönhardt's prism has no split by its corners alone."""
    points = CUBE[[0, 1, 3, 4, 5, 7]]
    diagonals = [("triangle", nodes) for nodes in ([0, 1, 4], [1, 2, 5], [2, 0, 3])]
    mesh = split(points, [("wedge", range(6)), *diagonals], [Group("cut", 1, np.arange(1, 4))])
    assert_fills(mesh, 0.5, 3 + np.sqrt(2))
    assert boundaries(mesh) == pytest.approx({"cut": 1 + np.sqrt(0.5)})
    assert len(mesh.points) == 7


def test_thin_folded_layer():
    """Its top and its bottom would cross if they were cut along different diagonals."""
    points, hexahedra = lattice(range(5), range(5), [0, 1e-3])
    points[:, 2] += 0.3 * np.sin(2 * points[:, 0]) * np.sin(3 * points[:, 1])
    for axes in ([0, 1, 2], [2, 0, 1], [1, 2, 0]):
        mesh = split(points[:, axes], [("hexahedron", nodes) for nodes in hexahedra])
        assert volume(mesh) == pytest.approx(16e-3)


def test_revolved_grid_has_several_nodes_at_each_point_of_its_axis():
    polar, hexahedra = lattice([0, 1, 2], np.radians([0, 30, 60, 90]), [0, 1])
    radius, angle, z = polar.T
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    mesh = split(points, [("hexahedron", nodes) for nodes in hexahedra])
    assert_fills(mesh, 3, 6 + 4 + 12 * np.sin(np.radians(15)))


def test_cell_that_is_listed_for_two_groups_counts_once():
    elements = [("hexahedron", NUMBERINGS[0]), ("hexahedron", NUMBERINGS[17])]
    mesh = split(CUBE, elements, [Group("a", 1, np.array([0])), Group("b", 2, np.array([1]))])
    assert_fills(mesh, 1, 6)
    assert regions(mesh) == pytest.approx({"a": 1, "b": 1})


@pytest.mark.parametrize(
    ("kind", "corners", "size", "types"),
    [
        ("hexahedron", range(8), 1, {20: 25, 27: 29}),
        ("wedge", [0, 1, 3, 4, 5, 7], 1 / 2, {15: 26, 18: 32}),
        ("pyramid", range(5), 1 / 3, {13: 27}),
    ],
)
def test_cells_of_the_second_order_are_straightened(tmp_path, kind, corners, size, types):
    for nodes, vtk_type in types.items():
        points = np.vstack([CUBE[list(corners)], np.full((nodes - len(corners), 3), 9)])
        lines = [
            "# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID",
            *(f"POINTS {nodes} float", *points.ravel()),
            *(f"CELLS 1 {nodes + 1}", nodes, *range(nodes)),
            *("CELL_TYPES 1", vtk_type),
        ]
        (path := tmp_path / f"{kind}.vtk").write_text("\n".join(map(str, lines)))
        assert volume(read_mesh_file(path)) == pytest.approx(size)


@pytest.mark.parametrize("ending", ["msh", "vtu", "vtk", "xdmf", "mesh", "meshb", "med"])
def test_hexahedra_and_their_faces_keep_their_numbers_in_each_format(tmp_path, ending):
    points, hexahedra = lattice([0, 1, 3], [0, 2], [0, 1])
    tags = [np.array([7, 8]), np.array([4, 5])]
    blocks = [("hexahedron", hexahedra), ("quad", hexahedra[:, 4:])]
    written = meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags})
    written.write(path := tmp_path / f"bricks.{ending}", "gmsh22" if ending == "msh" else None)
    mesh = read_mesh_file(path)
    assert_fills(mesh, 6, 22)
    assert regions(mesh) == pytest.approx({"7": 2, "8": 4})
    assert boundaries(mesh) == pytest.approx({"4": 2, "5": 4})


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [([0, 1, 2, 3, 0, 1, 2, 3], "no volume"), ([0, 1, 3, 2, 4, 5, 7, 6], "too twisted")],
)
def test_flat_or_twisted_cell_is_refused_with_its_place(nodes, cause):
    with pytest.raises(InputError, match=rf"1 of its cells .*{cause}.* at \(0.5, 0.5, "):
        split(CUBE, [("hexahedron", nodes)])


def test_hanging_nodes_get_a_warning(caplog):
    fine, hexahedra = lattice([1, 2], [0, 0.5, 1], [0, 0.5, 1])
    points, numbers = np.unique(np.vstack([CUBE, fine]), axis=0, return_inverse=True)
    split(points, [("hexahedron", numbers[nodes]) for nodes in [range(8), *(hexahedra + 8)]])
    assert "hanging node" in caplog.text


def test_limit_counts_the_tetrahedra(monkeypatch):
    monkeypatch.setattr(mesh_limits, "MOST_CELLS", 4)
    with pytest.raises(InputError, match="has 6 cells; the limit is 4"):
        split(CUBE, [("hexahedron", range(8))])
