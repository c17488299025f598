"""Boundary conditions, stated once on a pair: an H(div) field and its trace.

Where the field's normal component is given, the mixed system loses unknowns and the hybridised
one gains them. Where the trace is given, it is a load in both.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from ufl.algorithms.analysis import has_type
from ufl.classes import FacetNormal
from ufl.core.expr import Expr

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.facets import BoundaryFacets
from threefold.problems.support.assembly import assembler
from threefold.problems.support.parallel import anywhere, global_argmax

from .fields import Field


class Given(Enum):
    """In which directions the trace is given. In the others, the normal component is."""

    TRACE = auto()
    NORMAL_TRACE = auto()  # a roller
    TANGENTIAL_TRACE = auto()
    NO_TRACE = auto()
    # Its mean in one direction of the facet's frame, on top of another condition. That fixes a
    # free mode and changes nothing else, as long as the data are in balance.
    PIN = auto()


_IN_SOME_DIRECTIONS = (Given.NORMAL_TRACE, Given.TANGENTIAL_TRACE)
_Assembler = Callable[[], fd.Cofunction]


@dataclass(frozen=True)
class Condition:
    """Boundary data on some facets, which are a mask of this rank's boundary facets.

    For a solid, `trace` is the displacement and `normal_component` the traction. For a flow through
    pores they are the pressure and the normal flux. What is left out is zero, and the directions in
    which a value is not `given` are ignored.
    """

    facets: np.ndarray
    given: Given
    trace: Expr | None = None
    normal_component: Expr | None = None
    without_convection: bool = False  # see open_facets.py
    # On an open facet, the normal component is this times the given trace less the actual one.
    transfer: Expr | None = None
    direction: int = 0  # of a pin


class Pair:
    """An H(div) field whose equation has the boundary term `weight` <test . n, trace>.

    A facet without a condition has a zero trace, or one that the residual itself supplies.
    `trace` names the trace's unknowns in the hybridised system. `weight` is the factor by which the
    whole equation has been multiplied. The field's unknown has any weight of the geometry in it.
    Data are integrated by a rule of `data_degree`. Whatever assembles data is collective.
    """

    def __init__(
        self,
        field: Field,
        trace: str,
        weight: Expr | float,
        boundary: BoundaryFacets,
        conditions: Sequence[Condition],
        data_degree: int,
    ) -> None:
        self.field = field.name
        self.trace = trace
        self.weight = weight
        self.space = field.spaces[0]
        self.boundary = boundary
        self.conditions = conditions
        self.nodes = boundary.nodes(self.space)
        self._components = self.space.block_size
        self._shape = (*self.nodes.shape, self._components)
        self._test = fd.dot(fd.TestFunction(self.space), (geometry := boundary.geometry).normal)
        self._ds, self._weighted_ds = geometry.plain.ds(data_degree), geometry.ds(data_degree)
        self._trace_forms = self._moment_forms([c.trace for c in conditions], self._ds)
        normals = [c.normal_component for c in conditions]
        self._normal_forms = self._moment_forms(normals, self._weighted_ds)

    @cached_property
    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal directions (facet, component, direction), and which of them are fixed.

        That is a mask (facet, moment, direction). On a roller the normal is the first direction.
        """
        frames = np.tile(np.eye(self._components), (self.boundary.count, 1, 1))
        fixed = np.zeros(self._shape, dtype=bool)
        for condition in self.conditions:
            facets = condition.facets
            if condition.given is Given.NO_TRACE:
                fixed[facets] = True
            elif condition.given in _IN_SOME_DIRECTIONS:
                normals = self.boundary.normals[facets][:, :, None]
                frames[facets] = np.linalg.qr(normals, mode="complete").Q
                along_normal = np.arange(self._components) == 0
                fixed[facets] = along_normal == (condition.given is Given.TANGENTIAL_TRACE)
        fixed[self.curved, 1:] = True
        for pin in self.conditions:
            if pin.given is Given.PIN:
                fixed[pin.facets, 0, pin.direction] = False
        return frames, fixed

    @cached_property
    def curved(self) -> np.ndarray:
        """Facets that stand in for a curved wall, with a trace given in some directions only.

        Their normal is right only on average, so only the trace's mean is given there. All its
        moments would stop a body from sliding along the wall.
        """
        curved = np.zeros(self.boundary.count, dtype=bool)
        for given in _IN_SOME_DIRECTIONS:
            if masks := [c.facets for c in self.conditions if c.given is given]:
                curved |= self.boundary.curved(np.any(masks, axis=0))
        return curved

    @property
    def trace_given_everywhere(self) -> bool:
        return not anywhere(self.boundary.mesh.comm, self.frames[1])

    @property
    def held(self) -> np.ndarray:
        """The facets on which a scalar trace, or a vector's normal component, is given."""
        return ~self.frames[1][:, 0, 0]

    def impose(self, values: np.ndarray) -> None:
        """Give the field's coefficients the normal components that the conditions state."""
        self.clear(values)
        if self._normal_forms:
            target = self._moments(self._normal_forms) / self._mass
            self._by_node(values)[self.nodes] += self._fixed_part(target)

    def clear(self, values: np.ndarray) -> None:
        """Zero what is fixed, in a vector of the field's space or of its dual."""
        by_node = self._by_node(values)
        by_node[self.nodes] -= self._fixed_part(by_node[self.nodes])

    def add_load(self, residual: np.ndarray) -> None:
        """Add the given traces to the field's residual."""
        self._by_node(residual)[self.nodes] += float(self.weight) * self._moments(self._trace_forms)

    def normal_integrals(self, function: fd.Function) -> np.ndarray:
        """The integral of the normal component over each facet: (facet, component)."""
        return np.sum(self._at_boundary(function)[self.nodes] * self._unit_moments, axis=1)

    def trace_integrals(self, residual: fd.Cofunction) -> np.ndarray:
        """The integral of the trace over each facet: (facet, component).

        The trace is the reaction that balances `residual`, the field's residual without its load.
        """
        reactions = -self._at_boundary(residual)[self.nodes] / float(self.weight)
        return np.sum(reactions * self._weight_moments / self._mass, axis=1)

    def trace_of(self, residual: fd.Cofunction) -> Expr:
        """That trace itself, for integrals over the boundary. The next call changes its values."""
        reactions = -self._at_boundary(residual)[self.nodes] / float(self.weight)
        self._by_node(self._with_trace.dat.data)[self.nodes] = reactions / self._mass
        return fd.dot(self._with_trace, self.boundary.geometry.normal)

    @cached_property
    def _with_trace(self) -> fd.Function:
        """A function whose normal component on the boundary stands for the trace."""
        return fd.Function(self.space)

    def _at_boundary(self, function: fd.Function | fd.Cofunction) -> np.ndarray:
        return self._by_node(function.dat.data_ro)

    def _by_node(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self._components)

    def _fixed_part(self, values: np.ndarray) -> np.ndarray:
        frames, fixed = self.frames
        return (values @ frames * fixed) @ frames.transpose(0, 2, 1)

    def _moment_forms(self, data: Sequence[Expr | None], ds: fd.Measure) -> list[_Assembler]:
        forms = []
        for condition, value in zip(self.conditions, data, strict=True):
            if value is not None:
                masked = self.boundary.on(condition.facets, value)
                forms.append(assembler(fd.inner(masked, self._test) * ds))
        return forms

    def _moments(self, forms: Sequence[_Assembler]) -> np.ndarray:
        moments = np.zeros(self._shape)
        for assemble in forms:
            moments += self._at_boundary(assemble())[self.nodes]
        return moments

    @cached_property
    def _unit_moments(self) -> np.ndarray:
        return self._moments_of_one(self._ds)

    @cached_property
    def _weight_moments(self) -> np.ndarray:
        is_plain = not self.boundary.geometry.axisymmetric
        return self._unit_moments if is_plain else self._moments_of_one(self._weighted_ds)

    def _moments_of_one(self, ds: fd.Measure) -> np.ndarray:
        ones = fd.Constant(np.ones(self._test.ufl_shape))
        return self._moments([assembler(fd.inner(ones, self._test) * ds)])

    @cached_property
    def _mass(self) -> np.ndarray:
        """The facets' mass matrix, which the elements' orthogonal moments make diagonal."""
        geometry = self.boundary.geometry.plain
        trial = fd.dot(fd.TrialFunction(self.space), geometry.normal)
        diagonal = fd.assemble(fd.inner(trial, self._test) * geometry.ds(), diagonal=True)
        return self._at_boundary(diagonal)[self.nodes]


