"""The Navier-Stokes/Darcy paper's examples, and case files of that system."""

from threefold.studies.inputs.systems import System

SYSTEM = System(law_variables={"shear_rate": 0})
