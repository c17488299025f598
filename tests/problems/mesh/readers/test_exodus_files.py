"""Exodus II, in classic netCDF and in netCDF-4. The sides' numbers are those of its manual."""

import logging

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from meshes import CUBE, boundaries, lattice, regions, volume
from threefold.problems.mesh.readers.mesh_files import read_mesh_file
from threefold.problems.support.errors import InputError


def characters(names):
    return np.array([name.encode() for name in names], "S33").view("S1").reshape(-1, 33)


def write_exodus(path, points, blocks, sides=(), nodes=(), hdf5=False, sizes=(), **variables):
    """Each block or set starts with its name and its number. Nodes and elements count from 0."""
    sizes = {
        "num_dim": points.shape[1],
        "num_nodes": len(points),
        "num_elem": sum(len(block[3]) for block in blocks),
        **dict(sizes),
    }
    variables |= {f"coord{axis}": column for axis, column in zip("xyz", points.T, strict=False)}
    types = {f"connect{place}": block[2] for place, block in enumerate(blocks, start=1)}
    for prefix, count, sets, keys in (
        ("eb", "num_el_blk", blocks, {"connect": 3}),
        ("ss", "num_side_sets", sides, {"elem_ss": 2, "side_ss": 3}),
        ("ns", "num_node_sets", nodes, {"node_ns": 2}),
    ):
        if sets:
            sizes[count] = len(sets)
            variables[f"{prefix}_names"] = characters(each[0] for each in sets)
            variables[f"{prefix}_prop1"] = np.int32([each[1] for each in sets])
        for place, each in enumerate(sets, start=1):
            for key, index in keys.items():
                variables[f"{key}{place}"] = np.int32(each[index]) + (key != "side_ss")
    if hdf5:
        with h5py.File(path, "w") as file:
            for name, size in sizes.items():
                file.create_dataset(name, (size,), ">f4")
            file.update(variables)
            for name, element_type in types.items():
                file[name].attrs["elem_type"] = np.bytes_(element_type)
        return path
    with netcdf_file(path, "w", version=2) as file:
        lengths = {f"n{size}": size for values in variables.values() for size in values.shape}
        for name, size in (sizes | lengths).items():
            file.createDimension(name, size)
        for name, values in variables.items():
            file.createVariable(name, values.dtype, [f"n{n}" for n in values.shape])[:] = values
        for name, element_type in types.items():
            file.variables[name].elem_type = element_type
    return path


