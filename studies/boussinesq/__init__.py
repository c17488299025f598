"""The Boussinesq paper's examples, and Boussinesq case files."""

from typing import TYPE_CHECKING

from threefold.problems.support.exports import on_demand
from threefold.studies.inputs.systems import System

if TYPE_CHECKING:
    from .examples import BoussinesqStudy

__all__ = ["BoussinesqStudy"]
__getattr__ = on_demand(__name__, {"BoussinesqStudy": ".examples"})

SYSTEM = System(
    law_variables={"temperature": 0, "shear_rate": 0}, tables=("initial",), example="heated-cavity"
)
