"""What pictures of fields and of meshes share: the body's shape, its light, and the axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from threefold.studies.inputs.output_units import NO_UNITS, OutputUnits
from threefold.studies.results.figure import rounded, span
from threefold.studies.user_data.units import Unit

from .raster import Raster
from .views import View

_LIGHT = np.array([-0.35, 0.6, 0.72])  # right, up, and towards the eye
_COSINE_OF_CREASE = 0.8


@dataclass(frozen=True)
class Marks:
    """What a case adds to its pictures."""

    probes: Mapping[str, Sequence[float]] = field(default_factory=dict)
    units: OutputUnits = NO_UNITS


UNMARKED = Marks()


@dataclass(frozen=True)
class Scene:
    """A body as it appears in one view, ready to be coloured."""

    view: View
    body: np.ndarray  # the pixels that it covers
    light: np.ndarray  # their brightness, with the body's edges dark

    @property
    def extent(self) -> list[float]:
        """The image's left, right, bottom and top, in the coordinates of its axes."""
        view = self.view
        return (view.window if view.oblique else view.bounds[:, view.axes]).T.ravel().tolist()

    def show(self, axes: Any, colours: np.ndarray, length: Unit) -> None:
        """Draws the body in `colours`, which are (row, column, RGB), with rulers in a unit."""
        view = self.view
        lit = np.where(self.body[:, :, None], colours * self.light[:, :, None], 1)
        aspect = 1 if view.oblique else np.divide(*view.stretch[view.axes[::-1]])
        pixels = (255 * lit).astype(np.uint8)
        axes.imshow(pixels, origin="lower", extent=self.extent, aspect=aspect)
        (_compass if view.oblique else _rulers)(axes, view, length)

    def position(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        """The coordinates in the axes of the centres of some pixels."""
        (left, right, bottom, top), (height, width) = self.extent, self.body.shape
        x = left + (right - left) * (columns + 0.5) / width
        return x, bottom + (top - bottom) * (rows + 0.5) / height

    def place(self, length: Unit) -> str:
        """Which cut this is, if it is one."""
        if not self.view.cut:
            return ""
        axis, position = self.view.cut
        position, side = length.from_si(np.array([position, np.ptp(self.view.bounds[:, axis])]))
        return f"{'xyz'[axis]} = {rounded(position, side)} {length.label}".strip()


def scene_of(raster: Raster, corners: np.ndarray, parts: np.ndarray | None = None) -> Scene:
    """Shades the body that a raster covers, given the corners that it was made of. Collective.

    In a plane, a dark line runs between cells whose numbers in `parts` differ.
    """
    view = raster.view
    body = np.isfinite(raster.numbers(len(corners)))
    if not view.oblique:
        light = np.ones(body.shape)
        if parts is not None:
            numbers = np.pad(raster.image_of_cells(parts), 1, mode="edge")
            across = numbers[2:, 1:-1] - numbers[:-2, 1:-1], numbers[1:-1, 2:] - numbers[1:-1, :-2]
            light[(np.abs(across) > 0).any(axis=0)] = 0.1
        return Scene(view, body, light)
    placed = view.project(corners)
    normals = np.cross(placed[:, 1] - placed[:, 0], placed[:, 2] - placed[:, 0])
    normals /= np.copysign(np.linalg.norm(normals, axis=1), normals[:, 2])[:, None]
    facing = np.nan_to_num([raster.image_of_cells(each) for each in normals.T]).astype(np.float32)
    heights = np.nan_to_num(raster.image(placed[:, :, 2]))
    light = 0.72 + 0.28 * np.clip(np.tensordot(_LIGHT, facing, 1) / 0.9, 0, 1)
    step = 8 * np.ptp(view.window, axis=0).max() / max(body.shape)
    for axis in (0, 1):
        for shift in (1, -1):
            turn = np.sum(facing * np.roll(facing, shift, axis + 1), axis=0) < _COSINE_OF_CREASE
            drop = heights - np.roll(heights, shift, axis) > step
            light[drop | (turn & ((shift == 1) | ~np.roll(body, shift, axis)))] = 0.35
    return Scene(view, body, light)


def panel_size(view: View) -> tuple[float, float]:
    """The height and width in inches that suit a view, with its labels and a colour bar."""
    width, height = np.ptp(view.window, axis=0)
    if len(view.focus) == 3:
        return float(np.clip(1.3 + 3.6 * height / width, 3.2, 4.4)), 5.2
    if height > 2 * width:
        return 4.8, 3.4
    if width > 2.5 * height:
        return float(1.2 + 5.6 * height / width), 7.2
    return float(min(1.2 + 3.7 * height / width, 4.4)), 5.2


def _axis_name(view: View, axis: int, length: Unit) -> str:
    stretch = view.stretch[axis]
    return length.heading("xyz"[axis]) + (f" (stretched {stretch:g}\u00d7)" if stretch > 1 else "")


def _rulers(axes: Any, view: View, length: Unit) -> None:
    from matplotlib.ticker import MaxNLocator

    shares = np.ptp(view.window, axis=0) / np.ptp(view.window, axis=0).max()
    for ruler, axis, share in zip((axes.xaxis, axes.yaxis), view.axes, shares, strict=True):
        ruler.set_label_text(_axis_name(view, axis, length), fontsize=9)
        long_labels = ruler is axes.xaxis and abs(view.bounds[:, axis]).max() >= 1e4
        intervals = max(1, round(share * (3 if long_labels else 6)))
        ruler.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 5, 10], min_n_ticks=1))
        # In full, for map coordinates.
        ruler.set_major_formatter(lambda x, _: f"{length.from_si(x):.10g}")
    axes.tick_params(labelsize=9)
    axes.spines[:].set_visible(False)


def _compass(axes: Any, view: View, unit: Unit) -> None:
    """Draws the directions of the axes beside the body, and their ranges under it."""
    (left, bottom), (right, top) = view.window
    length = 0.11 * max(right - left, top - bottom)
    origin = np.array([left - 1.3 * length, bottom + 0.6 * length])
    for name, direction in zip("xyz", view.frame[:2].T, strict=True):
        axes.plot(*np.transpose([origin, origin + length * direction]), color="0.3", linewidth=1)
        beyond = direction + 0.3 * direction / np.linalg.norm(direction)
        axes.text(*(origin + length * beyond), name, ha="center", va="center", fontsize=9)
    axes.set(xlim=(left - 2.6 * length, right), xticks=[], yticks=[])
    axes.set(ylim=(bottom - 0.2 * length, max(top, bottom + 2 * length)))
    axes.spines[:].set_visible(False)
    sides = enumerate(unit.from_si(view.bounds.T))
    ranges = [f"{_axis_name(view, axis, unit)} {span(*ends)}" for axis, ends in sides]
    axes.set_xlabel((",  " if sum(map(len, ranges)) < 48 else "\n").join(ranges), fontsize=8)
