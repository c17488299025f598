"""Checkpoints, and files that are replaced atomically."""
