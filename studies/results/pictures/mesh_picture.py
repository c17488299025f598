"""Draws mesh.png: the cells, with regions in colour and boundaries marked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from threefold.problems.mesh.domain import Domain
from threefold.problems.support.parallel import on_root, total
from threefold.studies.results.figure import panels, shortened
from threefold.studies.user_data.units import Unit

from .raster import Raster, skin
from .scene import Scene, panel_size, scene_of
from .views import Survey, close_up, flat, from_corner

_PIXELS = {2: 760, 3: 560}  # by dimension
_MOST_NAMES = 18
_BADGE_PIXELS = 70  # a boundary that is smaller than this is not written on
_PLAIN = (0.93, 0.93, 0.93)
# Of matplotlib's tab20, but for its greys: the strong colours, and then the pale ones.
_STRONG = [0, 2, 4, 6, 8, 10, 12, 16, 18]
_PALE = [index + 1 for index in _STRONG]


@dataclass(frozen=True)
class _Panel:
    title: str
    scene: Scene
    cells: np.ndarray  # a number for each cell
    regions: np.ndarray | None = None  # indices of names, or -1
    boundaries: np.ndarray | None = None  # a bit for each name


def draw_named_mesh(folder: Path, domain: Domain, length: Unit) -> None:
    """Writes mesh.png, with its rulers in the unit `length`. Collective."""
    comm, corners, facets = domain.mesh.comm, domain.corners, domain.facets
    named = domain.outer_boundaries
    # Where they overlap, the smaller is drawn over the larger.
    areas = {name: float(f"{total(comm, facets.areas[mask]):.9g}") for name, mask in named.items()}
    boundaries = list(named)[:_MOST_NAMES]
    order = sorted(range(len(boundaries)), key=lambda index: -areas[boundaries[index]])
    flags = np.zeros(facets.count, dtype=np.int64)
    for bit, name in enumerate(boundaries):
        flags[named[name]] |= 1 << bit
    regions, of_cells = _regions(domain)

    shown = []
    if domain.dimension == 2:
        whole = flat(domain.bounds)
        for title, view in (
            ("mesh", whole),
            ("where it is finest", close_up(comm, whole, corners)),
        ):
            if view:
                raster = Raster(domain, corners, _PIXELS[2], view)
                images = raster.image_of_cells(of_cells), raster.lines(facets.vertices, flags)
                scene, cells = scene_of(raster, corners), raster.numbers(len(corners))
                shown.append(_Panel(title, scene, cells, *images))
    else:
        for title, signs in (("from above", (1, -1, 1)), ("from below and behind", (-1, 1, -1))):
            raster = Raster(domain, facets.vertices, _PIXELS[3], from_corner(domain.bounds, signs))
            bits = np.nan_to_num(raster.image_of_cells(flags)).astype(np.int64)
            scene, cells = scene_of(raster, facets.vertices), raster.numbers(facets.count)
            shown.append(_Panel(f"boundaries, {title}", scene, cells, boundaries=bits))
        shown += _regions_of_body(domain, of_cells, len(regions), length)

    def draw() -> None:
        height, width = panel_size(shown[0].scene.view)
        names = min(len(regions), len(_PALE) + 1) + len(boundaries)
        height = max(height, 0.6 + 0.2 * names)
        # A plane mesh has the page to itself.
        height, width = (
            (1.2 * height, min(1.4 * width, 7.2)) if len(shown) == 1 else (height, width + 1.2)
        )
        with panels(folder / "mesh.png", len(shown), 2, height, width) as all_axes:
            for axes, panel in zip(all_axes, shown, strict=True):
                _draw_panel(axes, panel, regions, boundaries, order, len(named), length)

    on_root(comm, draw)


def _regions(domain: Domain) -> tuple[list[str], np.ndarray]:
    """The regions' names, largest first, and the index of the smallest that has each cell."""
    members = {name: np.flatnonzero(domain.cells_of(name)) for name in domain.regions}
    volumes = domain.cell_volumes
    sizes = domain.mesh.comm.allreduce(np.array([volumes[each].sum() for each in members.values()]))
    sized = {name: float(f"{size:.9g}") for name, size in zip(members, sizes, strict=True) if size}
    names = sorted(sized, key=lambda name: -sized[name])
    of_cells = np.full(len(volumes), -1)
    for index, name in enumerate(names):
        of_cells[members[name]] = index
    return names, of_cells


def _regions_of_body(
    domain: Domain, of_cells: np.ndarray, count: int, length: Unit
) -> list[_Panel]:
    """A cut, and the body without its largest part, which may hide the others."""
    comm, corners = domain.mesh.comm, domain.corners
    sizes = comm.allreduce(np.bincount(of_cells + 1, domain.cell_volumes, count + 1).astype(float))
    if np.count_nonzero(sizes) < 2:
        return []
    rest = of_cells != (sizes / sizes.max()).round(6).argmax() - 1
    faces = skin(domain.mesh, rest)
    kinds = np.eye(len(_PALE) + 1)[np.where(of_cells < 0, -1, of_cells % len(_PALE))]
    cut = Survey(comm, domain.bounds, corners).best_cut(kinds)
    shown = []
    for view, simplices, regions in (
        (from_corner(domain.bounds), corners[faces], of_cells[faces[0][:, 0]]),
        (cut, corners, of_cells),
    ):
        raster = Raster(domain, simplices, _PIXELS[3], view)
        scene = scene_of(raster, simplices)
        title = f"regions at {scene.place(length)}" if view.cut else "regions, without the largest"
        images = raster.numbers(len(simplices)), raster.image_of_cells(regions)
        shown.append(_Panel(title, scene, *images))
    return shown


