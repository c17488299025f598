"""Constitutive laws of the mixed solid."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import firedrake as fd
from ufl.core.expr import Expr


class SolidLaw(Protocol):
    """What `MixedSolid` needs of a law. The moduli serve the solvers, and change no solution."""

    @property
    def linear(self) -> bool: ...

    @property
    def shear(self) -> Expr:
        """A typical shear modulus."""

    def bulk_modulus(self, dimension: int) -> Expr:
        """The mean stress over the change of volume, under an isotropic stress.

        Hybridising takes most of it out of each cell's matrix, so it must not be too large.
        """

    def stress(self, strain: Expr) -> Expr:
        """The stress that a strain of either size causes. It must also resist its skew part."""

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


@dataclass(frozen=True)
class Bedded(Hooke):
    """Transversely isotropic elasticity, with the beds' `normal` n, of any length.

    With M = n n' / n'n, the strain's symmetric part e adds to Hooke's stress

        coupling (tr e M + (M : e) I) + 2 sliding (M e + e M) + stiffening (M : e) M.

    So `shear` is the modulus within the beds. `bedded_moduli` gives the five from the usual ones.
    """

    coupling: Expr
    sliding: Expr
    stiffening: Expr
    normal: Expr

    def bulk_modulus(self, dimension: int) -> Expr:
        """It is that of three dimensions, which the plane's is never below."""
        across = 2 * (self.shear + self.coupling) + 4 * self.sliding + self.stiffening
        excess = self.shear * across - self.coupling**2
        return self.lame + excess / (self.shear + across - 2 * self.coupling)

    def stress(self, strain: Expr) -> Expr:
        size = strain.ufl_shape[0]
        m, e = self._projector(size), fd.sym(strain)
        opening = fd.inner(m, e)
        coupled = self.coupling * (fd.tr(e) * m + opening * fd.Identity(size))
        excess = coupled + 2 * self.sliding * (m * e + e * m) + self.stiffening * opening * m
        return super().stress(strain) + excess

    def out_of_plane(self, strain: Expr, stress: Expr) -> Expr:
        return self.lame * fd.tr(strain) + self.coupling * fd.inner(self._projector(2), strain)

    def _projector(self, size: int) -> Expr:
        n = fd.as_vector([*self.normal, 0][:size])
        return fd.outer(n, n) / fd.dot(n, n)


def bedded_moduli(
    young: Any, poisson: Any, young_across: Any, poisson_across: Any, shear_across: Any
) -> tuple[Any, ...]:
    """The five moduli of `Bedded`, from numbers or from anything else that has their arithmetic.

    `young` and `poisson` are within the beds, and `poisson_across` is their contraction under a
    stress along the normal.
    """
    margin = bedded_margin(young, poisson, young_across, poisson_across)
    shear = young / (2 * (1 + poisson))
    lame = shear * (1 + poisson - margin) / margin
    coupling, sliding = young * poisson_across / margin - lame, shear_across - shear
    across = young_across * (1 - poisson) / margin
    return lame, shear, coupling, sliding, across - lame - 2 * (shear + coupling) - 4 * sliding


def bedded_margin(young: Any, poisson: Any, young_across: Any, poisson_across: Any) -> Any:
    """This is positive if a bedded solid with positive moduli, and poisson above -1, is stable."""
    return 1 - poisson - 2 * poisson_across * poisson_across * young / young_across
