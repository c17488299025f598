"""A study as it is run, which is what every study script comes down to."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Generic, TypeVar

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from threefold.problems.declaration.estimator import Norm
from threefold.problems.declaration.problem import Problem
from threefold.problems.mesh.domain import Domain
from threefold.solvers.driver.stepping import Stepping

from .section import Section

Meshes = TypeVar("Meshes")


@dataclass(frozen=True)
class Variant:
    """The settings that one of a study's tables is for, which all its meshes share."""

    degree: int
    element: str | None
    parameters: Mapping[str, Any]
    as_published: bool
    adaptive: bool = False
    inf_sup: bool = False
    refine: str = "space"  # what each level halves: the cells, the "time" step, or "both"
    recovered: bool = False  # whether the recovered fields are measured and shown

    def constant(self, name: str) -> fd.Constant:
        """A parameter as a `Constant`, so that its value needs no kernel of its own."""
        return fd.Constant(self.parameters[name])

    def law(self, name: str, own: Expr) -> Expr:
        """The study's own law, or the value that replaces it. Both compile to one kernel."""
        value = self.parameters[name]
        kept = isinstance(value, str)
        given = np.asarray(0.0 if kept else value)
        if own.ufl_shape and not given.shape:
            given = given * np.eye(own.ufl_shape[0])
        elif given.shape and not own.ufl_shape:
            return fd.Constant(given)
        return fd.conditional(fd.Constant(float(kept)) > 0.5, own, fd.Constant(given))


@dataclass(frozen=True)
class Posed:
    """A problem on one mesh, and what to measure once it is solved."""

    domain: Domain
    problem: Problem
    errors: Callable[[], dict[str, float]] = dict
    _: KW_ONLY
    # Takes the recovered fields, by the names of the scheme's own, to their errors.
    recovered_errors: Callable[[Mapping[str, Expr]], dict[str, float]] = lambda fields: {}
    own_sizes: Mapping[str, float] = field(default_factory=dict)  # h, of fields on another mesh
    unsolved: int = 0  # unknowns that the paper counts, but that are not in the problem
    quantities: Callable[[], dict[str, float]] = dict  # other figures for the table
    symbols: Mapping[str, str] = field(default_factory=dict)  # a figure's name -> its LaTeX
    # If the problem is in time: takes the factor by which to shorten the step to all the steps.
    stepping: Callable[[float], Stepping] | None = None
    # By field, what `errors` measures, for the estimator to do the same.
    norms: Mapping[str, Norm] = field(default_factory=dict)


@dataclass(frozen=True)
class PublishedTable:
    """A table of a paper, to be shown beside ours.

    `rows` takes a size of mesh to the number of unknowns, the error in each of the `fields`, and
    then the value of each of the `others`.
    """

    title: str
    fields: Sequence[str]
    rows: Mapping[int, Sequence[Any]]
    others: Sequence[str] = ()  # keys of a row in results.json
    # These three say which variant the table is for.
    degree: int = 0
    settings: Mapping[str, Any] = field(default_factory=dict)
    adaptive: bool = False


@dataclass(frozen=True)
class Differences:
    """Why a study's figures are not the paper's. One is shown under each table that has both."""

    by_default: str  # names --as-published, and says what that would do
    as_published: str  # says what the flag has changed, and what still differs


@dataclass(frozen=True)
class Study(Generic[Meshes]):
    """A convergence study: its meshes, the problem to pose on each, and the paper's tables.

    `Meshes` is whatever `mesh` makes and `pose` takes, which is usually a `Domain`. Both of those
    are collective.
    """

    mesh: Callable[[int], Meshes]  # takes a size, which is the cells per side if `structured`
    pose: Callable[[Meshes, Variant], Posed]
    size: Callable[[int], int]  # takes a level, counted from 0, to its size of mesh
    levels: int  # how many are run by default
    read_parameters: Callable[[Section], dict[str, Any]]  # reads --set, and adds the defaults
    structured: bool = True  # whether --cells can choose its meshes
    degree: int = 0
    # Each element's lowest degree. The first is the default.
    elements: Mapping[str, int] = field(default_factory=dict)
    published: Sequence[PublishedTable] = ()
    differences: Differences | None = None
    # Says why a variant's figures do not converge as a reader would expect, if they do not.
    remark: Callable[[Variant], str | None] = lambda variant: None
    # Whether --as-published means something even though there is no published table.
    from_paper: bool = False
    # Settings to run in turn with every element, unless the user makes a choice of their own.
    comparisons: Sequence[Mapping[str, Any]] = ()
    # Whether --adaptive works: `mesh` must give a Domain, and the problem has error indicators.
    adaptable: bool = False
    in_time: bool = False  # whether --refine works: each `Posed` has a stepping
    inf_sup_example: bool = False  # whether it is suggested when --inf-sup is refused
    irregular: bool = False  # as with `adaptable`, rates go by the number of unknowns and not by h
    pictures: Mapping[str, Sequence[str]] = field(default_factory=dict)  # title -> its fields
    # The study as it is for one variant, if the meshes depend on that.
    specialised: Callable[[Variant], "Study[Meshes]"] | None = None
    script: str | None = None  # a digest of the user's own script, which a restart compares
    # Gives digests of the modules that the script has imported, and of any further files named.
    modules: Callable[[Iterable[str]], dict[str, str]] = lambda files: {}


class StudyScript(ABC):
    """A public class whose instance a script assigns to STUDY."""

    @abstractmethod
    def _declared(self) -> Study: ...


def declared(script: StudyScript) -> Study:
    """The study that a script's STUDY stands for."""
    return script._declared()