@pytest.mark.parametrize("hdf5", [False, True])
def test_blocks_sets_and_the_last_values_by_name(tmp_path, hdf5):
    points, bricks = lattice([0, 1, 3], [0, 2], [0, 5])
    prisms = bricks[1][[[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]]
    path = write_exodus(
        tmp_path / "ground.exo",
        points,
        [("argile é", 10, "HEX8", bricks[:1]), ("", 20, "wedge", prisms)],
        sides=[("top", 1, [0, 1, 2], [6, 5, 5]), ("", 2, [1], [2])],
        nodes=[
            ("left", 3, np.flatnonzero(points[:, 0] == 0)),
            ("", 1, np.flatnonzero(points[:, 1] == 0)),
        ],
        hdf5=hdf5,
        name_elem_var=characters(["porosity"]),
        vals_elem_var1eb1=np.array([[0.0], [0.25]]),
        vals_elem_var1eb2=np.array([[0.0, 0.0], [0.5, 0.5]]),
    )
    mesh = read_mesh_file(path)
    assert mesh.regions == {"argile é": 10, "20": 20}
    assert regions(mesh) == pytest.approx({"argile é": 10, "20": 20})
    assert boundaries(mesh) == pytest.approx({"top": 6, "2": 10, "left": 10, "nodeset_1": 15})
    beyond = mesh.points[mesh.cells, 0].mean(axis=1) > 1
    assert mesh.cell_data["porosity"].tolist() == np.where(beyond, 0.5, 0.25).tolist()


@pytest.mark.parametrize(
    ("element_type", "corners", "planes"),
    [
        ("HEX", range(8), {1: (1, 0), 2: (0, 1), 3: (1, 1), 4: (0, 0), 5: (2, 0), 6: (2, 1)}),
        ("WEDGE6", [0, 1, 3, 4, 5, 7], {1: (1, 0), 3: (0, 0), 4: (2, 0), 5: (2, 1)}),
        ("PYRAMID5", range(5), {1: (1, 0), 4: (0, 0), 5: (2, 0)}),
        ("TETRA4", [0, 1, 3, 4], {1: (1, 0), 3: (0, 0), 4: (2, 0)}),
        ("QUAD4", range(4), {1: (1, 0), 2: (0, 1), 3: (1, 1), 4: (0, 0)}),
        ("SHELL4", range(4), {3: (1, 0), 4: (0, 1), 5: (1, 1), 6: (0, 0)}),
        ("TRI3", [0, 1, 3], {1: (1, 0), 3: (0, 0)}),
    ],
)
def test_each_side_lies_where_its_number_says(tmp_path, element_type, corners, planes):
    """`planes` has the axis that a side is normal to, and its coordinate along that."""
    blocks = [("body", 1, element_type, [list(corners)])]
    sides = [("", side, [0], [side]) for side in planes]
    mesh = read_mesh_file(write_exodus(tmp_path / "one.e", CUBE * 1.0, blocks, sides))
    for side, (axis, position) in planes.items():
        assert set(mesh.points[mesh.tagged_facets[side], axis].ravel()) == {position}


def test_node_set_takes_whole_faces_and_one_inside_is_reported(tmp_path, caplog):
    caplog.set_level(logging.INFO, "threefold")
    points, bricks = lattice(range(3), range(3), range(3))
    x, y, _ = points.T
    nodes = [
        ("walls", 1, np.flatnonzero((x == 0) | (y == 0))),
        ("fault", 2, np.flatnonzero(x == 1)),
    ]
    path = write_exodus(tmp_path / "a.g", points, [("rock", 1, "HEX8", bricks)], nodes=nodes)
    assert boundaries(read_mesh_file(path)) == pytest.approx({"walls": 8})
    assert "left out, as they are not made of boundary facets: fault" in caplog.text


def test_one_rank_s_file_gets_a_warning(tmp_path, caplog):
    blocks, sizes = [("", 1, "HEX8", [range(8)])], {"num_processors": 4, "num_procs_file": 1}
    path = write_exodus(tmp_path / "out.e.4.0", CUBE * 1.0, blocks, sizes=sizes)
    assert volume(read_mesh_file(path)) == pytest.approx(1)
    assert "cut into 4 partitions" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sizes": {"num_elem": 2}}, "has 2 elements, but 1 could be read"),
        ({"sizes": {"num_elem": 10**9}}, "the limit is"),
        ({"blocks": [("", 1, "NFACED", [range(8)])]}, "NFACED elements"),
        ({"blocks": [("", 1, "HEX8", [range(1, 9)])]}, "nodes that it does not list"),
        ({"sides": [("top", 1, [0], [7])]}, "side set top has sides that do not exist"),
        ({"sides": [("top", 1, [1], [6])]}, "side set top has sides that do not exist"),
        ({"nodes": [("top", 1, [8])]}, "node set top has nodes that do not exist"),
    ],
)
def test_bad_file_is_refused_by_cause(tmp_path, changes, cause):
    parts = {"blocks": [("", 1, "HEX8", [range(8)])], **changes}
    with pytest.raises(InputError, match=cause):
        read_mesh_file(write_exodus(tmp_path / "a.exo", CUBE * 1.0, **parts))


@pytest.mark.parametrize("hdf5", [False, True])
def test_file_that_is_cut_off_is_refused(tmp_path, hdf5):
    path = write_exodus(tmp_path / "a.exo", CUBE * 1.0, [("", 1, "HEX8", [range(8)])], hdf5=hdf5)
    whole = path.read_bytes()
    for length in range(1, len(whole) - 4, len(whole) // 40):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"a\.exo"):
            read_mesh_file(path)
