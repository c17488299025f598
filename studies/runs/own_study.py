"""A study of a user's own problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import isfinite
from numbers import Integral, Real
from typing import Any

import firedrake as fd

from threefold.problems.declaration.variational import VariationalProblem, declaration_of
from threefold.problems.mesh.domain import Domain
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.section import Section
from threefold.studies.inputs.study import Posed, Study, Variant


@dataclass(frozen=True, kw_only=True)
class ConvergenceStudy:
    """What a script assigns to STUDY, for `threefold study SCRIPT.py` to run.

    - `mesh(cells)` gives a mesh of triangles or tetrahedra. The first has `cells`, which each of
      the `levels` doubles.
    - `problem(mesh, degree, **parameters)` gives a `VariationalProblem`.
    - `parameters` has the defaults of --set and --sweep. A number arrives as a `Constant`, so that
      no value needs kernels of its own, and text arrives as it is.
    """

    mesh: Callable[[int], fd.MeshGeometry]
    problem: Callable[..., VariationalProblem]
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    degree: int = 0
    cells: int = 4
    levels: int = 4

    def __post_init__(self) -> None:
        for name in ("mesh", "problem"):
            if not callable(getattr(self, name)):
                raise InputError(f"{name}: must be a function that makes one")
        for name, least in (("degree", 0), ("cells", 1), ("levels", 1)):
            if not isinstance(value := getattr(self, name), Integral) or int(value) < least:
                raise InputError(f"{name}: must be a whole number of at least {least}")
        for name, default in self.parameters.items():
            if not isinstance(default, Real | str):
                raise InputError(f"parameters: {name}: must be a number or text")


def as_study(own: ConvergenceStudy) -> Study:
    """Turns a user's study into the kind that the built-in ones are."""

    def read_parameters(settings: Section) -> dict[str, Any]:
        settings.allow(*own.parameters)
        return {
            name: (settings.text if isinstance(default, str) else settings.number)(name, default)
            for name, default in own.parameters.items()
        }

    def pose(domain: Domain, variant: Variant) -> Posed:
        values = {
            name: value if isinstance(value, str) else fd.Constant(value)
            for name, value in variant.parameters.items()
        }
        return _posed(domain, own.problem(domain.mesh, variant.degree, **values))

    return Study(
        mesh=lambda cells: _domain(own.mesh(cells)),
        pose=pose,
        size=lambda level: int(own.cells) * 2**level,
        levels=int(own.levels),
        read_parameters=read_parameters,
        degree=int(own.degree),
    )


def _domain(mesh: Any) -> Domain:
    """Checks what the user's `mesh` has returned, and makes a domain of it."""
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"mesh: must give a Firedrake mesh, not {type(mesh).__name__}")
    dimension = mesh.topological_dimension
    straight = mesh.coordinates.function_space().finat_element.degree == 1
    if not (mesh.ufl_cell().is_simplex and straight and 1 < dimension == mesh.geometric_dimension):
        raise InputError(
            "mesh: a study needs straight triangles in the plane, or tetrahedra; "
            "threefold.solvers.solve takes other cells"
        )
    return Domain(mesh, {})


def _posed(domain: Domain, problem: Any) -> Posed:
    """Checks what the user's `problem` has returned, and says how to measure its solution."""
    if not isinstance(problem, VariationalProblem):
        raise InputError(f"problem: must give a VariationalProblem, not {type(problem).__name__}")
    if problem.mesh is not domain.mesh:
        raise InputError("problem: must be on the mesh that it is given")
    return Posed(
        domain,
        declaration_of(problem),
        errors=lambda: _finite("exact", problem.errors()),
        quantities=lambda: _finite("quantities", problem.quantities()),
    )


def _finite(what: str, figures: dict[str, float]) -> dict[str, float]:
    for name, figure in figures.items():
        if not isfinite(figure):
            raise InputError(f"{what}: {name}: gives {figure}; it must be finite on the whole mesh")
    return figures
