"""Domains made from others: refined, split at barycentres, or cut to a region.

Each rank works on its own cells, and the result is partitioned afresh, so it stays balanced.
"""

from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .curves import Curves
from .domain import Domain, move_vertices
from .facets import label_points

_CHOSEN = "threefold_chosen"
_TAGS = ("Face Sets", "Cell Sets")
_REFINE = 1  # PETSc's DM_ADAPT_REFINE


def barycentric(domain: Domain) -> Domain:
    """Splits every cell by joining its vertices to its barycentre. Collective."""
    return _rebuilt(domain, _transformed(_own_cells(domain), "refine_alfeld"))


def halved(domain: Domain) -> Domain:
    """Refines uniformly, by halving every edge. Collective."""
    return _rebuilt(domain, _transformed(_own_cells(domain), "refine_regular"))


def refined(domain: Domain, marked: np.ndarray, curves: Curves | None = None) -> Domain:
    """Halves the edges of the cells in a mask, and others to stay conforming. Collective.

    The new vertices follow any `curves`, on which the old ones must lie.
    """
    plex = _own_cells(domain, marked=marked)
    if curves:
        move_vertices(plex, curves.straightened)
    finer = _transformed(plex, "refine_sbr", plex.getLabel(_CHOSEN))
    if curves:
        move_vertices(finer, curves.bent)
    return _rebuilt(domain, finer, name=domain.mesh.name)


def renamed(domain: Domain, name: str) -> Domain:
    """Copies a domain to a Firedrake mesh of another name. Collective."""
    return _rebuilt(domain, _own_cells(domain), name=name)


def without(domain: Domain, cells: np.ndarray, cut: str) -> Domain:
    """Removes the cells in a mask, and calls the new boundary `cut`. Collective."""
    return region(domain, ~cells, cut, domain.mesh.name)


def region(domain: Domain, cells: np.ndarray, cut: str, name: str) -> Domain:
    """Makes a domain of the cells in a mask, and calls its new boundary `cut`. Collective.

    `name` is the name of the new Firedrake mesh.
    """
    plex = _own_cells(domain, kept=cells)
    plex.markBoundaryFaces("threefold_boundary")
    outer, boundary = (_stratum(plex, each) for each in ("exterior_facets", "threefold_boundary"))
    tag = max(domain.boundaries.values(), default=0) + 1
    label_points(plex, "Face Sets", tag, np.setdiff1d(boundary, outer))
    return replace(_rebuilt(domain, plex, name=name), boundaries={**domain.boundaries, cut: tag})


def _own_cells(
    domain: Domain, kept: np.ndarray | slice = slice(None), marked: np.ndarray | None = None
) -> PETSc.DMPlex:
    """Copies the `kept` cells without the halo, and puts a label on any `marked` ones."""
    plex, points = domain.mesh.topology_dm.clone(), domain.cell_points
    for name, cells in (("threefold_kept", kept), (_CHOSEN, marked)):
        plex.removeLabel(name)
        if cells is not None:
            label_points(plex, name, _REFINE, points[cells])
    kept_label = plex.getLabel("threefold_kept")
    return plex.filter(kept_label, _REFINE, ignoreHalo=True, sanitizeSubMesh=True)[0]


def _stratum(plex: PETSc.DMPlex, label: str) -> np.ndarray:
    """Returns the points that have the value 1 in a label."""
    return plex.getStratumIS(label, 1).indices if plex.getStratumSize(label, 1) else np.empty(0)


def _transformed(
    plex: PETSc.DMPlex, kind: str, active: PETSc.DMLabel | None = None
) -> PETSc.DMPlex:
    """Applies one of PETSc's refinements, to the `active` cells if they are given."""
    _strip_labels(plex, _CHOSEN)
    transform = PETSc.DMPlexTransform().create(plex.comm)
    transform.setType(kind)
    transform.setDM(plex)
    if active is not None:
        transform.setActive(active)
    transform.setUp()
    return transform.apply(plex)


def _strip_labels(plex: PETSc.DMPlex, *needed: str) -> None:
    """Removes Firedrake's own labels. They describe the old mesh, and it would trust them."""
    for name in [plex.getLabelName(index) for index in range(plex.getNumLabels())]:
        if name not in (*needed, *_TAGS, "depth", "celltype"):
            plex.removeLabel(name)


def _rebuilt(domain: Domain, plex: PETSc.DMPlex, **options: str) -> Domain:
    _strip_labels(plex)
    return replace(domain, mesh=fd.Mesh(plex, comm=domain.mesh.comm, **options))
