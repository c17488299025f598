"""Meshes of simplices: their geometry, names, facets and refinement, and points in them."""
