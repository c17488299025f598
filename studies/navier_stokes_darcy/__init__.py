"""The Navier-Stokes/Darcy paper's examples."""
