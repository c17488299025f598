"""One whole solve, linear or not: Newton's and Picard's iterations, and the constraints."""
