"""A continuous Lagrange multiplier on a mesh of its own, coarser than the bulk's boundary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import scipy.linalg
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from ufl.core.expr import Expr

from .domain import Domain

# The cell that holds a point is among those with the nearest centroids.
_CANDIDATE_CELLS = 12


@dataclass(frozen=True)
class Surface:
    """A mesh of some boundaries, of which every rank has the same copy."""

    mesh: fd.MeshGeometry
    size: float  # h of the mesh that it bounds


def surface_of(domain: Domain, boundaries: Sequence[str]) -> Surface:
    own_facets = domain.facets.vertices[domain.facets_of(boundaries)]
    corners = np.concatenate(domain.mesh.comm.allgather(own_facets))
    points, numbers = np.unique(corners.reshape(-1, domain.dimension), axis=0, return_inverse=True)
    cells = np.unique(np.sort(numbers.reshape(len(corners), -1)), axis=0)
    plex = plex_from_cell_list(domain.dimension - 1, cells, points, MPI.COMM_SELF)
    mesh = fd.Mesh(plex, dim=domain.dimension, comm=MPI.COMM_SELF, name="multiplier")
    return Surface(mesh, domain.longest_edge)


class CoarseMultiplier:
    """Lagrange functions on `surface` that vanish at its rim, interpolated on the bulk mesh.

    Forms see the multiplier as a function of `space`, the bulk's own Lagrange space. The two
    meshes need not be nested.
    """

    def __init__(
        self, domain: Domain, boundaries: Sequence[str], surface: Surface, degree: int
    ) -> None:
        self.space = fd.FunctionSpace(domain.mesh, "CG", degree)
        self.indicator = domain.facets.indicator(domain.facets_of(boundaries))
        self._coarse = fd.FunctionSpace(surface.mesh, "CG", degree)
        self.dimension = self._coarse.dim()
        rim = self._coarse.boundary_nodes("on_boundary")
        self._free = np.setdiff1d(np.arange(self.dimension), rim)

        positions = fd.Function(fd.VectorFunctionSpace(domain.mesh, "CG", degree))
        points = positions.interpolate(domain.mesh.coordinates).dat.data_ro
        # One at a time: of several boundaries, Firedrake finds none on a rank that lacks one.
        sides = [self.space.boundary_nodes(domain.boundaries[name]) for name in boundaries]
        nodes = np.unique(np.concatenate(sides))
        nodes = nodes[nodes < len(points)]
        columns, weights = self._basis_at(points[nodes])
        weights[abs(weights) < 1e-12] = 0
        entries = (weights.ravel(), (np.repeat(nodes, columns.shape[1]), columns.ravel()))
        self.prolongation = csr_array(entries, shape=(len(points), self.dimension))[:, self._free]
        self.prolongation.eliminate_zeros()

    def error(self, function: fd.Function, exact: Callable[[Expr], Expr]) -> float:
        """The distance to the interpolant of `exact(x)`, in the spectral H^1/2_00 norm.

        That is sum c_i^2 m_i^1/2 for the coefficients c in the L2-orthonormal eigenfunctions
        of 1 - Laplacian on the multiplier's space, with eigenvalues m.
        """
        comm, transpose = function.comm, self.prolongation.T
        coefficients = np.linalg.solve(
            comm.allreduce((transpose @ self.prolongation).toarray()),
            comm.allreduce(transpose @ function.dat.data_ro),
        )
        target = exact(fd.SpatialCoordinate(self._coarse.mesh()))
        interpolant = fd.Function(self._coarse).interpolate(target).dat.data_ro[self._free]
        phi, psi = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        n = fd.FacetNormal(self.space.mesh())
        along = fd.grad(phi) - fd.dot(fd.grad(phi), n) * n
        mass, stiffness = self._dense(phi * psi), self._dense(fd.dot(along, fd.grad(psi)))
        eigenvalues, modes = scipy.linalg.eigh(stiffness + mass, mass)
        spectrum = modes.T @ (mass @ (interpolant - coefficients))
        return float(np.sqrt(spectrum**2 @ np.sqrt(eigenvalues)))

    def _dense(self, integrand: Expr) -> np.ndarray:
        """The matrix of an integral over the multiplier's facets, in the multiplier's basis."""
        matrix = fd.assemble(self.indicator * integrand * fd.ds, mat_type="aij").petscmat
        basis, comm = self.prolongation, self.space.comm
        rows = basis.indptr.astype(PETSc.IntType), basis.indices.astype(PETSc.IntType), basis.data
        sizes = (basis.shape[0], None), (None, basis.shape[1])
        product = matrix.ptap(PETSc.Mat().createAIJ(sizes, csr=rows, comm=comm))
        starts, columns, values = product.getValuesCSR()
        own = csr_array((values, columns, starts), shape=(len(starts) - 1, basis.shape[1]))
        return np.concatenate(comm.allgather(own.toarray()))

    def _basis_at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of the coarse cell that holds each point, and their basis functions there.

        Firedrake's point location picks wrong cells where a surface has a corner.
        """
        coordinates = self._coarse.mesh().coordinates
        corners = coordinates.dat.data_ro[coordinates.cell_node_map().values]
        ranks = np.arange(min(_CANDIDATE_CELLS, len(corners))) + 1
        candidates = KDTree(corners.mean(axis=1)).query(points, k=ranks)[1]
        edges = corners[:, 1:] - corners[:, :1]
        offsets = points[:, None] - corners[candidates, 0]
        reference = np.einsum("pcx,pcxr->pcr", offsets, np.linalg.pinv(edges)[candidates])
        inside = reference.clip(min=0)
        inside /= np.maximum(inside.sum(axis=2, keepdims=True), 1)
        misses = offsets - np.einsum("pcr,pcrx->pcx", inside, edges[candidates])
        best = np.arange(len(points)), np.linalg.norm(misses, axis=2).argmin(axis=1)
        element = self._coarse.finat_element.fiat_equivalent
        (values,) = element.tabulate(0, inside[best]).values()
        return self._coarse.cell_node_map().values[candidates[best]], values.T.copy()
