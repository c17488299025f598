"""The coefficients of a poroelastic medium."""

from dataclasses import dataclass

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.fem.tensors import resized
from threefold.problems.physics.plasticity import Strength
from threefold.problems.physics.solid_laws import Hooke, SolidLaw


@dataclass(frozen=True)
class Material:
    skeleton: SolidLaw  # C
    biot: Expr  # alpha, a scalar or a symmetric 3 by 3 tensor
    storage: Expr  # c0
    mobility: Expr  # kappa, a scalar or a symmetric tensor
    strength: Strength | None = None

    @classmethod
    def isotropic(
        cls, lame: Expr, shear: Expr, biot: Expr, storage: Expr, mobility: Expr
    ) -> "Material":
        return cls(Hooke(lame, shear), biot, storage, mobility)

    def stress(self, xi: Expr, p: Expr) -> Expr:
        """The total stress, C xi - alpha p I."""
        return self.skeleton.stress(xi) - p * resized(self.biot, xi.ufl_shape[0])

    def fluid_content(self, xi: Expr, p: Expr) -> Expr:
        """c0 p + alpha : xi"""
        return self.storage * p + fd.inner(resized(self.biot, xi.ufl_shape[0]), xi)
