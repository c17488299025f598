"""The elasticity paper's tables, for comparison, and the conventions that reproduce them.

Barrios, Behrens and Bustinza, "Numerical analysis of a stabilized mixed method applied to
incompressible elasticity problems with Dirichlet and with mixed boundary conditions", section 7.
The conventions were found by fitting the tables; they do not come from the authors' code.
"""

from collections.abc import Sequence
from math import sqrt

from ufl import Form

from threefold.problems.elasticity.estimators import Residuals
from threefold.studies.inputs.study import Differences, PublishedTable
from threefold.studies.inputs.system_study import PaperExample

TRIANGLE_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: ours are the true errors, with the estimator as the paper prints "
        "it. Its tables fit a coarser quadrature of the singular load, and other weights in the "
        "estimator, which bring the effectivity from about 2 to 1. Run with --as-published to use "
        "those."
    ),
    as_published=(
        "--as-published takes a rule of 7 points for loads and errors, and other weights in the "
        "estimator. These conventions were found by fitting the paper's tables, and are not from "
        "its authors."
    ),
)
SECTOR_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: the paper's first mesh cannot be rebuilt, so compare the rates. "
        "Its tables also fit a coarser quadrature, and other weights in the estimator than it "
        "prints, which bring the effectivity to 1. Run with --as-published to use those."
    ),
    as_published=(
        "--as-published takes a rule of 7 points for loads and errors, and other weights in the "
        "estimator. These conventions were found by fitting the paper's tables, and are not from "
        "its authors. The errors still differ, as the meshes do."
    ),
)


def published_estimator(residuals: Residuals) -> Form:
    """Returns the estimator, weighted to give the tables' effectivity of 1.00.

    The paper's (38) and (66) do not give that.
    """
    return residuals.in_cells(1, sqrt(2), 1) + residuals.of_displacement(1, 1)


def _table(title: str, adaptive: bool, rows: Sequence[Sequence[float]]) -> PublishedTable:
    return PublishedTable(
        f"Barrios, Behrens and Bustinza, {title}",
        ("displacement", "stress"),
        dict(enumerate(rows)),
        others=("total_error", "effectivity"),
        adaptive=adaptive,
    )


TABLE_1_UNIFORM = _table(
    "Table 1, uniform",
    False,
    [
        (91, 13.0, 153, 154, 0.9991),
        (307, 7.96, 105, 105, 1.0001),
        (1123, 4.17, 77.4, 77.5, 1.0004),
        (4291, 2.12, 58.3, 58.4, 1.0002),
        (16771, 1.06, 43.4, 43.4, 1.0001),
        (66307, 0.533, 31.8, 31.8, 1.0001),
    ],
)
TABLE_1_ADAPTIVE = _table(
    "Table 1, adaptive; --as-published gives its meshes",
    True,
    [
        (91, 13.0, 153, 154, 0.9991),
        (143, 10.4, 120, 121, 0.9998),
        (195, 9.84, 106, 106, 0.9992),
        (331, 9.17, 87.1, 87.6, 0.9957),
        (483, 7.39, 73.5, 73.9, 0.9974),
        (535, 7.39, 70.7, 71.1, 0.9971),
        (983, 6.03, 56.3, 56.6, 0.9975),
        (1371, 5.40, 48.4, 48.7, 0.9982),
        (2023, 3.87, 39.9, 40.1, 0.9994),
        (2687, 3.79, 34.7, 34.9, 0.9988),
        (3979, 3.29, 29.7, 29.8, 0.9981),
        (6107, 2.68, 24.3, 24.4, 0.9973),
        (8875, 2.06, 20.2, 20.3, 0.9980),
        (11379, 1.95, 18.1, 18.2, 0.9978),
        (16719, 1.70, 15.3, 15.4, 0.9976),
        (24687, 1.38, 12.7, 12.8, 0.9983),
        (36271, 1.08, 10.5, 10.5, 0.9982),
        (46139, 1.01, 9.33, 9.39, 0.9984),
        (68775, 0.855, 7.80, 7.85, 0.9988),
    ],
)
TABLE_2_UNIFORM = _table(
    "Table 2, uniform; its first mesh is another unstructured one",
    False,
    [
        (855, 1.25, 2.49, 2.79, 1.0247),
        (3275, 0.860, 1.76, 1.95, 1.0262),
        (12819, 0.587, 1.23, 1.36, 1.0236),
        (50723, 0.402, 0.859, 0.949, 1.0206),
        (201795, 0.276, 0.599, 0.659, 1.0172),
    ],
)
TABLE_2_ADAPTIVE = _table(
    "Table 2, adaptive; its meshes differ, so compare by unknowns",
    True,
    [
        (855, 1.25, 2.49, 2.79, 1.0247),
        (945, 1.07, 2.24, 2.48, 1.0267),
        (1327, 0.946, 1.92, 2.14, 1.0369),
        (1481, 0.818, 1.72, 1.90, 1.0075),
        (2165, 0.707, 1.54, 1.69, 1.0325),
        (3357, 0.577, 1.30, 1.42, 1.0102),
        (5311, 0.477, 1.10, 1.20, 0.9918),
        (8213, 0.402, 0.920, 1.00, 1.0125),
        (12323, 0.348, 0.786, 0.860, 1.0175),
        (18279, 0.283, 0.658, 0.716, 1.0126),
        (27909, 0.233, 0.540, 0.589, 1.0057),
        (40595, 0.198, 0.459, 0.499, 1.0100),
        (60301, 0.165, 0.379, 0.413, 1.0081),
        (91139, 0.133, 0.311, 0.339, 1.0081),
        (132705, 0.112, 0.258, 0.281, 1.0027),
    ],
)

EXAMPLES = {
    "Example 7.1": PaperExample(
        [TABLE_1_UNIFORM, TABLE_1_ADAPTIVE], TRIANGLE_DIFFERENCES, inf_sup=True
    ),
    "Example 7.2": PaperExample([TABLE_2_UNIFORM, TABLE_2_ADAPTIVE], SECTOR_DIFFERENCES),
    "Example 7.3": PaperExample(),
}
SYMBOLS = {
    "stress": r"\boldsymbol{\sigma}",
    "displacement": r"\boldsymbol{u}",
    "total_error": "e",
    "estimator": r"\eta",
    "effectivity": r"e/\eta",
    "shear": r"\mu",
    **{f"kappa{index}": rf"\kappa_{index}" for index in (1, 2, 3)},
}
