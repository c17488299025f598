"""Reads quantities that may be given by one set of keys in some regions, and another elsewhere."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from threefold.problems.support.parallel import anywhere, largest
from threefold.studies.formulas.terms import Formula, as_formula

from .layers import Layers
from .medium import Medium
from .piecewise import piecewise
from .places import Place

# Keys that together give the quantities, such as ("young", "poisson").
Way = tuple[str, ...]


def read_alternatives(
    medium: Medium,
    readers: Mapping[Way, Callable[[np.ndarray], Sequence[Any]]],
    within: np.ndarray | bool = True,
) -> list[Formula]:
    """Returns a formula for each quantity, however each cell has been given it. Collective.

    Each way's reader takes a mask of cells, reads its keys within them, and returns the
    quantities. A layer that gives a key of one way drops what those below it gave of the others.
    The formulas have no meaning outside the cells `within`, of which there must be some.
    """
    domain = medium.domain
    cells = {way: own & within for way, own in _cells_of_each_way(medium, list(readers)).items()}
    quantities = {way: read(cells[way]) for way, read in readers.items()}
    used = [way for way in readers if anywhere(domain.mesh.comm, cells[way])]
    formulas = []
    for index in range(len(quantities[used[0]])):
        branches = [(cells[way], as_formula(quantities[way][index])) for way in used]
        formulas.append(piecewise(branches, domain, medium.values))
    return formulas


def _cells_of_each_way(medium: Medium, ways: Sequence[Way]) -> dict[Way, np.ndarray]:
    """Returns the mask of the cells that have all of each way's keys. Every cell must be in one."""
    keys, comm = [key for way in ways for key in way], medium.domain.mesh.comm
    layers = _layers_with_their_ways(medium.layers, ways)
    # For each key and cell, the index of the layer that gives it, or -1.
    givers = {key: np.full(len(medium.layers.everywhere), -1) for key in keys}
    for index, (layer, way) in enumerate(layers):
        for key in keys:
            if key not in way:
                givers[key][layer.mask] = -1
            elif key in layer.section:
                givers[key][layer.mask] = index
    cells = {way: np.all([givers[key] >= 0 for key in way], axis=0) for way in ways}
    lacking = ~np.any(list(cells.values()), axis=0)
    if anywhere(comm, lacking):
        last = int(largest(comm, np.array([givers[key][lacking] for key in keys], dtype=float)))
        needs = "needs " + ", or ".join(" and ".join(way) for way in ways)
        base = medium.layers.base(keys[0])
        if last < 0 or layers[last][0] is base:
            raise base.section.error(None, needs)
        cause = f"{needs}; one of a pair is ambiguous unless [material] has the other"
        raise layers[last][0].section.error(None, cause)
    return cells


def _layers_with_their_ways(layers: Layers, ways: Sequence[Way]) -> list[tuple[Place, Way]]:
    """Pairs each layer that uses one of `ways` with it, and refuses a layer that mixes two."""
    for way, other in combinations(sorted(ways), 2):
        for rivals in product(way, other):
            for layer in layers.giving(*rivals):
                layer.section.one_of(*rivals)
    return [
        (layer, way)
        for layer in [layers.base(ways[0][0]), *layers.regions]
        for way in ways
        if any(key in layer.section for key in way)
    ]
