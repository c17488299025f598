"""Incompressible elasticity."""
