"""Biot poroelasticity."""
