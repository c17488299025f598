"""What is solved: meshes, fields, forms, boundary conditions and norms."""

__all__: list[str] = []
