"""Reads the material of a case's mixed solid: its stiffness, its bedding and its strength."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from ufl.core.expr import Expr

from threefold.problems.mesh.simplices import Simplices
from threefold.problems.physics.plasticity import ELASTIC, Strength
from threefold.problems.physics.solid_laws import (
    Bedded,
    Hooke,
    SolidLaw,
    bedded_margin,
    bedded_moduli,
)
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import Formula, Term, as_formula, as_term
from threefold.studies.inputs.entries import Entry
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.piecewise import piecewise
from threefold.studies.inputs.ranges import NOT_NEGATIVE, POSITIVE, Range
from threefold.studies.inputs.section import Section

from .case_materials import lame_constants
from .materials import BEDDED_KEYS, ELASTIC_KEYS, LAME_KEYS, STRENGTH_KEYS, YOUNG_KEYS

SKELETON_KEYS = (*ELASTIC_KEYS, *BEDDED_KEYS, *STRENGTH_KEYS)
_DIRECTION = Range(lambda vectors: np.any(vectors != 0, axis=1), "must not be zero")
_WITHIN_ONE = Range(lambda nu: abs(nu) < 1, "must lie between -1 and 1")
_ANGLE = Range(lambda angle: (angle >= 0) & (angle < 90), "is in degrees, from 0 to below 90")
_STABLE = "gives a solid that is not stable: 1 - poisson - 2 poisson_across^2 young / young_across"
_LameReader = Callable[[Medium, np.ndarray], list[Formula]]


@dataclass(frozen=True)
class Skeleton:
    """In bedded cells, `lame` and `shear` are the moduli within the beds."""

    law: SolidLaw
    lame: Formula
    shear: Formula
    strength: Strength | None
    bedding: Expr | None = None  # the beds' normal, which is the last axis where there are none


def read_skeleton(medium: Medium, isotropic: _LameReader = lame_constants) -> Skeleton:
    """Reads the `SKELETON_KEYS`. `isotropic` reads two moduli in a mask of cells. Collective."""
    bedded, comm = _bedded_cells(medium), medium.domain.mesh.comm
    strength = _read_strength(medium)
    if not anywhere(comm, bedded):
        lame, shear = isotropic(medium, ~bedded)
        return Skeleton(Hooke(medium.ufl(lame), medium.ufl(shear)), lame, shear, strength)
    formulas = _read_bedded(medium, bedded)
    if anywhere(comm, ~bedded):
        upright = as_formula([as_term(x) for x in np.eye(medium.domain.dimension)[-1]])
        others = [*isotropic(medium, ~bedded), *[as_formula(as_term(0))] * 3, upright]
        formulas = [_joined(medium, bedded, *both) for both in zip(formulas, others, strict=True)]
    law = Bedded(*map(medium.ufl, formulas))
    return Skeleton(law, formulas[0], formulas[1], strength, law.normal)


def first_given(case: Section, keys: Iterable[str]) -> str | None:
    """The first of some keys that the case has anywhere, to say why it needs the mixed solid."""
    places = [case.section(kind) for kind in ("region", "boundary")]
    tables = [table.section(name) for table in places for name in table]
    tables += map(case.section, ("material", "discretization"))
    given = [key for key in keys if any(key in table for table in tables)]
    if case.section("mesh").resolved.get("axisymmetric"):
        return "axisymmetry"
    return given[0] if given else None


def _bedded_cells(medium: Medium) -> np.ndarray:
    """A layer that gives a whole pair of isotropic constants, and nothing more, is isotropic."""
    layers = medium.layers
    bedded = ~layers.everywhere
    if layers.giving(*BEDDED_KEYS):
        for layer in [layers.base("bedding"), *layers.regions]:
            if any(key in layer.section for key in BEDDED_KEYS):
                bedded[layer.mask] = True
            elif any(set(pair) <= set(layer.section) for pair in (YOUNG_KEYS, LAME_KEYS)):
                bedded[layer.mask] = False
    return bedded


def _read_bedded(medium: Medium, cells: np.ndarray) -> list[Formula]:
    """The arguments of `Bedded`, within a mask of cells."""
    for layer in medium.layers.giving(*LAME_KEYS):
        is_own = any(key in layer.section for key in BEDDED_KEYS)
        is_isotropic = set(LAME_KEYS) <= set(layer.section) and not is_own
        if anywhere(medium.domain.mesh.comm, layer.mask & cells) and not is_isotropic:
            raise layer.section.error(
                None, "a bedded solid has young and poisson, not lame or shear"
            )
    ranges: dict[str, Range | None] = {"young": POSITIVE, "poisson": _WITHIN_ONE}
    ranges |= {"young_across": POSITIVE, "poisson_across": None, "shear_across": POSITIVE}
    constants = [medium.formula(key, own, within=cells).item() for key, own in ranges.items()]
    normal = medium.formula("bedding", _DIRECTION, [medium.values.vector], within=cells)
    stable = Range(POSITIVE.holds, f"{_STABLE} must be positive")
    _watch(medium, "poisson_across", bedded_margin(*constants[:4]), cells, stable)
    return [*map(as_formula, bedded_moduli(*constants)), normal]


def _read_strength(medium: Medium) -> Strength | None:
    """Only cells with a cohesion yield."""
    layers, comm = medium.layers, medium.domain.mesh.comm
    cells = layers.covered_by("cohesion")
    for key in STRENGTH_KEYS[1:]:
        for layer in layers.giving(key):
            is_lost = layer is not layers.base(key) and anywhere(comm, layer.mask & ~cells)
            if is_lost or not anywhere(comm, cells):
                raise layer.section.error(key, "needs a cohesion, which may be 0")
    if not anywhere(comm, cells):
        return None
    cohesion = medium.formula("cohesion", NOT_NEGATIVE, within=cells)
    friction = medium.formula("friction", _ANGLE, default=0, within=cells)
    some = Range(POSITIVE.holds, "must be positive where there is no friction")
    _watch(medium, "cohesion", cohesion.item() + friction.item(), cells, some)
    dilation, own = None, cells & layers.covered_by("dilation")
    if layers.giving("dilation"):
        dilation = _joined(medium, own, medium.formula("dilation", _ANGLE, within=own), friction)
        within = Range(
            NOT_NEGATIVE.holds, "may not exceed the friction, so that less this must be 0 or more"
        )
        _watch(medium, "dilation", friction.item() - dilation.item(), own, within)
    cohesion = _joined(medium, cells, cohesion, as_formula(as_term(ELASTIC)))
    return Strength(
        medium.ufl(cohesion),
        medium.ufl(friction),
        None if dilation is None else medium.ufl(dilation),
    )


def _joined(medium: Medium, cells: np.ndarray, own: Formula, otherwise: Formula) -> Formula:
    return piecewise([(cells, own), (~cells, otherwise)], medium.domain, medium.values)


def _watch(medium: Medium, key: str, term: Term, cells: np.ndarray, allowed: Range) -> None:
    """Checks what several keys decide together, and blames the last layer that gives `key`."""
    for layer in reversed(medium.layers.giving(key)):
        where = Simplices(medium.domain, cells & layer.mask)
        medium.values.watch(Entry(layer.section, key, as_formula(term), where, allowed))
