"""The incompressible elasticity paper's examples, and elasticity case files."""

from typing import TYPE_CHECKING

from threefold.problems.support.exports import on_demand
from threefold.studies.inputs.physics import units
from threefold.studies.inputs.systems import System

if TYPE_CHECKING:
    from .examples import ElasticityStudy

__all__ = ["ElasticityStudy"]
__getattr__ = on_demand(__name__, {"ElasticityStudy": ".examples"})

SYSTEM = System(
    tables=("initial",),
    axisymmetric=True,
    units=units.SOLID,
    total_units=units.SOLID_TOTALS,
    deformation="displacement",
    example="cook",
)
