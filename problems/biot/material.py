"""The coefficients of a poroelastic medium."""

from dataclasses import dataclass

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.physics.solid_laws import Hooke, SolidLaw


@dataclass(frozen=True)
class Material:
    skeleton: SolidLaw  # C
    biot: Expr  # alpha
    storage: Expr  # c0
    mobility: Expr  # kappa, a scalar or a symmetric tensor

    @classmethod
    def isotropic(
        cls, lame: Expr, shear: Expr, biot: Expr, storage: Expr, mobility: Expr
    ) -> "Material":
        return cls(Hooke(lame, shear), biot, storage, mobility)

    def stress(self, xi: Expr, p: Expr) -> Expr:
        """The total stress, C xi - alpha p I."""
        return self.skeleton.stress(xi) - self.biot * p * fd.Identity(xi.ufl_shape[0])

    def fluid_content(self, dilation: Expr, p: Expr) -> Expr:
        """c0 p + alpha tr xi, where tr xi is the `dilation`."""
        return self.storage * p + self.biot * dilation
