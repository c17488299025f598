"""Holds only the entry point that commands installed from release 0.1.0 import."""
