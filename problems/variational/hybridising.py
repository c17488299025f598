"""What `direct` and `iterative` need to know of a user's form, read from its blocks.

The cell matrices are condensed as they are. So the signs of the equations, the order of the fields
and the boundary terms need no attention, and each trace is in the units of its field's equation.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import firedrake as fd
import numpy as np
from finat.physically_mapped import PhysicallyMappedElement
from ufl import Form

from threefold.problems.declaration.hints import Hybridisation, StiffMode
from threefold.problems.fem.conditions import Pair
from threefold.problems.fem.fields import Field, Unknowns
from threefold.problems.mesh.domain import Domain, has_straight_simplices, is_periodic
from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import anywhere

from .couplings import Couplings
from .levels import nested

BREAKABLE = ("Raviart-Thomas", "Brezzi-Douglas-Marini", "Brezzi-Douglas-Fortin-Marini")
# A stress's stiff mode, in units of the modulus of each cell. The first is its compliance for each
# dimension. It leaves a material in the cells that is a few times stiffer in volume than in shear.
_COMPLIANCE, _SURROUNDING_COMPLIANCE = 4.0, 8.0


class BrokenField(Pair):
    """A pair whose normal component is given wherever the user's `DirichletBC`s fix the field."""

    def __init__(self, field: Field, trace: str, domain: Domain) -> None:
        super().__init__(field, trace, 1.0, domain.facets, conditions=(), data_degree=0)
        self._fixed = np.zeros(self._shape, dtype=bool)
        if field.essential:
            by_node = self._by_node(field.essential.fixed)
            self._fixed = by_node[self.nodes]
            if anywhere(domain.mesh.comm, np.delete(by_node, self.nodes, axis=0)):
                raise InputError(f"hybridize: a DirichletBC fixes {field.name} inside the mesh")

    @cached_property
    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        return np.tile(np.eye(self._components), (self.boundary.count, 1, 1)), self._fixed


