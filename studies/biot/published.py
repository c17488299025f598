"""The Biot paper's tables, for comparison, and the conventions that reproduce them.

Bustos, Gatica, Ruiz-Baier and Venegas, "A perturbed threefold saddle-point formulation yielding
new mixed finite element methods for poroelasticity with reduced symmetry", section 6.
"""

from dataclasses import replace

import firedrake as fd
from ufl.core.expr import Expr

from threefold.problems.biot.formulation import Biot
from threefold.studies.inputs.study import Differences, PublishedTable
from threefold.studies.inputs.system_study import PaperExample

DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: ours are the true errors, with exact boundary data. Most of the "
        "paper's are larger, apparently because it interpolated those data and replaced the flux "
        "condition by a zero pressure. Run with --as-published to do the same, and get close to "
        "its figures; these conventions were found by fitting its tables. No norm that was tried "
        "gives its error of boundary_pressure."
    ),
    as_published=(
        "--as-published has changed the problem's data: the boundary data are interpolated, and a "
        "zero pressure replaces the flux condition, so boundary_pressure has no error. These "
        "conventions were found by fitting the paper's tables, and are not from its authors."
    ),
)
NONCONVEX_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: the paper shows its domain only as a picture, and ours is another "
        "one. It also seems to have interpolated the boundary data, which --as-published does too."
    ),
    as_published=(
        "--as-published has changed the problem's data: the boundary data are interpolated. That "
        "was found by fitting the paper's other tables. The figures still differ, as the domains "
        "do."
    ),
)

_FIELDS = ("flux", "strain", "pressure", "boundary_pressure", "stress", "displacement", "rotation")


def _table(title: str, degree: int, rows: dict[int, tuple[float, ...]]) -> PublishedTable:
    title = f"Bustos, Gatica, Ruiz-Baier and Venegas, {title}"
    return PublishedTable(title, _FIELDS, rows, degree=degree)


TABLE_6_1 = _table(
    "Table 6.1",
    0,
    {
        4: (550, 4.11e00, 1.50e-01, 1.78e-01, 9.91e-03, 2.24e00, 2.98e-02, 1.07e-01),
        6: (1208, 2.80e00, 1.04e-01, 1.20e-01, 5.99e-03, 1.53e00, 1.96e-02, 6.33e-02),
        10: (3292, 1.70e00, 6.38e-02, 7.24e-02, 3.20e-03, 9.25e-01, 1.17e-02, 3.32e-02),
        18: (10532, 9.48e-01, 3.59e-02, 4.03e-02, 1.34e-03, 5.16e-01, 6.45e-03, 1.65e-02),
        34: (37300, 5.03e-01, 1.92e-02, 2.13e-02, 4.45e-04, 2.74e-01, 3.41e-03, 8.20e-03),
        66: (139988, 2.59e-01, 9.90e-03, 1.09e-02, 1.29e-04, 1.41e-01, 1.76e-03, 4.10e-03),
    },
)
TABLE_6_2 = _table(
    "Table 6.2",
    1,
    {
        4: (1674, 5.84e-01, 3.18e-02, 1.96e-02, 2.58e-03, 4.73e-01, 6.40e-03, 3.22e-02),
        6: (3710, 2.62e-01, 1.47e-02, 8.78e-03, 5.25e-04, 2.17e-01, 3.32e-03, 1.68e-02),
        10: (10182, 9.48e-02, 5.46e-03, 3.18e-03, 1.25e-04, 7.96e-02, 1.29e-03, 6.83e-03),
        18: (32726, 2.93e-02, 1.72e-03, 9.82e-04, 1.21e-05, 2.48e-02, 4.08e-04, 2.33e-03),
        34: (116214, 8.22e-03, 4.85e-04, 2.75e-04, 1.70e-06, 6.96e-03, 1.15e-04, 6.95e-04),
        66: (436790, 2.18e-03, 1.29e-04, 7.31e-05, 2.85e-07, 1.85e-03, 3.06e-05, 1.89e-04),
    },
)
TABLE_6_3 = _table(
    "Table 6.3; its domain differs, so compare only the rates",
    0,
    {
        0: (1002, 6.16e-01, 4.85e-02, 1.57e-02, 2.42e-02, 5.49e-01, 6.95e-03, 5.74e-02),
        1: (4050, 3.12e-01, 2.53e-02, 8.03e-03, 8.66e-03, 2.84e-01, 3.45e-03, 2.43e-02),
        2: (15682, 1.51e-01, 1.32e-02, 3.70e-03, 4.18e-03, 1.43e-01, 1.77e-03, 1.20e-02),
        3: (62562, 7.85e-02, 6.84e-03, 1.86e-03, 2.04e-03, 7.12e-02, 8.49e-04, 6.16e-03),
        4: (251714, 4.07e-02, 3.67e-03, 9.32e-04, 1.03e-03, 3.61e-02, 4.18e-04, 3.21e-03),
        5: (999426, 2.15e-02, 2.06e-03, 4.68e-04, 5.14e-04, 1.86e-02, 2.05e-04, 1.80e-03),
    },
)
TABLE_6_4 = _table(
    "Table 6.4; its domain differs, so compare only the rates",
    1,
    {
        0: (3064, 6.55e-02, 3.60e-03, 2.31e-03, 5.73e-03, 4.44e-02, 6.97e-04, 4.19e-03),
        1: (12526, 1.75e-02, 9.31e-04, 5.73e-04, 1.74e-03, 1.09e-02, 1.74e-04, 1.07e-03),
        2: (48750, 4.54e-03, 2.30e-04, 1.41e-04, 5.13e-04, 2.74e-03, 4.31e-05, 2.62e-04),
        3: (194998, 1.20e-03, 5.64e-05, 3.48e-05, 1.25e-04, 6.85e-04, 1.08e-05, 6.73e-05),
        4: (785594, 3.12e-04, 1.42e-05, 8.62e-06, 3.24e-05, 1.69e-04, 2.67e-06, 1.67e-05),
        5: (3121186, 8.17e-05, 3.60e-06, 2.16e-06, 1.16e-05, 4.25e-05, 6.71e-07, 4.28e-06),
    },
)
TABLE_6_5 = _table(
    "Table 6.5",
    0,
    {
        2: (2068, 5.63e00, 4.83e-02, 2.28e-01, 3.09e01, 2.28e-01, 2.38e-02, 6.14e-02),
        4: (15772, 3.09e00, 2.83e-02, 1.14e-01, 2.33e-02, 1.26e-01, 1.16e-02, 2.48e-02),
        8: (123622, 1.59e00, 1.59e-02, 5.85e-02, 4.04e-03, 6.67e-02, 5.77e-03, 1.08e-02),
        16: (979618, 7.98e-01, 8.98e-03, 2.95e-02, 1.23e-03, 3.54e-02, 2.88e-03, 5.09e-03),
    },
)

