"""The expressions of case files: parsing, evaluation, bounds and discontinuities."""
