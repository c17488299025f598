"""Reads mesh files and drawings into arrays, on one rank and without Firedrake.

`mesh_files.read_mesh_file` chooses a reader by the format. The reader returns a `Listing` of what
the file holds, and `triangulating.triangulate` makes that into a checked mesh of simplices.
"""
