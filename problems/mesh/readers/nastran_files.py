"""Nastran's bulk data: grid points in any coordinate system, elements, and included files.

meshio ignores coordinate systems, included files and the elements that it does not know.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from logging import getLogger
from pathlib import Path

import numpy as np

from threefold.problems.mesh.mesh_limits import check_file
from threefold.problems.support.errors import InputError

from .mesh_listing import SHAPES, Block, Listing, decoded, indices_of, unusable
from .tag_arrays import tagged_listing

_log = getLogger("threefold")
# Card -> the kind of its element, and the most nodes that it can have.
_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6", "CTRIAX6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("quad", 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), ("quad", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", 9)),
    "CTETRA": ("tetra", 10),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13)),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
# These list their corners and the middles of their edges in turn.
_ROUND_THE_EDGE = ("CTRAX6", "CTRIAX6")
# The cards of all elements that fill an area or a volume, unlike springs, masses and links.
_FILLING = re.compile(r"C(TR|QUAD|QD|TET|I?HEX|PENT|PYR|WEDGE|PLST|IF|HAC)")
_FRAME = re.compile(r"CORD[12][RCS]")
_INCLUDE = re.compile(r"""(?im)^[ \t]*INCLUDE[ \t]*(?:'([^']*)'|"([^"]*)"|(\S+)).*""")
_BEGIN = re.compile(r"(?im)^[ \t]*BEGIN[ \t]+BULK.*")
_END = re.compile(r"(?im)^[ \t]*ENDDATA")
_MESH_CARD = re.compile(r"(?im)^[ \t]*(GRID|GRDSET|CORD[12]|" + "|".join(_ELEMENTS) + ")")
_Card = list[str]  # its name, and then its fields


def included_files(path: Path) -> list[Path]:
    """Lists the included files that hold some of the mesh, and not only loads or materials."""
    found: list[Path] = []
    _text(path, [], found)
    return found


def list_nastran(path: Path) -> Listing:
    cards = defaultdict(list)
    for card in _cards(path):
        cards[card[0]].append(card)
    for name in cards:
        if _FILLING.match(name) and name not in _ELEMENTS:
            raise unusable(path, f"{name} elements")
    labels, points = _Grid(path, cards).points()
    blocks, properties = [], [np.empty(0, dtype=int)]
    for name in (name for name in cards if name in _ELEMENTS):
        kind, most = _ELEMENTS[name]
        rows = np.array([[int(word or 0) for word in _fields(c, 2, 1 + most)] for c in cards[name]])
        nodes = rows[:, [1, 3, 5, 2, 4, 6]] if name in _ROUND_THE_EDGE else rows[:, 1:]
        # The nodes between the corners may be left blank.
        if not nodes.all():
            nodes = nodes[:, : SHAPES[kind][1]]
        blocks.append(Block(kind, indices_of(labels, nodes)))
        properties.append(rows[:, 0])
    numbers = np.concatenate(properties)
    arrays = {"nastran:ref": numbers[:, None]} if numbers.any() else {}
    stated = sum(len(own) for name, own in cards.items() if name in _ELEMENTS)
    return tagged_listing(points, blocks, arrays, stated)


def _text(path: Path, within: Sequence[Path], included: list[Path]) -> str:
    """Returns a file's text, with that of the files which it includes put in.

    `within` has the files that are including it. Those with mesh cards are added to `included`.
    """
    if path.resolve() in within:
        raise InputError(f"{path}: includes itself")
    check_file(path)

    def inserted(match: re.Match[str]) -> str:
        # A long name may go on over several lines.
        name = "".join(map(str.strip, (match[1] or match[2] or match[3]).splitlines()))
        # Some versions of Nastran look beside the including file, and others beside the main one.
        file = path.parent / name
        if within and not file.exists():
            file = within[0].parent / name
        text = _text(file, [*within, path.resolve()], included)
        if _MESH_CARD.search(text):
            included.append(file)
        return text

    return _INCLUDE.sub(inserted, decoded(path.read_bytes()))


def _cards(path: Path) -> list[_Card]:
    """Reads the cards of the bulk data, each with its continuation lines joined to it."""
    *control, bulk = _BEGIN.split(_text(path, [], []), maxsplit=1)
    bulk, *after = _END.split(bulk, maxsplit=1)
    if not after:
        if control:
            raise InputError(f"{path}: the file is cut off before its ENDDATA")
        _log.warning("%s: has no ENDDATA; check that it is not cut off", path)
    cards: list[_Card] = [[""]]
    for line in bulk.upper().splitlines():
        line = line.partition("$")[0].rstrip()
        if not line or line.startswith(("#", "//")):
            continue
        if line.lstrip().startswith("BEGIN"):
            raise InputError(f"{path}: has several parts ({line.strip()}); merge them into one")
        if "=" in line and (line.lstrip()[0] == "=" or _MESH_CARD.match(line)):
            raise InputError(f"{path}: repeats cards with '='; write every card out")
        head, *fields = _split(line)
        if head[:1] in ("", "+", "*"):
            cards[-1] += fields
        else:
            # meshio marks a solid of the second order by an underscore.
            cards.append([head.rstrip("*_"), *fields])
    return cards


