"""The Biot paper's examples, and Biot case files."""
