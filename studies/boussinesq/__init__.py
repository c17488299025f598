"""The Boussinesq paper's examples, and Boussinesq case files."""

from threefold.studies.inputs.systems import System

SYSTEM = System(law_variables={"temperature": 0, "shear_rate": 0})
