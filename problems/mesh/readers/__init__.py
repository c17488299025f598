"""Mesh files and drawings, read into arrays."""
