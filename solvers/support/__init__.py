"""The error of a failed solve, and the timing of its stages."""
