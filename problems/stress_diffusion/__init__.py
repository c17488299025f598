"""Stress-assisted diffusion."""
