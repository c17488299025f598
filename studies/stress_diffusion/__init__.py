"""The stress-assisted diffusion paper's examples, and case files of that system."""

from threefold.studies.inputs.systems import System

SYSTEM = System(
    law_variables={"stress": 2, "pseudostress": 2, "displacement": 1, "concentration": 0}
)
