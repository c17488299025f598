"""The parts of any mixed method: fields, boundary conditions, multipliers and integrals."""