EXAMPLES = {
    "Example 1": PaperExample([TABLE_6_1, TABLE_6_2], DIFFERENCES, inf_sup=True),
    "Example 2": PaperExample([TABLE_6_3, TABLE_6_4], NONCONVEX_DIFFERENCES),
    "Example 3": PaperExample([TABLE_6_5], DIFFERENCES),
}
SYMBOLS = {
    "flux": r"\boldsymbol{\eta}",
    "strain": r"\boldsymbol{\xi}",
    "pressure": "p",
    "boundary_pressure": r"\varphi",
    "stress": r"\boldsymbol{\sigma}",
    "displacement": r"\boldsymbol{u}",
    "rotation": r"\boldsymbol{\gamma}",
    "lame": r"\lambda",
    "shear": r"\mu",
    "biot": r"\alpha",
    "storage": "c_0",
    "mobility": r"\kappa",
}


def with_published_data(data: Biot, stress: Expr, pressure_vanishes_on_gamma: bool) -> Biot:
    """Returns `data` with the boundary values that the tables appear to have had.

    These conventions were found by fitting the tables; they do not come from the authors' code.
    """
    mesh, k = data.domain.mesh, data.degree

    def interpolant(value: Expr) -> fd.Function:
        spaces = fd.VectorFunctionSpace if value.ufl_shape else fd.FunctionSpace
        return fd.Function(spaces(mesh, "DG", k, variant="equispaced")).interpolate(value)

    (held, loaded), (drained,) = data.solid_conditions, data.fluid_conditions
    traction = fd.dot(_projected_on_raviart_thomas(data, stress), fd.FacetNormal(mesh))
    assert data.weak_flux is not None
    return replace(
        data,
        solid_conditions=[
            replace(held, trace=interpolant(held.trace)),
            replace(loaded, normal_component=traction),
        ],
        fluid_conditions=[replace(drained, trace=interpolant(drained.trace))],
        # Without a multiplier, phi = 0 stands in for the flux condition.
        weak_flux=None
        if pressure_vanishes_on_gamma
        else replace(data.weak_flux, perturbation=1e-12),
    )


def _projected_on_raviart_thomas(data: Biot, stress: Expr) -> fd.Function:
    mesh = data.domain.mesh
    space = fd.VectorFunctionSpace(mesh, "RT", data.degree + 1)
    sigma, tau, projection = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    load = fd.inner(stress, tau) * data.domain.geometry.dx(2 * data.degree + 5)
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13}
    fd.solve(
        fd.inner(sigma, tau) * data.domain.geometry.dx() == load,
        projection,
        solver_parameters=options,
    )
    return projection
