"""Hybridisation: static condensation of each cell, the system of traces, and its coarse spaces."""
