"""Errors, work that all ranks do together, memory, and fixes to Firedrake that every run needs."""