def facets_given(domain: Domain, conditions: Iterable[Condition], *kinds: Given) -> np.ndarray:
    """The boundary facets that have a condition of one of these kinds."""
    return domain.union(each.facets for each in conditions if each.given in kinds)


def with_axis(domain: Domain, conditions: Sequence[Condition]) -> list[Condition]:
    """The same conditions, but that nothing crosses the axis of a body of revolution."""
    if not domain.axisymmetric:
        return list(conditions)
    axis = domain.facets.on_axis
    others = [replace(each, facets=each.facets & ~axis) for each in conditions]
    return [*others, Condition(axis, Given.NO_TRACE)]


def pin(domain: Domain, among: np.ndarray, trace: Expr | None = None) -> Condition:
    """Gives a scalar trace's mean on one of some facets, to fix its level. Collective.

    No partition affects the choice: it is the lowest along a direction that few meshes have.
    """
    heights = domain.facets.centroids @ [1, np.pi / 10, np.e / 20][: domain.dimension]
    lowest = global_argmax(
        domain.mesh.comm, np.where(among & ~domain.facets.on_axis, -heights, -np.inf)
    )
    return Condition(lowest, Given.PIN, trace)


class Essential:
    """The traces that some conditions give, imposed on a continuous field at its nodes."""

    @staticmethod
    def can_impose(condition: Condition) -> bool:
        """Whether a condition gives a whole trace that needs no normal, as a node has none."""
        if condition.given is not Given.TRACE:
            return False
        return condition.trace is None or not has_type(condition.trace, FacetNormal)

    def __init__(
        self, space: WithGeometry, boundary: BoundaryFacets, conditions: Sequence[Condition]
    ) -> None:
        self._space = space
        self._given = [
            (boundary.closure(space, condition.facets), condition.trace)
            for condition in conditions
            if self.can_impose(condition)
        ]
        self.fixed = np.zeros((space.dof_dset.size, space.block_size), dtype=bool)
        for nodes, _ in self._given:
            self.fixed[nodes] = True

    def impose(self, values: np.ndarray) -> None:
        self.clear(values)
        for nodes, trace in self._given:
            if trace is not None:
                given = fd.Function(self._space).interpolate(trace).dat.data_ro
                values.reshape(given.shape)[nodes] = given[nodes]

    def clear(self, values: np.ndarray) -> None:
        values[self.fixed.ravel()] = 0
