"""PETSc options: trees of them, the user's own, and their prefixes."""
