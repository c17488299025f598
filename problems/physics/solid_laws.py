"""Constitutive laws of the mixed solid."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import firedrake as fd
from ufl.core.expr import Expr


class SolidLaw(Protocol):
    """What `MixedSolid` needs of a law. The moduli serve the solvers, and change no solution."""

    linear: ClassVar[bool]

    @property
    def shear(self) -> Expr:
        """A typical shear modulus."""

    def bulk_modulus(self, dimension: int) -> Expr:
        """The mean stress over the change of volume, under an isotropic stress.

        Hybridising takes most of it out of each cell's matrix, so it must not be too large.
        """

    def stress(self, strain: Expr) -> Expr:
        """The stress that a strain causes. It must also resist the strain's skew part."""

    def out_of_plane(self, strain: Expr, stress: Expr) -> Expr:
        """In plane strain, the zz entry that goes with a strain and the stress that it causes."""


@dataclass(frozen=True)
class Hooke:
    """Isotropic linear elasticity."""

    linear: ClassVar[bool] = True

    lame: Expr  # lambda
    shear: Expr  # mu

    def bulk_modulus(self, dimension: int) -> Expr:
        return self.lame + 2 * self.shear / dimension

    def stress(self, strain: Expr) -> Expr:
        identity = fd.Identity(strain.ufl_shape[0])
        return 2 * self.shear * strain + self.lame * fd.tr(strain) * identity

    def out_of_plane(self, strain: Expr, stress: Expr) -> Expr:
        # lambda tr(strain) would magnify the strain's error.
        return self.lame / (2 * (self.lame + self.shear)) * fd.tr(stress)
