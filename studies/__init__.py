"""What people run: the papers' studies, case files and the command line."""

__all__: list[str] = []
