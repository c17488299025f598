"""The coefficients of a poroelastic medium."""

from dataclasses import dataclass

import firedrake as fd
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Material:
    lame: Expr  # lambda
    shear: Expr  # mu
    biot: Expr  # alpha
    storage: Expr  # c0
    mobility: Expr  # kappa, a scalar or a symmetric tensor

    @property
    def poisson(self) -> Expr:
        return self.lame / (2 * (self.lame + self.shear))

    def effective_stress(self, xi: Expr) -> Expr:
        """C xi"""
        return 2 * self.shear * xi + self.lame * fd.tr(xi) * fd.Identity(xi.ufl_shape[0])

    def stress(self, xi: Expr, p: Expr) -> Expr:
        """C xi - alpha p I"""
        return self.effective_stress(xi) - self.biot * p * fd.Identity(xi.ufl_shape[0])

    def fluid_content(self, xi: Expr, p: Expr) -> Expr:
        """c0 p + alpha tr xi"""
        return self.storage * p + self.biot * fd.tr(xi)

    def bulk_modulus(self, dimension: int) -> Expr:
        return self.lame + 2 * self.shear / dimension
