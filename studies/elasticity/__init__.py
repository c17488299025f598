"""The incompressible elasticity paper's examples."""
