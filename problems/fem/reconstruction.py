"""A continuous field that is close to a mixed method's discontinuous one.

It is the average, at each node, of the fields that recovery.py fits in the cells. The computed
gradient is at least as far from this field's gradient as it is from all gradients, which makes the
distance a bound on the error: see Vohralik, "A posteriori error estimates for lowest-order mixed
finite element discretizations of convection-diffusion-reaction equations".
"""

import firedrake as fd
import numpy as np
from pyop2 import op2
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain
from threefold.problems.support.assembly import interpolator

from .recovery import Potential, Recovery


class Reconstruction:
    """`function` has the given values on the walls, and elsewhere follows the stiffer cells.

    `own` is the scheme's value of the potential, and `weight` a scalar stiffness. It is collective.
    """

    def __init__(self, domain: Domain, own: Expr, potential: Potential, weight: Expr) -> None:
        mesh, recovery = domain.mesh, Recovery(domain, own, potential)
        inputs = fd.as_vector([*recovery.inputs, weight])
        space = fd.VectorFunctionSpace(mesh, recovery.input_element, dim=len(inputs))
        self._recovery, self._inputs = recovery, interpolator(inputs, fd.Function(space))
        spaces = fd.VectorFunctionSpace if own.ufl_shape else fd.FunctionSpace
        self.function = fd.Function(spaces(mesh, "CG", potential.degree + 1))
        columns = self.function.function_space().block_size + 1
        self._sums = fd.Function(fd.VectorFunctionSpace(mesh, "CG", potential.degree + 1, columns))

    def update(self) -> None:
        """Follows the present unknowns."""
        interpolated, sums = self._inputs(), self._sums.dat
        inputs = interpolated.dat.data_ro[interpolated.cell_node_map().values]
        fitted = self._recovery.fitted(inputs[:, :, :-1])
        weights = inputs[:, :, -1:].mean(axis=1, keepdims=True)
        terms = weights * np.pad(fitted, [(0, 0), (0, 0), (0, 1)], constant_values=1)
        sums.data_with_halos[:] = 0
        np.add.at(sums.data_with_halos, self._sums.cell_node_map().values, terms)
        sums.local_to_global_begin(op2.INC)
        sums.local_to_global_end(op2.INC)
        means = sums.data_ro[:, :-1] / sums.data_ro[:, -1:]
        self.function.dat.data_wo.reshape(means.shape)[:] = means
