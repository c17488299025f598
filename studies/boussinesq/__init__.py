"""The Boussinesq paper's examples."""
