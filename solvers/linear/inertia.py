"""The preconditioner for a fluid's pressure in a step of time.

In a short step, inertia resists a pressure's gradient more than viscosity does. So the inverse of
the Schur complement is that of a mass matrix plus that of a Laplacian: see Cahouet and Chabard,
"Some fast 3D finite element solvers for the generalized Stokes problem".
"""

from firedrake.petsc import PETSc


class WithInertia:
    """Adds to a `viscous` preconditioner a cycle of multigrid on a positive `laplacian`.

    The Schur complement is negative, so that is subtracted. All is collective.
    """

    def __init__(self, viscous: PETSc.PC, laplacian: PETSc.Mat) -> None:
        self._viscous, self._work = viscous, laplacian.createVecRight()
        self.multigrid = PETSc.PC().create(laplacian.comm)
        self.multigrid.setOperators(laplacian, laplacian)
        self.multigrid.setOptionsPrefix(f"{viscous.getOptionsPrefix()}inertia_")
        self.multigrid.setType("hypre")
        self.multigrid.setFromOptions()
        self.multigrid.setUp()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._viscous.apply(residual, correction)
        self.multigrid.apply(residual, self._work)
        correction.axpy(-1.0, self._work)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._viscous.view(viewer)
        self.multigrid.view(viewer)


def add_inertia(ksp: PETSc.KSP, laplacian: PETSc.Mat) -> PETSc.PC:
    """Wraps a KSP's preconditioner, and returns the multigrid, for the caller to destroy."""
    both = WithInertia(ksp.getPC(), laplacian)
    wrapper = PETSc.PC().createPython(both, laplacian.comm)
    wrapper.setOperators(*ksp.getOperators())
    ksp.setPC(wrapper)
    return both.multigrid
