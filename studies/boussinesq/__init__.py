"""The Boussinesq paper's examples, and Boussinesq case files."""

from typing import TYPE_CHECKING

from threefold.problems.support.exports import on_demand
from threefold.studies.inputs.systems import System

if TYPE_CHECKING:
    from .examples import BoussinesqStudy

__all__ = ["BoussinesqStudy"]
__getattr__ = on_demand(__name__, {"BoussinesqStudy": ".examples"})

SYSTEM = System(
    law_variables={"temperature": 0, "shear_rate": 0},
    tables=("initial",),
    # Its equations have no density and no heat capacity, so these are kinematic.
    units={
        **dict.fromkeys(("viscosity", "conductivity"), "m²/s"),
        **dict.fromkeys(("pressure", "stress", "traction"), "m²/s²"),
        **dict.fromkeys(("temperature", "outside_temperature"), "K"),
        **dict.fromkeys(("velocity", "heat_transfer"), "m/s"),
        **dict.fromkeys(("velocity_gradient", "vorticity"), "1/s"),
        "temperature_gradient": "K/m",
        "buoyancy": "m/(s² K)",
        "body_force": "m/s²",
        "heat": "K/s",
        "heat_flux": "K m/s",
    },
    total_units={"force": "m⁴/s²", "flux": "m³/s", "heat_flux": "K m³/s", "carried_heat": "K m³/s"},
    example="heated-cavity",
)
