"""The Navier-Stokes/Darcy paper's examples, and case files of that system."""

from threefold.studies.inputs.systems import System

SYSTEM = System(law_variables={"shear_rate": 0})
# Each of these pictures shows a field of the fluid beside that of the porous part.
FLOW_PICTURES = {name: [f"fluid_{name}", f"darcy_{name}"] for name in ("velocity", "pressure")}
