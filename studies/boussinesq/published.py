"""The Boussinesq paper's tables, for comparison, and the conventions that reproduce them.

Colmenares, Gatica and Moraga, "A Banach spaces-based analysis of a new fully-mixed finite element
method for the Boussinesq problem", section 7. The conventions were found by fitting Table 1; they
do not come from the authors' code.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.declaration.problem import Problem
from threefold.problems.fem.integrals import norms
from threefold.problems.fem.tensors import components
from threefold.problems.mesh.quadrature import SEVEN_POINTS
from threefold.studies.inputs.study import Differences, PublishedTable
from threefold.studies.inputs.system_study import PaperExample

SQUARE_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: ours are the true errors. The paper's fit a coarser quadrature, a "
        "velocity_gradient without its last entry, and an interpolated pressure. Run with "
        "--as-published to measure in that way. Nothing that was tried gives its error of "
        "velocity."
    ),
    as_published=(
        "--as-published takes a rule of 7 points, leaves out the last entry of velocity_gradient, "
        "and interpolates the pressure. These conventions were found by fitting the paper's "
        "tables, and are not from its authors. The velocity has its true error, since nothing that "
        "was tried gives the paper's."
    ),
)
USHAPE_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: the domain that the paper prints is not a U, and ours is a guess "
        "at it. The paper also seems to measure errors more coarsely, which --as-published does "
        "too."
    ),
    as_published=(
        "--as-published measures errors by conventions that were found by fitting the paper's "
        "Table 1. The figures still differ, as the domains do."
    ),
)

_FIELDS = (
    "velocity",
    "velocity_gradient",
    "stress",
    "temperature",
    "temperature_gradient",
    "heat_flux",
    "pressure",
)


def published_errors(
    terms: dict[str, list[Any]], pressure: Expr, problem: Problem, k: int
) -> dict[str, float]:
    """Returns the errors as the tables appear to have measured them.

    The rule has 7 points, e(t) lacks its last component, and p_h is interpolated in discontinuous
    P_k. Nothing that was tried gives e(u), so that is left out.
    """
    space = fd.FunctionSpace(problem.mesh, "DG", k, variant="equispaced")
    terms = terms | {
        "velocity_gradient": [fd.as_vector(components(terms["velocity_gradient"][0])[:-1])],
        "pressure": [pressure - fd.Function(space).interpolate(problem.outputs["pressure"])],
    }
    del terms["velocity"]
    return norms(problem.geometry, terms, SEVEN_POINTS)


def _table(title: str, degree: int, rows: Mapping[int, Sequence[float]]) -> PublishedTable:
    title = f"Colmenares, Gatica and Moraga, {title}"
    return PublishedTable(title, _FIELDS, rows, others=["nonlinear_iterations"], degree=degree)


# fmt: off
TABLE_1 = _table("Table 1", 1, {
    4: (7536, 1.0046e-1, 5.8517e-1, 1.9043, 7.8148e-3, 3.2988e-2, 1.0277e-1, 4.6875e-1, 4),
    8: (30048, 2.7087e-2, 1.5853e-1, 4.8726e-1, 1.9960e-3, 9.5172e-3, 2.7264e-2, 1.1722e-1, 4),
    16: (120000, 6.9415e-3, 3.9956e-2, 1.2253e-1, 4.9931e-4, 2.5139e-3, 6.9473e-3, 2.8878e-2, 4),
    32: (479616, 1.7467e-3, 1.0027e-2, 3.0724e-2, 1.2481e-4, 6.4399e-4, 1.7496e-3, 7.1529e-3, 4),
    64: (1917696, 4.3739e-4, 2.5141e-3, 7.6952e-3, 3.1202e-5, 1.6283e-4, 4.3876e-4, 1.7796e-3, 4),
})
TABLE_2 = _table("Table 2; its domain differs, so compare only the rates", 2, {
    0: (8208, 1.4610e-3, 2.8051e-2, 1.6080e-2, 1.3278e-4, 3.9332e-3, 3.1475e-3, 5.5932e-3, 5),
    1: (36216, 2.0810e-4, 6.2386e-3, 2.8834e-3, 9.5052e-6, 5.1895e-4, 3.8306e-4, 8.5282e-4, 4),
    2: (159966, 1.6248e-5, 7.7387e-4, 3.5436e-4, 6.8654e-7, 6.8708e-5, 4.4652e-5, 9.5312e-5, 4),
    3: (600885, 1.4079e-6, 9.0125e-5, 4.0883e-5, 5.0659e-8, 8.0110e-6, 5.5112e-6, 1.1564e-5, 4),
    4: (2524257, 1.8288e-7, 1.2541e-5, 5.4697e-6, 4.7396e-9, 1.0029e-6, 6.8055e-7, 1.4522e-6, 4),
})
# fmt: on

EXAMPLES = {
    "Example 1": PaperExample([TABLE_1], SQUARE_DIFFERENCES),
    "Example 2": PaperExample([TABLE_2], USHAPE_DIFFERENCES),
    "Example 3": PaperExample(),
}
SYMBOLS = {
    "velocity": r"\mathbf{u}",
    "velocity_gradient": r"\mathbf{t}",
    "stress": r"\boldsymbol{\sigma}",
    "temperature": r"\varphi",
    "temperature_gradient": r"\tilde{\mathbf{t}}",
    "heat_flux": r"\tilde{\boldsymbol{\sigma}}",
    "pressure": "p",
    "viscosity": r"\mu",
}