def _split(line: str) -> list[str]:
    """Splits a line into its first field, and then its eight small fields or four large ones."""
    free = "," in line[:80]
    line = line.expandtabs(8)
    head = (line.partition(",")[0] if free else line[:8]).strip()
    count = 4 if "*" in (head[:1], head[-1:]) else 8
    if free:
        words = [word.strip() for word in line.split(",")[1:]]
        # The field after the last is a mark for the next line, unless the card just runs on.
        if len(words) == count + 1 and not re.match(r"-?[\d.]", words[-1]):
            words.pop()
    else:
        words = [line[start : start + 64 // count].strip() for start in range(8, 72, 64 // count)]
    return [head, *words, *[""] * (count - len(words))]


def _fields(card: _Card, first: int, count: int) -> list[str]:
    """Returns `count` fields from `first` on, with blanks for those that the card leaves out."""
    return (card[first:] + [""] * count)[:count]


def _reals(card: _Card, first: int, count: int) -> list[float]:
    """Parses some fields as numbers. An exponent may have E, D, or its sign alone."""
    words = _fields(card, first, count)
    return [float(re.sub(r"D|(?<=[\d.])(?=[-+])", "E", word) or 0) for word in words]


class _Grid:
    """Grid points and coordinate systems, each of which may be given in terms of the other."""

    def __init__(self, path: Path, cards: dict[str, list[_Card]]) -> None:
        self._path, grid = path, cards.get("GRID", [])
        default = next((card[2] for card in cards.get("GRDSET", ())), "")
        self._labels = np.array([int(card[1]) for card in grid], dtype=int)
        self._frame_of = np.array([int(card[2] or default or 0) for card in grid], dtype=int)
        self._local = np.array([_reals(card, 3, 3) for card in grid]).reshape(-1, 3)
        self._frames = {
            int(card[1]): card
            for name, own in cards.items()
            if _FRAME.fullmatch(name)
            for whole in own
            for card in self._definitions(whole)
        }

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the grid points' labels, and their coordinates in the basic system."""
        points = np.empty_like(self._local)
        for frame in np.unique(self._frame_of).tolist():
            own = self._frame_of == frame
            points[own] = self._in_basic(self._local[own], frame, ())
        return self._labels, points

    @staticmethod
    def _definitions(card: _Card) -> Iterator[_Card]:
        """Yields a card for each system that `card` defines. One CORD1 card can define two."""
        yield card
        if card[0].startswith("CORD1") and any(second := _fields(card, 5, 4)):
            yield [card[0], *second]

    def _in_basic(self, local: np.ndarray, frame: int, waiting: tuple[int, ...]) -> np.ndarray:
        """Converts coordinates (point, axis) from the system `frame` to the basic one.

        `waiting` has the systems whose definitions depend on this one, so that a cycle is refused.
        """
        if not frame:
            return local
        if frame not in self._frames or frame in waiting:
            raise InputError(
                f"{self._path}: uses the coordinate system {frame}, "
                "which no CORD1 or CORD2 card defines from the basic one"
            )
        card, waiting = self._frames[frame], (*waiting, frame)
        if card[0].startswith("CORD2"):
            given = np.reshape(_reals(card, 3, 9), (3, 3))
            origin, on_z, in_xz = self._in_basic(given, int(card[2] or 0), waiting)
        else:
            found = indices_of(self._labels, np.array(card[2:5], dtype=int))
            if found.min() < 0:
                raise InputError(f"{self._path}: {card[0]} {frame} uses a GRID that is not listed")
            origin, on_z, in_xz = (
                self._in_basic(self._local[[i]], self._frame_of[i], waiting)[0] for i in found
            )
        z = on_z - origin
        y = np.cross(z, in_xz - origin)
        axes = np.array([axis / np.linalg.norm(axis) for axis in (np.cross(y, z), y, z)])
        return origin + _cartesian(local, card[0][-1]) @ axes


def _cartesian(local: np.ndarray, shape: str) -> np.ndarray:
    """Converts rectangular (R), cylindrical (C) or spherical (S) coordinates, in degrees."""
    if shape == "R":
        return local
    radius, angle, height = local[:, 0], np.radians(local[:, 1]), local[:, 2]
    if shape == "S":
        radius, angle, height = radius * np.sin(angle), np.radians(height), radius * np.cos(angle)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
