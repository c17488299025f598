"""The error for a solve that failed."""


class SolveError(Exception):
    """A solve did not converge. It is raised on all ranks together."""


class CollapseError(SolveError):
    """No state of a body that yields was found to carry its load."""
