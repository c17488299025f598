"""Wells, as point sources of fluid."""

from collections.abc import Mapping, Sequence

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from threefold.problems.mesh.domain import Domain
from threefold.problems.mesh.points import located


class Wells:
    """`places` has each well's position, by name. `degree` is that of the discontinuous pressure.

    They inject nothing until `inject` is called. All is collective.
    """

    def __init__(self, domain: Domain, places: Mapping[str, Sequence[float]], degree: int) -> None:
        (self._points,) = located({f"well.{name}.at": at for name, at in places.items()}, [domain])
        self.source = fd.Function(fd.FunctionSpace(domain.mesh, "DG", degree))
        self._unit_sources = self._points.sources(self.source.function_space())
        self._names, self._rates = list(places), np.zeros(len(places))

    def inject(self, rates: ArrayLike, reported: ArrayLike | None = None) -> None:
        """Sets each well's volume per unit of time, which is negative for a producer.

        A time step may need other `rates` than those at its end, which are then `reported`.
        """
        self.source.dat.data[:] = self._unit_sources @ np.asarray(rates)
        self._rates = np.asarray(rates if reported is None else reported)

    def readings(self, pressure: fd.Function) -> dict[str, dict[str, float]]:
        """Each well's rate, and the pressure where it is."""
        rows = zip(self._names, self._rates, self._points.values(pressure)[:, 0], strict=True)
        return {name: {"rate": float(rate), "pressure": float(p)} for name, rate, p in rows}
