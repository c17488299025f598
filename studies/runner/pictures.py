"""Pictures of fields and meshes. In 3D they show a cut near the middle of z."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from threefold.problems.domain import Domain
from threefold.problems.parallel import on_root
from threefold.problems.snapshot import Snapshot
from threefold.solvers.files import replacing

from .figure import panels
from .raster import Raster

_FIELD_PIXELS, _MESH_PIXELS = 400, 900
# Colours span these percentiles, so that a singularity does not take them all.
_PERCENTILES = (0.5, 99.5)
_MESHES_SHOWN = 4


def draw_fields(
    folder: Path,
    domain: Domain,
    snapshots: Sequence[Snapshot],
    pictures: Mapping[str, Sequence[str]],
) -> None:
    """One panel for each title, with those of its fields that each part of the mesh has."""
    rasters = [Raster(domain, snapshot.corners, _FIELD_PIXELS) for snapshot in snapshots]
    images = {}
    for title, names in pictures.items():
        layers = [
            _components(raster, snapshot.at_vertices(name))
            for snapshot, raster in zip(snapshots, rasters, strict=True)
            for name in names
            if name in snapshot.shapes
        ]
        images[title] = np.fmax.reduce(layers)

    def draw() -> None:
        wide = rasters[0].shape[1] > 2 * rasters[0].shape[0]
        across = 2 if wide or len(images) == 4 else 3
        with panels(folder / "fields.png", len(images), across, 2.2 if wide else 4.4) as all_axes:
            for axes, (title, image) in zip(all_axes, images.items(), strict=True):
                _draw_field(axes, title, image, rasters[0].extent)

    on_root(domain.mesh.comm, draw)


def _components(raster: Raster, values: np.ndarray) -> np.ndarray:
    """An image of a scalar, one of each component of a vector, or one of a tensor's norm."""
    if values.ndim == 4:
        values = np.linalg.norm(values, axis=(2, 3))
    return np.array([raster.image(each) for each in np.moveaxis(np.atleast_3d(values), 2, 0)])


def _draw_field(axes: Any, title: str, image: np.ndarray, extent: Sequence[float]) -> None:
    values = image[0] if len(image) == 1 else np.linalg.norm(image, axis=0)
    low, high = np.nanpercentile(values, _PERCENTILES)
    shown = axes.imshow(values, origin="lower", extent=extent, vmin=low, vmax=high)
    axes.figure.colorbar(shown, ax=axes, shrink=0.8)
    axes.set_title(title)
    if low == high:
        return
    left, right, bottom, top = extent
    x, y = np.linspace(left, right, values.shape[1]), np.linspace(bottom, top, values.shape[0])
    if len(image) == 1:
        # Smoothed, or the lines would follow the jumps between cells.
        inside = np.isfinite(values)
        blurred, share = (gaussian_filter(np.where(inside, each, 0.0), 4) for each in (values, 1))
        smooth = np.where(inside, blurred / np.maximum(share, 1e-9), np.nan)
        axes.contour(x, y, smooth, np.linspace(low, high, 14)[1:-1], colors="w", linewidths=0.4)
    else:
        every = slice(_FIELD_PIXELS // 50, None, _FIELD_PIXELS // 25)
        directions = (image[:2] / np.maximum(values, 1e-300))[:, every, every]
        axes.quiver(x[every], y[every], *directions, color="w", pivot="middle", scale=32)


def draw_mesh(folder: Path, index: int, domain: Domain) -> None:
    """A pixel is dark where the next lies in another cell."""
    comm, corners = domain.mesh.comm, domain.corners
    numbers = comm.rank + comm.size * np.arange(len(corners))
    image = Raster(domain, corners, _MESH_PIXELS).image(np.outer(numbers, [1] * corners.shape[1]))

    def draw() -> None:
        from matplotlib.image import imsave

        cells = np.pad(np.nan_to_num(image.round(), nan=-1), 1, constant_values=-1)
        blank = (cells[1:, 1:] == cells[:-1, 1:]) & (cells[1:, 1:] == cells[1:, :-1])
        (folder / "meshes").mkdir(exist_ok=True)
        with replacing(_mesh_file(folder, index)) as draft:
            imsave(draft, blank, cmap="gray", vmin=0, vmax=1, origin="lower", format="png")

    on_root(comm, draw)


def collect_meshes(folder: Path, titles: Sequence[str]) -> None:
    """Some of the meshes that have been drawn, from the first to the last, side by side."""
    from matplotlib.image import imread

    spaced = np.unique(np.linspace(0, len(titles) - 1, _MESHES_SHOWN).round().astype(int))
    chosen = [index for index in spaced if _mesh_file(folder, index).exists()]
    with panels(folder / "meshes.png", len(chosen), across=_MESHES_SHOWN) as all_axes:
        for axes, index in zip(all_axes, chosen, strict=True):
            axes.imshow(imread(_mesh_file(folder, index)))
            axes.set_title(titles[index])
            axes.set_axis_off()


def _mesh_file(folder: Path, index: int) -> Path:
    return folder / "meshes" / f"mesh_{index}.png"
