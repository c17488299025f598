"""The stress-assisted diffusion paper's tables, for comparison, and how to reproduce them.

Gatica, Inzunza and Sequeira, "A pseudostress-based mixed-primal finite element method for
stress-assisted diffusion problems in Banach spaces", section 6. The quadrature rules were found by
fitting the tables; they do not come from the authors' code.
"""

from collections.abc import Mapping, Sequence

from threefold.problems.mesh.quadrature import SEVEN_POINTS, THREE_POINTS
from threefold.studies.inputs.study import Differences, PublishedTable
from threefold.studies.inputs.system_study import PaperExample

SQUARE_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: ours are the true errors, and the paper's fit a coarser "
        "quadrature. Run with --as-published to measure in that way. Nothing that was tried gives "
        "its error of concentration."
    ),
    as_published=(
        "--as-published measures errors with a coarser quadrature, which was found by fitting the "
        "paper's tables. Nothing that was tried gives its error of concentration."
    ),
)
LSHAPE_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: the load is singular, so the errors depend on the quadrature. "
        "Ours is graded towards the corner. Run with --as-published for the coarser one that fits "
        "the paper."
    ),
    as_published=(
        "--as-published takes a coarser quadrature, which was found by fitting the paper's tables. "
        "The load is singular, so the errors depend on the rule, and only the rates agree "
        "throughout."
    ),
)
CUBE_DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: the paper's unstructured meshes cannot be rebuilt, so compare by "
        "the unknowns. --as-published changes nothing in 3D."
    ),
    as_published=(
        "--as-published changes nothing in 3D. The paper's unstructured meshes cannot be rebuilt, "
        "so compare by the unknowns."
    ),
)

_AUTHORS = "Gatica, Inzunza and Sequeira"
_FIELDS = ("pseudostress", "displacement", "concentration", "stress")
_PICARD_STEPS = 3  # in every example, says the text


def published_rule(dimension: int, k: int) -> int | None:
    """Returns the quadrature rule of the tables' errors, where one is known."""
    return {0: THREE_POINTS, 1: SEVEN_POINTS, 2: 7}.get(k) if dimension == 2 else None


def _tables(
    title: str, exponent: int, *by_degree: Mapping[int, Sequence[float]]
) -> list[PublishedTable]:
    return [
        PublishedTable(
            f"{_AUTHORS}, {title}",
            _FIELDS,
            {size: (*row, _PICARD_STEPS) for size, row in rows.items()},
            others=["nonlinear_iterations"],
            degree=degree,
            settings={"exponent": exponent},
        )
        for degree, rows in enumerate(by_degree)
    ]


