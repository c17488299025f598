"""Navier-Stokes flow coupled to Darcy flow."""
