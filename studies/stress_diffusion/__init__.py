"""The stress-assisted diffusion paper's examples, and case files of that system."""

from typing import TYPE_CHECKING

from threefold.problems.support.exports import on_demand
from threefold.studies.inputs.physics import units
from threefold.studies.inputs.systems import System

if TYPE_CHECKING:
    from .examples import StressDiffusionStudy
    from .projector_study import ProjectorStudy

__all__ = ["ProjectorStudy", "StressDiffusionStudy"]
__getattr__ = on_demand(
    __name__, {"ProjectorStudy": ".projector_study", "StressDiffusionStudy": ".examples"}
)

SYSTEM = System(
    law_variables={"stress": 2, "pseudostress": 2, "displacement": 1, "concentration": 0},
    tables=("initial",),
    axisymmetric=True,
    units={
        **units.SOLID,
        "pseudostress": "Pa",
        "concentration": "mol/m³",
        "diffusivity": "m²/s",
        "swelling": "m³/mol",
        "species": "mol/(m³ s)",
        "flux": "mol/(m² s)",
    },
    total_units=units.SOLID_TOTALS | {"flux": "mol/s"},
    deformation="displacement",
    example="lithiation",
)