TABLE_6_2 = _tables(
    "Table 6.2",
    3,
    {
        30: (19982, 5.26e1, 9.33e-4, 7.82e-3, 2.07e1),
        37: (30342, 4.26e1, 7.54e-4, 6.54e-3, 1.68e1),
        46: (46830, 3.43e1, 6.05e-4, 5.34e-3, 1.35e1),
        54: (64478, 2.92e1, 5.14e-4, 4.60e-3, 1.15e1),
        61: (82230, 2.59e1, 4.55e-4, 4.06e-3, 1.02e1),
        72: (114482, 2.19e1, 3.85e-4, 3.44e-3, 8.63),
        82: (148422, 1.92e1, 3.38e-4, 3.02e-3, 7.58),
    },
    {
        30: (65162, 6.67e-1, 1.21e-5, 6.77e-5, 2.39e-1),
        37: (99014, 4.38e-1, 7.93e-6, 4.22e-5, 1.58e-1),
        46: (152906, 2.84e-1, 5.13e-6, 2.82e-5, 1.02e-1),
        54: (210602, 2.06e-1, 3.72e-6, 2.02e-5, 7.42e-2),
        61: (268646, 1.61e-1, 2.91e-6, 1.54e-5, 5.82e-2),
    },
    {
        30: (135542, 5.74e-3, 1.06e-7, 9.87e-7, 1.97e-3),
        37: (206018, 3.06e-3, 5.63e-8, 4.75e-7, 1.05e-3),
        46: (318230, 1.59e-3, 2.93e-8, 2.48e-7, 5.48e-4),
        54: (438374, 9.85e-4, 1.81e-8, 1.54e-7, 3.39e-4),
        61: (559250, 6.83e-4, 1.26e-8, 1.08e-7, 2.35e-4),
    },
)
TABLE_6_3 = _tables(
    "Table 6.3",
    4,
    {
        30: (19982, 5.48e1, 9.73e-4, 7.82e-3, 2.15e1),
        37: (30342, 4.44e1, 7.86e-4, 6.24e-3, 1.75e1),
        46: (46830, 3.57e1, 6.30e-4, 4.94e-3, 1.41e1),
        54: (64478, 3.04e1, 5.36e-4, 4.20e-3, 1.20e1),
        61: (82230, 2.70e1, 4.74e-4, 3.71e-3, 1.06e1),
        72: (114482, 2.28e1, 4.02e-4, 3.12e-3, 8.99),
        82: (148422, 2.00e1, 3.53e-4, 2.74e-3, 7.89),
    },
    {
        30: (65162, 7.08e-1, 1.28e-5, 6.77e-5, 2.55e-1),
        37: (99014, 4.66e-1, 8.43e-6, 4.22e-5, 1.68e-1),
        46: (152906, 3.01e-1, 5.45e-6, 2.82e-5, 1.09e-1),
        54: (210602, 2.19e-1, 3.95e-6, 2.02e-5, 7.92e-2),
        61: (268646, 1.71e-1, 3.10e-6, 1.54e-5, 6.21e-2),
    },
    {
        30: (135542, 6.21e-3, 1.14e-7, 9.87e-7, 2.17e-3),
        37: (206018, 3.31e-3, 6.09e-8, 5.45e-7, 1.16e-3),
        46: (318230, 1.72e-3, 3.17e-8, 2.88e-7, 6.02e-4),
        54: (438374, 1.07e-3, 1.96e-8, 1.77e-7, 3.72e-4),
        61: (559250, 7.39e-4, 1.36e-8, 1.22e-7, 2.58e-4),
    },
)
TABLE_6_4 = _tables(
    "Table 6.4",
    3,
    {
        25: (20927, 4.51e2, 1.98e-2, 2.72e-1, 7.75),
        30: (30062, 5.09e2, 1.65e-2, 2.26e-1, 7.30),
        38: (48110, 5.94e2, 1.30e-2, 1.79e-1, 6.75),
        44: (64418, 6.54e2, 1.12e-2, 1.54e-1, 6.43),
        50: (83102, 7.12e2, 9.90e-3, 1.36e-1, 6.16),
        59: (115583, 7.94e2, 8.39e-3, 1.15e-1, 5.83),
        68: (153410, 8.73e2, 7.28e-3, 9.99e-2, 5.56),
    },
    {
        25: (68102, 4.49e2, 7.47e-4, 2.77e-3, 4.97),
        30: (97922, 5.06e2, 5.87e-4, 1.93e-3, 4.67),
        38: (156866, 5.92e2, 4.30e-4, 1.20e-3, 4.32),
        44: (210146, 6.52e2, 3.55e-4, 8.95e-4, 4.11),
        50: (271202, 7.10e2, 3.00e-4, 6.93e-4, 3.94),
    },
    {
        25: (141527, 4.60e2, 2.50e-4, 1.68e-5, 3.93),
        30: (203582, 5.19e2, 1.97e-4, 1.08e-5, 3.69),
        38: (326270, 6.07e2, 1.44e-4, 6.58e-6, 3.41),
        44: (437186, 6.69e2, 1.19e-4, 5.04e-6, 3.25),
        50: (564302, 7.28e2, 1.00e-4, 4.08e-6, 3.12),
    },
)
TABLE_6_5 = _tables(
    "Table 6.5",
    4,
    {
        25: (20927, 7.91e2, 1.91e-2, 2.72e-1, 1.21e1),
        30: (30062, 9.19e2, 1.60e-2, 2.26e-1, 1.17e1),
        38: (48110, 1.12e3, 1.26e-2, 1.79e-1, 1.13e1),
        44: (64418, 1.26e3, 1.09e-2, 1.54e-1, 1.10e1),
        50: (83102, 1.40e3, 9.61e-3, 1.36e-1, 1.08e1),
        59: (115583, 1.61e3, 8.15e-3, 1.15e-1, 1.05e1),
        68: (153410, 1.81e3, 7.08e-3, 9.99e-2, 1.02e1),
    },
    {
        25: (68102, 8.29e2, 1.20e-3, 2.77e-3, 9.05),
        30: (97922, 9.64e2, 9.74e-4, 1.93e-3, 8.78),
        38: (156866, 1.17e3, 7.40e-4, 1.20e-3, 8.44),
        44: (210146, 1.32e3, 6.24e-4, 8.95e-4, 8.24),
        50: (271202, 1.47e3, 5.37e-4, 6.93e-4, 8.06),
    },
    {
        25: (141527, 8.91e2, 4.38e-4, 1.68e-5, 7.87),
        30: (203582, 1.04e3, 3.54e-4, 1.08e-5, 7.63),
        38: (326270, 1.26e3, 2.69e-4, 6.58e-6, 7.34),
        44: (437186, 1.42e3, 2.27e-4, 5.04e-6, 7.16),
        50: (564302, 1.58e3, 1.95e-4, 4.08e-6, 7.01),
    },
)
TABLE_6_6 = _tables(
    "Table 6.6; its meshes are other unstructured ones",
    3,
    {
        0: (9487, 3.17e3, 1.17, 8.33e-1, 1.52e3),
        1: (13844, 2.81e3, 1.04, 7.37e-1, 1.35e3),
        2: (18203, 2.52e3, 9.26e-1, 6.60e-1, 1.21e3),
        3: (22188, 2.39e3, 8.76e-1, 6.24e-1, 1.14e3),
        4: (26479, 2.26e3, 8.30e-1, 5.90e-1, 1.08e3),
        5: (82222, 1.55e3, 5.86e-1, 4.35e-1, 7.78e2),
        6: (152258, 1.25e3, 4.71e-1, 3.55e-1, 6.35e2),
    },
    {
        0: (40854, 2.37e2, 1.00e-1, 2.23e-2, 1.05e2),
        1: (59920, 1.85e2, 7.88e-2, 1.75e-2, 8.15e1),
        2: (78912, 1.49e2, 6.32e-2, 1.40e-2, 6.58e1),
        3: (96220, 1.33e2, 5.68e-2, 1.26e-2, 5.90e1),
        4: (114932, 1.20e2, 5.10e-2, 1.13e-2, 5.31e1),
    },
    {
        0: (106570, 1.32e1, 5.08e-3, 3.92e-3, 5.96),
        1: (156755, 9.09, 3.53e-3, 2.71e-3, 4.11),
        2: (206621, 6.53, 2.55e-3, 1.95e-3, 2.95),
        3: (251985, 5.55, 2.17e-3, 1.66e-3, 2.51),
        4: (301137, 4.74, 1.85e-3, 1.41e-3, 2.14),
    },
)

