"""Keeps a job of several ranks from hanging as it ends.

PetscFinalize collects the garbage of PETSc's world communicator, on all ranks together. But a rank
skips that if it has freed its last object, and Python drops objects in no fixed order.
"""

from firedrake.petsc import PETSc


def keep_world_communicator() -> None:
    """Makes every rank take part in the last collection of garbage. Collective.

    It creates one object that is never freed, and gives every rank a list of garbage.
    """
    PETSc.Vec().create(PETSc.COMM_WORLD).incRef()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)
