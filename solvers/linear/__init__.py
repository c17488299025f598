"""Linear solves: the named solvers, their presets, and PETSc's Krylov methods."""
