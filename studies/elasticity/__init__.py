"""The incompressible elasticity paper's examples, and elasticity case files."""

from threefold.studies.inputs.systems import System

SYSTEM = System(tables=("adapt",))
