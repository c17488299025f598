"""What users give: case files and their keys, --set, and a study script's declaration."""
