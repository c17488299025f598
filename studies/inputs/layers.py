"""The tables that give a case's material and sources, in the order in which they override."""

from collections.abc import Sequence

import numpy as np

from threefold.problems.mesh.domain import Domain

from .places import Place, read_regions, refuse_overlap
from .precedence import Precedence
from .section import Section


class Layers:
    """A case's [material] and [source], which cover every cell, and the regions laid over them.

    `material` and `source` are the keys that those two tables allow. A region allows both, and
    those that are only `regional`.
    """

    def __init__(
        self,
        case: Section,
        domain: Domain,
        precedence: Precedence,
        material: Sequence[str],
        source: Sequence[str],
        regional: Sequence[str] = (),
    ) -> None:
        self._domain, self._precedence, self.material_keys = domain, precedence, material
        self.everywhere = np.ones(len(domain.cell_points), dtype=bool)
        self._material = Place(
            "material", case.section("material").allow(*material), self.everywhere
        )
        self._source = Place("source", case.section("source").allow(*source), self.everywhere)
        self.regions = read_regions(case, domain, [*material, *source, *regional])

    def base(self, key: str) -> Place:
        """Returns the lowest layer for a key: [material] or [source]."""
        return self._material if key in self.material_keys else self._source

    def giving(self, *keys: str) -> list[Place]:
        """Returns the layers that give any of `keys`, each overriding those before. Collective."""
        regions = [r for r in self.regions if any(key in r.section for key in keys)]
        cause = f"shares cells with '{{}}', and both set {' or '.join(keys)} there"
        refuse_overlap(regions, self._domain, cause)
        self._precedence.add(regions)
        base = self.base(keys[0])
        return [base, *regions] if any(key in base.section for key in keys) else regions

    def covered_by(self, *keys: str) -> np.ndarray:
        """Masks the cells in which some layer gives one of `keys`. Collective."""
        return np.any([~self.everywhere, *(layer.mask for layer in self.giving(*keys))], axis=0)

    def flag(self, key: str) -> np.ndarray:
        """Reads a key that is true or false, by default false, as a mask of cells. Collective."""
        flags = ~self.everywhere
        for layer in self.giving(key):
            flags[layer.mask] = layer.section.flag(key)
        return flags
