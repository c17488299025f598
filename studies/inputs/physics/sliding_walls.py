"""Refines a case's mesh so that the curved walls along which a solid slides stay curved."""

import numpy as np

from threefold.problems.mesh.curved_walls import bulges_of
from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.refinement import halved
from threefold.problems.support.memory import check_memory_for_cells
from threefold.studies.inputs.mesh_source import MeshSource
from threefold.studies.inputs.places import facets_as_typed
from threefold.studies.inputs.section import Section

from .solids import SLIDING_KEYS, SOLID_KEYS


def build_domain(case: Section, mesh: MeshSource) -> Domain:
    """Builds the case's mesh, and refines it as often as the case says. Collective."""
    table = case.section("boundary")
    slides = any(key in table.section(name) for name in table for key in SLIDING_KEYS)
    if not (slides and mesh.coarse):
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


def with_curved_walls(case: Section, coarse: Domain, refined: Domain) -> Domain:
    """Moves the new vertices of `refined` out onto the curved sliding walls. Collective.

    `refined` must have been made by halving some edges of `coarse`.
    """
    return bulges_of(coarse, _sliding(case, coarse)).applied_to(refined)


def _sliding(case: Section, domain: Domain) -> np.ndarray:
    """Returns the mask of the boundary facets along which the case lets the solid slide."""
    mask = ~domain.whole_boundary
    for place in facets_as_typed(case, domain):
        if any(key in place.section for key in SOLID_KEYS):
            mask[place.mask] = any(key in place.section for key in SLIDING_KEYS)
    return mask
