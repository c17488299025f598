"""The declaration of a problem, from which the solvers and the driver work."""
