"""Small copies of the saved fields, for the report to show.

A frame lies beside its ParaView file, so it outlasts a restart. A large mesh is coarsened by
merging the vertices in each box of a grid, as in Rossignac and Borrel's vertex clustering. Each
rank does that to its own cells, so only the coarse mesh is gathered.
"""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from threefold.problems.declaration.snapshot import Snapshot
from threefold.problems.support.parallel import on_root
from threefold.solvers.storage.files import replacing

from .observations import component_name
from .presentation import Presentation

MOST_POINTS = 20_000
ABSENT = 2**16 - 1  # the level of a point that has no value
_SAMPLES = 50_000  # of the vertices, to lay the grid by


@dataclass(frozen=True)
class Frame:
    """The fields at one time. A value is stored as one of the levels between a column's `ends`."""

    points: np.ndarray  # (point, axis)
    cells: np.ndarray  # (cell, vertex)
    names: np.ndarray  # of the columns, such as "stress.xy"
    levels: np.ndarray  # (column, point)
    ends: np.ndarray  # (column, 2)
    merged: np.ndarray  # a flag: whether points are shared, so that values are means


def keep(folder: Path, file: str, snapshots: Sequence[Snapshot], shown: Presentation) -> None:
    """Stores the frame of one step beside its ParaView `file`. Collective."""
    comm = snapshots[0].mesh.comm
    corners = np.concatenate([each.corners[each.present] for each in snapshots])
    parts = np.repeat(np.arange(len(snapshots)), [each.present.sum() for each in snapshots])
    columns = dict(_columns(snapshots, shown))
    points = corners.reshape(-1, corners.shape[2])
    merged = comm.allreduce(len(points)) > MOST_POINTS
    if merged:
        boxes = _boxes(comm, points, np.repeat(parts, corners.shape[1]))
    else:
        boxes = comm.scan(len(points)) - len(points) + np.arange(len(points))
    keys, sums = _summed(boxes, [np.ones(len(points)), *points.T, *columns.values()])
    cells = np.sort(boxes.reshape(corners.shape[:2]), axis=1)
    pieces = comm.gather((keys, sums, cells[(np.diff(cells, axis=1) > 0).all(axis=1)]))

    def write() -> None:
        frame = _joined(pieces, list(columns), merged)
        with replacing(_beside(folder, file)) as draft, draft.open("wb") as stream:
            np.savez(stream, **asdict(frame))

    on_root(comm, write)


def stored(folder: Path, file: str) -> Frame | None:
    """Reads the frame of a ParaView file. One that is missing or damaged only thins the report."""
    try:
        with _beside(folder, file).open("rb") as stream, np.load(stream) as arrays:
            return Frame(**arrays)
    except (OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile, zlib.error):
        return None


def odd_rows(rows: np.ndarray) -> np.ndarray:
    """The index of each row, of at most four points, that occurs an odd number of times."""
    keys = np.ravel_multi_index(tuple(rows.T), (int(rows.max(initial=0)) + 1,) * rows.shape[1])
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return first[counts % 2 == 1]


def _beside(folder: Path, file: str) -> Path:
    return (folder / file).with_suffix(".frame.npz")


def _columns(
    snapshots: Sequence[Snapshot], shown: Presentation
) -> Iterator[tuple[str, np.ndarray]]:
    """Each component at each vertex of each cell, with NaN in the parts that lack it."""
    wholes = {name: whole for whole, names in shown.joined.items() for name in names}
    shapes = {name: shape for each in snapshots for name, shape in each.shapes.items()}
    titles = {wholes.get(name, name): shape for name, shape in shapes.items()}
    for title, shape in titles.items():
        if title in shown.secondary and len(shape) > 1:
            continue
        pieces = []
        for each in snapshots:
            own = [name for name in each.shapes if wholes.get(name, name) == title]
            blank = np.full((*each.corners.shape[:2], *shape), np.nan)
            pieces.append((each.at_vertices(own[0]) if own else blank)[each.present])
        values = np.concatenate(pieces)
        for index in (index for index in np.ndindex(shape) if list(index) == sorted(index)):
            yield component_name(title, index), values[:, :, *index].ravel()


def _boxes(comm: MPI.Comm, points: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Numbers the box of each point, in the finest grid that has few enough boxes in use.

    The grid's planes are quantiles of the points, so it is fine where the mesh is. The outermost
    points have boxes of their own, which keeps a block's faces in place. Parts never share a box.
    """
    stride = 1 + comm.allreduce(len(points)) // _SAMPLES
    sample = np.concatenate(comm.allgather(points[::stride]))
    across = 4 * MOST_POINTS ** (1 / points.shape[1])
    while True:
        boxes, shares = parts, np.linspace(0, 1, round(across) + 1)
        for own, known in zip(points.T, sample.T, strict=True):
            planes = np.quantile(known, shares, method="nearest")
            rounding = 1e-9 * np.ptp(planes)
            planes = np.unique(np.r_[planes - rounding, planes[0] + rounding])
            boxes = boxes * (len(planes) + 1) + np.searchsorted(planes, own)
        if (count := comm.allreduce(len(np.unique(boxes)))) <= MOST_POINTS:
            return boxes
        across *= min(0.9, (MOST_POINTS / count) ** (1 / points.shape[1]))


def _summed(keys: np.ndarray, columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and each column's sum over each of them: (column, key)."""
    distinct, inverse = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(inverse, own, len(distinct)) for own in columns], float)


def _joined(pieces: Sequence[tuple[np.ndarray, ...]], names: Sequence[str], merged: bool) -> Frame:
    """Makes a frame of each rank's boxes, sums and cells."""
    keys, sums, cells = zip(*pieces, strict=True)
    distinct, (counts, *totals) = _summed(np.concatenate(keys), list(np.hstack(sums)))
    points, values = np.split(np.array(totals) / counts, [len(totals) - len(names)])
    # Two cells that have folded onto each other cancel, or they would leave false faces.
    numbered = np.searchsorted(distinct, np.concatenate(cells))
    kept = numbered[odd_rows(numbered)].astype(np.uint16)
    low, high = (np.nan_to_num(end.reduce(values, axis=1))[:, None] for end in (np.fmin, np.fmax))
    levels = np.rint((values - low) / np.where(high > low, high - low, 1) * (ABSENT - 1))
    levels = np.nan_to_num(levels, nan=ABSENT).astype(np.uint16)
    return Frame(points.T, kept, np.array(names), levels, np.hstack([low, high]), np.array(merged))
