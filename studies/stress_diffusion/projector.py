"""Stress-assisted diffusion: how far the projector Theta moves a tensor, in L^4/3 (Table 6.1).

The error is |tau - Theta tau| / |tau|, which the analysis needs to stay below 1.
"""

if __name__ == "__main__":
    from threefold.studies import run_script

    run_script(__file__)

from firedrake import MeshGeometry, as_vector, cos, dot, exp, pi, sin

from threefold.problems import box_mesh
from threefold.studies.stress_diffusion import ProjectorStudy


def l_shape(cells: int) -> MeshGeometry:
    """Meshes (-1, 1)^2 less its first quadrant, with `cells` per unit of length."""
    return box_mesh([-1, -1], [1, 1], 2 * cells, "left", without=lambda x: (x[0] > 0) & (x[1] > 0))


STUDY = ProjectorStudy(
    domains={
        "square": (lambda cells: box_mesh([0, 0], [1, 1], cells, "left"), [10, 20, 30, 70, 130]),
        "lshape": (l_shape, [10, 30, 50, 70, 80]),
    },
    # Their curls are the paper's tau1, tau2 and tau3.
    potentials=[
        lambda x: as_vector([exp(-dot(x, x)), exp(-x[0] * x[1])]),
        lambda x: (
            as_vector([sin(pi * x[0]) * cos(pi * x[1]), cos(pi * x[0]) * sin(pi * x[1])]) / pi
        ),
        lambda x: ((x[0] - 2) ** 2 + (x[1] - 2) ** 2) ** 1.5 / 3 * as_vector([1, 1]),
    ],
    paper=True,
)