# (domain, tensor) -> the relative distance on each mesh, for k = 0 and for k = 1.
_PROJECTOR = {
    ("square", 1): (
        (6.91e-2, 3.49e-2, 2.33e-2, 1.00e-2, 5.40e-3),
        (1.58e-3, 4.00e-4, 1.78e-4, 3.29e-5, 9.56e-6),
    ),
    ("square", 2): (
        (1.52e-1, 7.66e-2, 5.11e-2, 2.19e-2, 1.18e-2),
        (8.71e-3, 2.21e-3, 9.85e-4, 1.82e-4, 5.28e-5),
    ),
    ("square", 3): (
        (2.07e-2, 1.04e-2, 6.90e-3, 2.96e-3, 1.59e-3),
        (1.63e-4, 4.08e-5, 1.82e-5, 3.34e-6, 9.68e-7),
    ),
    ("lshape", 1): (
        (8.43e-2, 2.85e-2, 1.71e-2, 1.22e-2, 1.07e-2),
        (2.21e-3, 2.50e-4, 9.05e-5, 4.63e-5, 3.54e-5),
    ),
    ("lshape", 2): (
        (1.53e-1, 5.11e-2, 3.07e-2, 2.19e-2, 1.92e-2),
        (8.79e-3, 9.88e-4, 3.56e-4, 1.82e-4, 1.39e-4),
    ),
    ("lshape", 3): (
        (1.44e-2, 4.81e-3, 2.89e-3, 2.06e-3, 1.81e-3),
        (7.89e-5, 8.80e-6, 3.17e-6, 1.62e-6, 1.24e-6),
    ),
}
PROJECTOR_CELLS = {"square": (10, 20, 30, 70, 130), "lshape": (10, 30, 50, 70, 80)}
TABLE_6_1 = [
    PublishedTable(
        f"{_AUTHORS}, Table 6.1",
        ["pseudostress"],
        {cells: (None, c) for cells, c in zip(PROJECTOR_CELLS[domain], distances, strict=True)},
        degree=degree,
        settings={"domain": domain, "tensor": tensor},
    )
    for (domain, tensor), by_degree in _PROJECTOR.items()
    for degree, distances in enumerate(by_degree)
]

EXAMPLES = {
    "Example 1": PaperExample([*TABLE_6_2, *TABLE_6_3], SQUARE_DIFFERENCES),
    "Example 2": PaperExample([*TABLE_6_4, *TABLE_6_5], LSHAPE_DIFFERENCES),
    "Example 3": PaperExample(TABLE_6_6, CUBE_DIFFERENCES),
}
SYMBOLS = {
    "pseudostress": r"\boldsymbol{\sigma}",
    "displacement": r"\boldsymbol{u}",
    "concentration": r"\phi",
    "stress": r"\boldsymbol{\rho}",
    "lame": r"\lambda",
    "shear": r"\mu",
    "exponent": "r",
}
