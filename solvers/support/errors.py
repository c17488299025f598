"""The error for a solve that failed."""


class SolveError(Exception):
    """A solve did not converge. It is raised on all ranks together."""
