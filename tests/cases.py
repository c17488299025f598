"""Cases as dicts, solved in this process."""

from dataclasses import replace

import firedrake as fd
import numpy as np

from support import unstructured_box, write_gmsh
from threefold.problems.mesh.triangulation import Triangulation
from threefold.studies.runs.catalogue import example_cases
from threefold.studies.runs.python_case import Case

ROLLER, FIXED = {"normal_displacement": 0}, {"displacement": [0, 0]}
ROCK = {"lame": 4e9, "shear": 4e9, "biot": 0.6, "storage": 6e-12, "mobility": 1e-10}


def example(name, solver="auto", **changes):
    """Two underscores in a name stand for a dot."""
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return Case(example_cases()[name], changes, solver)


def box_case(problem, upper, cells, solver="auto", **tables):
    mesh = {"box": [[0] * len(upper), upper], "cells": cells}
    return Case({"problem": problem, "mesh": mesh, **tables}, solver=solver)


def sealed_square(cells=(1, 4), solver="auto", **tables):
    """A unit square of Biot's, on rollers but for its top, and with all its constants one."""
    material = {"young": 1, "poisson": 0, "biot": 1, "storage": 1, "mobility": 1}
    tables["material"] = material | tables.get("material", {})
    tables["boundary"] = dict.fromkeys(("xmin", "xmax", "ymin"), ROLLER) | tables.get(
        "boundary", {}
    )
    return box_case("biot", [1, 1], list(cells), solver, **tables)


def content(case):
    return fd.assemble(case.function("fluid_content") * fd.dx)


def summed(step, key):
    return np.sum([own.get(key, 0) for own in step["boundaries"].values()], axis=0)


def cell_means(case, field):
    """With the cells' centroids. A linear function's nodes lie evenly round the centroid."""
    function, x = case.function(field), case.mesh.coordinates
    return (f.dat.data_ro[f.cell_node_map().values].mean(axis=1) for f in (function, x))


def box_file(path, sides, size, moved=lambda points: points):
    arrays = unstructured_box(sides, size)
    write_gmsh(path, replace(arrays, points=moved(arrays.points)))
    return {"file": str(path)}


def mapped_file(path, first, second, mapping):
    """A grid through two lists of coordinates, mapped. Its sides are left, right, bottom and top.

    Points that the mapping joins become one.
    """
    a, b = np.meshgrid(first, second, indexing="ij")
    points, here = np.unique(
        np.column_stack(mapping(a.ravel(), b.ravel())).round(12) + 0, axis=0, return_inverse=True
    )
    here = here.reshape(a.shape)
    p, q, r, s = (
        each.ravel() for each in (here[:-1, :-1], here[1:, :-1], here[1:, 1:], here[:-1, 1:])
    )

    def distinct(rows):
        return rows[(np.diff(np.sort(rows)) > 0).all(axis=1)]

    cells = distinct(np.concatenate([np.column_stack([p, q, r]), np.column_stack([p, r, s])]))
    rims = {"left": here[0], "right": here[-1], "bottom": here[:, 0], "top": here[:, -1]}
    rims = {name: distinct(np.column_stack([own[:-1], own[1:]])) for name, own in rims.items()}
    names = {name: tag for tag, name in enumerate(rims, start=1) if len(rims[name])}
    write_gmsh(
        path, Triangulation(points, cells, {t: rims[n] for n, t in names.items()}, {}, names, {})
    )
    return {"file": str(path)}


def polar(radius, angle):
    return radius * np.cos(angle), radius * np.sin(angle)


def case(problem, mesh, solver="auto", **tables):
    return Case({"problem": problem, "mesh": mesh, **tables}, solver=solver)


def at_times(run, times):
    """The steps that end at some times."""
    return [step for step in run.steps() if np.isclose(step["time"], times, rtol=1e-9).any()]


def ring_file(path, across, around):
    """Between the radii 1 and 2, with the boundaries inner and outer."""
    radius, angle = np.meshgrid(
        np.linspace(1, 2, across + 1), 2 * np.pi * np.arange(around) / around
    )
    # Uneven angles, as a mesher gives them.
    angle = angle + 0.6 * np.pi / around * np.sin(3 * angle + 1) * np.sin(7 * angle)
    points = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])
    here = np.arange(len(points)).reshape(radius.shape)
    ahead = np.roll(here, -1, axis=0)
    a, b, c, d = (each.ravel() for each in (here[:, :-1], here[:, 1:], ahead[:, 1:], ahead[:, :-1]))
    cells = np.concatenate([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    rims = {tag: np.column_stack([here[:, i], ahead[:, i]]) for tag, i in ((1, 0), (2, -1))}
    write_gmsh(path, Triangulation(points, cells, rims, {}, {"inner": 1, "outer": 2}, {}))
    return {"file": str(path)}
