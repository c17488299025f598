"""The solvers that a run may ask for. It imports nothing, so that the command line is instant."""

SOLVERS = ("auto", "lu", "schur", "riesz", "direct", "iterative")
