"""How problems are solved: preconditioners, time stepping and checkpoints."""

__all__: list[str] = []
