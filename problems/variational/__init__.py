"""How a user's own UFL becomes a `Problem`. Start at variational_problem.py.

What a system's formulation states, such as its levels and its traces, is here read from the form.
"""