def cell_edges(numbers: np.ndarray) -> np.ndarray:
    """The pixels whose neighbour lies in another cell, with a row and a column to spare."""
    cells = np.pad(np.nan_to_num(numbers, nan=-1), 1, constant_values=-1)
    return (cells[1:, 1:] != cells[:-1, 1:]) | (cells[1:, 1:] != cells[1:, :-1])


def _draw_panel(
    axes: Any,
    panel: _Panel,
    regions: Sequence[str],
    boundaries: Sequence[str],
    order: Sequence[int],
    all_boundaries: int,
    length: Unit,
) -> None:
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    palette, scene = colormaps["tab20"](np.arange(20))[:, :3], panel.scene
    pale, strong = palette[_PALE], palette[_STRONG + _PALE]
    colours, entries = np.full((*scene.body.shape, 3), _PLAIN), []
    if panel.regions is not None:
        named = panel.regions >= 0
        colours[named] = pale[panel.regions[named].astype(int) % len(pale)]
        entries += [(pale[index % len(pale)], name) for index, name in enumerate(regions)]
        if len(entries) > len(pale):
            entries[len(pale) :] = [("none", f"and {len(entries) - len(pale)} more regions")]
    if panel.boundaries is not None:
        masks = {index: panel.boundaries >> index & 1 > 0 for index in order}
        on_top = np.full(scene.body.shape, -1)
        for index, mask in masks.items():
            on_top[mask] = index
        if scene.view.oblique:
            colours[on_top >= 0] = 0.35 + 0.65 * strong[on_top[on_top >= 0]]
        else:
            _outline(axes, scene, on_top, order, strong)
        marks = _marks(boundaries)
        _badges(axes, scene, masks, on_top, strong, marks)
        entries += [
            (strong[index], name if name == marks[index] else f"{marks[index]}  {name}")
            for index, name in enumerate(boundaries)
        ]
        if all_boundaries > len(boundaries):
            entries.append(("none", f"and {all_boundaries - len(boundaries)} more boundaries"))
    edges = cell_edges(panel.cells)[:-1, :-1]
    # Lines fade where cells are too small to tell apart, and leave the colours visible.
    darkness = np.clip(0.6 - 0.6 * uniform_filter(edges.astype(float), 15), 0.15, 0.55)
    scene.show(axes, colours * (1 - edges * darkness)[:, :, None], length)
    axes.set_title(panel.title)
    if entries:
        handles = [Patch(facecolor=colour) for colour, _ in entries]
        labels = [shortened(name) for _, name in entries]
        axes.figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize=9)


def _marks(names: Sequence[str]) -> list[str]:
    """Gives each boundary its mark.

    That is a letter, since a case could take any other number for the boundary's own.
    """
    letters = iter(ascii_uppercase)
    return [name if name.isdecimal() and len(name) < 5 else next(letters) for name in names]


def _outline(
    axes: Any, scene: Scene, on_top: np.ndarray, order: Sequence[int], colours: np.ndarray
) -> None:
    for index in order:
        x, y = scene.position(*np.nonzero(on_top == index))
        axes.plot(x, y, "s", color=colours[index], markersize=2.5, clip_on=False, in_layout=False)


def _badges(
    axes: Any,
    scene: Scene,
    masks: Mapping[int, np.ndarray],
    on_top: np.ndarray,
    colours: np.ndarray,
    marks: Sequence[str],
) -> None:
    """Draws each boundary's mark near its middle, and clear of the others."""
    coarse, placed = 4, np.empty((0, 2))
    for index, mask in reversed(list(masks.items())):
        own = on_top == index
        pixels = own if own.any() else mask
        for axis, length in enumerate(mask.shape):
            pixels = np.logical_or.reduceat(pixels, range(0, length, coarse), axis)
        if not pixels.any():
            continue
        points = np.argwhere(pixels)
        depths = distance_transform_edt(np.pad(pixels, 1))[1:-1, 1:-1][pixels]
        crowding = np.maximum(14 - np.linalg.norm(points[:, None] - placed, axis=2), 0).sum(axis=1)
        remoteness = np.linalg.norm(points - points.mean(axis=0), axis=1)
        point = points[np.argmin(remoteness + 20 * crowding - 3 * np.minimum(depths, 8))]
        target, arrow = scene.position(*coarse * point + 1.5), None
        if np.ptp(points, axis=0).max() < _BADGE_PIXELS / coarse:
            # On so small a boundary the badge would hide it, so it stands off towards the middle.
            away = np.divide(mask.shape, 2 * coarse) - point + [0.6, 0.8]
            point = point + 1.3 * _BADGE_PIXELS / coarse * away / np.linalg.norm(away)
            arrow = {"arrowstyle": "-", "color": "0.2", "lw": 0.7, "shrinkB": 0}
        placed = np.vstack([placed, point])
        box = {"boxstyle": "circle,pad=0.2", "fc": "w", "ec": colours[index], "lw": 1.5}
        style = {"ha": "center", "va": "center", "fontsize": 8, "bbox": box}
        place = scene.position(*coarse * point + 1.5)
        axes.annotate(marks[index], target, place, arrowprops=arrow, annotation_clip=False, **style)
