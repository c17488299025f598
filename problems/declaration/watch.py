"""Notices when the values that some forms are made of have changed."""

from collections.abc import Iterable, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from tsfc.ufl_utils import extract_firedrake_constants
from ufl import Form

from threefold.problems.support.parallel import anywhere


class Watch:
    """Watches the functions, constants and mesh coordinates of forms, but not the `unknowns`.

    Expand the forms' derivatives first, or the coefficients of terms that vanish are watched too.
    It compares values, and not Firedrake's counts of writes. Those miss a change through an array
    that the user has kept, and count an assignment of the value that was there already.
    """

    def __init__(self, forms: Iterable[Form], unknowns: Sequence[fd.Function]) -> None:
        watched: dict[int, Any] = {}
        for form in forms:
            coordinates = [mesh.coordinates for mesh in form.ufl_domains()]
            functions = [f for f in form.coefficients() if all(f is not u for u in unknowns)]
            for each in (*coordinates, *functions, *extract_firedrake_constants(form)):
                watched |= {id(dat): dat for dat in each.dat}
        self._dats, self._comm = list(watched.values()), unknowns[0].comm
        self._values = self._read()

    def changed(self) -> bool:
        """Whether any value differs from what it was at the last call, or at first. Collective."""
        before, self._values = self._values, self._read()
        return anywhere(self._comm, before != self._values)

    def _read(self) -> np.ndarray:
        # As bits, so that a NaN which no integral uses equals itself.
        return np.concatenate([dat.data_ro.ravel() for dat in self._dats]).view(np.int64)
