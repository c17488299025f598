"""What a study script declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from threefold.problems.domain import Domain
from threefold.problems.problem import Problem

from .section import Section

Geometry = TypeVar("Geometry")


@dataclass(frozen=True)
class Variant:
    """What stays the same down one table."""

    degree: int
    element: str | None
    parameters: Mapping[str, Any]
    as_published: bool


@dataclass(frozen=True)
class Posed:
    """A problem on one mesh, and how to measure its errors once it is solved."""

    domain: Domain
    problem: Problem
    errors: Callable[[], dict[str, float]]
    own_sizes: Mapping[str, float] = field(default_factory=dict)  # of fields on another mesh
    unsolved: int = 0  # unknowns that the paper counts, but that are not in the problem


@dataclass(frozen=True)
class PublishedTable:
    """Rows by the study's size of mesh: the unknowns, then the error of each of `fields`."""

    title: str
    fields: Sequence[str]
    rows: Mapping[int, Sequence[float]]


@dataclass(frozen=True)
class Study(Generic[Geometry]):
    mesh: Callable[[int], Geometry]  # of a size: the cells per side if `structured`
    pose: Callable[[Geometry, Variant], Posed]
    size: Callable[[int], int]  # of each level, counted from 0
    levels: int  # by default
    read_parameters: Callable[[Section], dict[str, Any]]  # from --set, with the defaults
    structured: bool = True
    degree: int = 0
    elements: Sequence[str] = ()  # the first is the default
    published: Mapping[int, PublishedTable] = field(default_factory=dict)  # by degree
    # Settings to run in turn with every element, unless the user makes a choice of their own.
    comparisons: Sequence[Mapping[str, float]] = ()
