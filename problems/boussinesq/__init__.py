"""Boussinesq convection."""
