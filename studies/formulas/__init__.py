"""The expressions of case files: parsing, evaluation, bounds and discontinuities.

A `Term` is a scalar expression, held as a tree. A `Formula` is an array of terms, and so a scalar,
a vector or a tensor. A law is a formula that depends on a problem's unknowns.
"""
