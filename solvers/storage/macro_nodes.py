"""Puts a macro element's values back at their nodes, after loading on another number of ranks.

The order of a cell's vertices depends on the partition. Firedrake reorders an ordinary element's
nodes to match, but not those of a split cell. So a checkpoint also has each node's position.
"""

import firedrake as fd
from scipy.spatial import KDTree

from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere, largest


def is_macro(function: fd.Function) -> bool:
    """Whether the function's element is defined on a split cell."""
    return function.function_space().finat_element.complex.is_macrocell()


def positions(function: fd.Function) -> fd.Function:
    """The coordinates of a discontinuous function's nodes, under a name that no field can have."""
    mesh, element = function.function_space().mesh(), function.ufl_element()
    space = fd.VectorFunctionSpace(mesh, "DG", element.degree(), variant=element.variant())
    nodes = fd.Function(space, name=f"{function.name()}.nodes")
    return nodes.interpolate(fd.SpatialCoordinate(mesh))


def realigned(function: fd.Function, file: fd.CheckpointFile) -> fd.Function:
    """`function`, just loaded from `file`, with each value at the node that had it. Collective."""
    mesh, present = function.function_space().mesh(), positions(function)
    saved, wanted = file.load_function(mesh, present.name()).dat.data_ro, present.dat.data_ro
    distances, sources = KDTree(saved).query(wanted)
    if anywhere(mesh.comm, distances > 1e-12 * largest(mesh.comm, abs(wanted))):
        raise InputError(
            f"{file.filename}: the split of the cells of '{function.name()}' depends on the "
            "partition; load it on as many ranks as wrote it"
        )
    function.dat.data[:] = function.dat.data_ro[sources]
    return function
