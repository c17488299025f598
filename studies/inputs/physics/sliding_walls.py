"""Refines a case's mesh along its drawing's curves, or else the walls where a solid slides."""

import numpy as np

from threefold.problems.mesh.curved_walls import bulges_of
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import halved, refined
from threefold.problems.support.memory import check_memory_for_cells
from threefold.studies.inputs.mesh_source import MeshSource
from threefold.studies.inputs.places import facets_as_typed
from threefold.studies.inputs.section import Section

from .solids import SLIDING_KEYS, SOLID_KEYS


def build_domain(case: Section, mesh: MeshSource) -> Domain:
    """Builds the case's mesh, and refines it as often as the case says. Collective."""
    table = case.section("boundary")
    slides = any(key in table.section(name) for name in table for key in SLIDING_KEYS)
    if not (slides and mesh.coarse) or mesh.curves():
        return mesh.build()
    domain, refine = mesh.coarse()
    comm, dimension = domain.mesh.comm, domain.dimension
    cells = comm.allreduce(len(domain.cell_points)) * 2 ** (dimension * refine)
    check_memory_for_cells(comm, cells, dimension)
    for level in range(refine):
        bulges = bulges_of(domain, _sliding(case, domain))
        if not (level or len(bulges.lengths)):
            return mesh.build()
        domain = bulges.applied_to(halved(domain))
    return domain


def refine_domain(case: Section, mesh: MeshSource, coarse: Domain, marked: np.ndarray) -> Domain:
    """Refines the cells in a mask, along a drawing's curves or the sliding walls. Collective."""
    if curves := mesh.curves():
        return refined(coarse, marked, curves)
    return bulges_of(coarse, _sliding(case, coarse)).applied_to(refined(coarse, marked))


def _sliding(case: Section, domain: Domain) -> np.ndarray:
    """Returns the mask of the boundary facets along which the case lets the solid slide."""
    mask = ~domain.whole_boundary
    for place in facets_as_typed(case, domain):
        if any(key in place.section for key in SOLID_KEYS):
            mask[place.mask] = any(key in place.section for key in SLIDING_KEYS)
    return mask
