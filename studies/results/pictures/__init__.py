"""Pictures of meshes and of fields."""