class Hybridising:
    """The `pairs` and the hints that break the fields `broken` of a `residual`. Collective."""

    def __init__(
        self,
        broken: Sequence[str],
        domain: Domain,
        unknowns: Unknowns,
        residual: Form,
        couplings: Couplings,
    ) -> None:
        _refuse_obstacles(broken, unknowns, residual, couplings)
        self._domain, self._unknowns, self._couplings = domain, unknowns, couplings
        fields = [field for field in unknowns if field.name in broken]
        self.pairs = [BrokenField(f, self._new_name(f"{f.name}_trace"), domain) for f in fields]
        self._stress = next((p for p in self.pairs if p.space.block_size == domain.dimension), None)

    def hints(self, free_fields: Sequence[str]) -> Hybridisation:
        """`free_fields` are those that the problem's null mode moves."""
        stress, unknowns = self._stress, self._unknowns
        solid = [stress.trace, *self._rotations] if stress else []
        stiff = self._stiff_mode(stress) if stress else None
        others = [name for name in self._kept if name not in solid]
        traces = [pair for pair in self.pairs if pair is not stress]
        vectors = [[pair.trace] for pair in traces if pair.space.block_size > 1]
        # One multigrid for all the scalars can follow a strong exchange between them.
        scalars = [pair.trace for pair in traces if pair.space.block_size == 1]
        # A pressure with little storage would be a poor pivot, so it follows its flux.
        late = {
            n for pair in self.pairs for n in self._couplings.tested_with_derivative(pair.field)
        }
        late -= {pair.field for pair in self.pairs}
        return Hybridisation(
            nested([solid, [stiff.name] if stiff else [], others, *vectors, scalars]),
            stiff_mode=stiff,
            rigid_motions=self._motions,
            factorised=others,
            order=sorted(unknowns.fields, key=lambda name: name in late),
            pinned=bool(free_fields) and not (stress and stress.field in free_fields),
        )

    def _new_name(self, name: str) -> str:
        """The name itself, unless a field has it."""
        taken = name.lower() in map(str.lower, self._unknowns.fields)
        return self._new_name(f"{name}_hybrid") if taken else name

    @cached_property
    def _kept(self) -> list[str]:
        """The fields that stay in the global system, since no cell's equations determine them."""
        broken, blocks = [pair.field for pair in self.pairs], self._couplings.blocks
        local = [f.name for f in self._unknowns if f.cell_local or f.name in broken]
        pivots = [name for name in local if name in broken or (name, name) in blocks]
        eliminated = self._couplings.reached_from(pivots, among=local)
        return [name for name in self._unknowns.fields if name not in eliminated]

    @cached_property
    def _rotations(self) -> list[str]:
        """The continuous multiplier for the stress's symmetry, if there is one."""
        assert self._stress
        blocks, stress, dimension = (
            self._couplings.blocks,
            self._stress.field,
            self._domain.dimension,
        )
        return [
            name
            for name in self._kept
            if (space := self._unknowns.fields[name].spaces[0]).ufl_element().family() == "Lagrange"
            and space.block_size == dimension * (dimension - 1) // 2
            and (stress, name) in blocks
            and (name, name) not in blocks
            and name not in self._couplings.tested_with_derivative(stress)
        ][:1]

    def _stiff_mode(self, stress: Pair) -> StiffMode:
        """Keeps the stress's trace, which a nearly incompressible cell hardly determines."""
        dimension = self._domain.dimension
        shear = 1 - np.eye(dimension)
        return StiffMode(
            self._new_name(f"{stress.field}_pressure"),
            stress.space.ufl_element().embedded_subdegree,
            fd.tr(self._unknowns.test(stress.field)),
            fd.as_ufl(_COMPLIANCE * dimension),
            fd.as_ufl(_SURROUNDING_COMPLIANCE),
            gauge=(stress.field, shear),
        )

    def _motions(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Rigid motions for the stress's trace, and constants for any other's. Collective."""
        motions = {
            pair.trace: np.repeat(np.eye(pair.space.block_size)[:, None], len(points), axis=1)
            for pair in self.pairs
        }
        if self._stress:
            motions[self._stress.trace], turns = self._domain.geometry.rigid_motions(points)
            for name in self._rotations:
                motions[name] = turns @ self._rotation_per_turn
        return motions

    @cached_property
    def _rotation_per_turn(self) -> np.ndarray:
        """The multiplier that goes with a unit turn of the trace in each plane: (plane, entry).

        Its sign, factor and order of entries are the user's. They follow from the stress's
        equation, tested with each constant skew tensor tau: (multiplier, tau) + <tau n, trace> = 0.
        """
        assert self._stress
        block = self._couplings.blocks[self._stress.field, self._rotations[0]]
        tau, multiplier = (fd.Function(each.function_space()) for each in block.arguments())
        work = fd.replace(block, dict(zip(block.arguments(), (tau, multiplier), strict=True)))
        axes = np.eye(self._domain.dimension)
        skews = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(axes, 2)]
        works = np.zeros((len(skews), len(skews)))
        for plane, entry in np.ndindex(works.shape):
            tau.interpolate(fd.Constant(skews[plane]))
            multiplier.dat.data_wo[:] = np.eye(len(skews))[entry]
            works[plane, entry] = fd.assemble(work)
        return -2 * self._domain.length**self._domain.dimension * np.linalg.pinv(works).T


def _refuse_obstacles(
    broken: Sequence[str], unknowns: Unknowns, residual: Form, couplings: Couplings
) -> None:
    for name in broken:
        element = unknowns.fields[name].spaces[0].ufl_element()
        if element.family() not in BREAKABLE or unknowns.fields[name].cell_local:
            raise InputError(
                f"hybridize: {name} cannot be broken, since it is not in an RT, BDM or BDFM space"
            )
    mesh = unknowns.fields[broken[0]].spaces[0].mesh()
    if not has_straight_simplices(mesh) or is_periodic(mesh):
        raise InputError(
            "hybridize: needs straight triangles in the plane, or tetrahedra, and no periodic mesh"
        )
    for field in unknowns:
        element = field.spaces[0].finat_element
        if field.subspace:
            raise InputError(
                f"hybridize: {field.name} is in a Real space, which joins all the cells; without "
                "it, threefold gives a free constant a zero mean by itself"
            )
        if isinstance(getattr(element, "base_element", element), PhysicallyMappedElement):
            family = field.spaces[0].ufl_element().family()
            raise InputError(f"hybridize: {field.name} has the element {family}; use schur or lu")
    if residual.integrals_by_type("interior_facet"):
        names = [name for name in unknowns.fields if couplings.across_facets(name, unknowns.fields)]
        joined = " and ".join(names) or "the solution"
        raise InputError(
            f"hybridize: a term on interior facets (dS) with {joined}"
            " joins the cells, so they cannot be eliminated one by one; use schur or lu"
        )
