"""The Navier-Stokes/Darcy paper's table, for comparison.

Bermudez, Gatica and Silva, "A new Banach spaces-based mixed finite element method for the coupled
Navier-Stokes and Darcy equations", section 6.
"""

from threefold.studies.inputs.study import Differences, PublishedTable
from threefold.studies.inputs.system_study import PaperExample

DIFFERENCES = Differences(
    by_default=(
        "Why the figures differ: the paper's meshes cannot be rebuilt. Its darcy_velocity fits the "
        "L2 norm without the divergence; run with --as-published to measure in that way. Its "
        "stress is below the error of projecting the data, so it cannot be matched, and its "
        "interface fields converge more slowly than ours, for a reason not found."
    ),
    as_published=(
        "--as-published measures darcy_velocity without its divergence, which was found by fitting "
        "the paper's table. The paper's meshes cannot be rebuilt. Its stress is below the error of "
        "projecting the data, so it cannot be matched, and its interface fields converge more "
        "slowly than ours, for a reason not found."
    ),
)

TABLE_6_1 = PublishedTable(
    "Bermudez, Gatica and Silva, Table 6.1; its meshes are other unstructured ones",
    (
        "velocity_gradient",
        "stress",
        "fluid_velocity",
        "interface_velocity",
        "fluid_pressure",
        "darcy_velocity",
        "darcy_pressure",
        "interface_pressure",
    ),
    {
        0: (731, 3.18e-1, 1.75, 1.27e-1, 3.24e-1, 2.65e-1, 2.28e-4, 5.23e-2, 2.50e-1, 4),
        1: (2659, 1.63e-1, 8.83e-1, 6.21e-2, 1.64e-1, 1.26e-1, 1.06e-4, 2.29e-2, 1.26e-1, 4),
        2: (10460, 8.32e-2, 4.46e-1, 3.12e-2, 8.28e-2, 6.31e-2, 4.25e-5, 1.05e-2, 4.99e-2, 4),
        3: (41804, 4.16e-2, 2.23e-1, 1.57e-2, 4.16e-2, 3.24e-2, 2.00e-5, 5.00e-3, 2.33e-2, 4),
        4: (167808, 2.06e-2, 1.10e-1, 7.78e-3, 2.08e-2, 1.58e-2, 9.94e-6, 2.53e-3, 1.19e-2, 4),
        5: (660726, 1.04e-2, 5.54e-2, 3.89e-3, 1.05e-2, 7.78e-3, 4.95e-6, 1.27e-3, 5.79e-3, 4),
    },
    others=["nonlinear_iterations"],
)

EXAMPLES = {"Example 1": PaperExample([TABLE_6_1], DIFFERENCES), "Example 2": PaperExample()}
SYMBOLS = {
    "velocity_gradient": r"\mathbf{t}_S",
    "stress": r"\boldsymbol{\sigma}_S",
    "fluid_velocity": r"\mathbf{u}_S",
    "fluid_pressure": "p_S",
    "darcy_velocity": r"\mathbf{u}_D",
    "darcy_pressure": "p_D",
    "interface_velocity": r"\boldsymbol{\varphi}",
    "interface_pressure": r"\lambda",
    "viscosity": r"\mu",
    "density": r"\rho",
}
