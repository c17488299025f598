"""Abaqus input files: nodes, elements, sets and surfaces.

meshio reads no surfaces or instances, and few of the types of plane element.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from logging import getLogger
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from threefold.problems.mesh.mesh_limits import check_bytes
from threefold.problems.support.errors import InputError

from .abaqus_cards import GENERATORS, Card, read_cards, real, spelt_out
from .mesh_listing import (
    SIDES,
    Block,
    Group,
    Listing,
    element_count,
    indices_of,
    numbered_blocks,
    side_block,
)

_log = getLogger("threefold")
# The start of a type's name, whose number is that of its nodes -> the kind for each number.
_FAMILIES = {
    r"(?:(?:[AD]?C|DCC|Q)3D|SC|CSS)(\d+)": dict.fromkeys((4, 10), "tetra")
    | dict.fromkeys((5, 13), "pyramid")
    | dict.fromkeys((6, 15), "wedge")
    | dict.fromkeys((8, 20, 27), "hexahedron"),
    r"(?:CP[ES]G?|[AD]C2D|D?CAX|D?S|STRI|(?:SF)?M3D|R3D)(\d)": dict.fromkeys((3, 6), "triangle")
    | dict.fromkeys((4, 8, 9), "quad"),
    r"(?:T[23]D|R2D|DC1D)(\d)": dict.fromkeys((2, 3), "line"),
}
_BEAM = re.compile(r"B[23]([123])")
# Which of a kind's SIDES its faces S1, S2 and so on are.
_FACES = {
    "triangle": [0, 1, 2],
    "quad": [0, 1, 2, 3],
    "tetra": [3, 0, 1, 2],
    "pyramid": [4, 0, 1, 2, 3],
    "wedge": [3, 4, 0, 1, 2],
    "hexahedron": [4, 5, 0, 1, 2, 3],
}
# A surface is kept as numbers: an element's label times this, plus the number of its face.
# Face 0 stands for those with other names, such as the SPOS of a shell.
_FACES_PER_LABEL = 7
_COMBINATIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")


@dataclass
class _Set:
    """A named set of nodes, elements or faces."""

    name: str
    members: np.ndarray  # the file's own numbers
    hidden: bool = False


def list_abaqus(path: Path) -> Listing:
    cards, instance = _cards_in_use(path, read_cards(path, []))
    deck = _Deck(path, instance.parameters.get("NAME", "") if instance else "")
    for card, in_part in cards:
        _refuse_generated(path, card)
        deck.read(card, in_part)
    return deck.listing(instance.rows if instance else [])


def _refuse_generated(path: Path, card: Card) -> None:
    """Refuses a card that makes or moves nodes or elements, instead of listing them."""
    # Without data, *SYSTEM only returns to the global axes.
    if card.keyword in GENERATORS and (card.lines or card.keyword != "SYSTEM"):
        what = card.keyword
    elif card.keyword == "NODE" and card.parameters.get("SYSTEM", "R").upper() != "R":
        what = f"NODE, SYSTEM={card.parameters['SYSTEM']}"
    else:
        return
    raise InputError(
        f"{path}: *{what} is not supported; list every node in x, y, z and every element, "
        "as Abaqus/CAE does in a part"
    )


def _cards_in_use(path: Path, cards: list[Card]) -> tuple[list[tuple[Card, bool]], Card | None]:
    """Selects the cards of the one part that is used, and of the assembly.

    Returns each with whether it belongs to the part, and then the *INSTANCE that places the part.
    """
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    parts = [card for card in cards if card.keyword == "PART"]
    if len(instances or parts) > 1:
        raise InputError(
            f"{path}: has {len(instances or parts)} parts, whose meshes are not joined; "
            "merge them into one"
        )
    if not instances:
        return [(card, False) for card in cards], None
    wanted, owner, used = instances[0].parameters.get("PART", "").upper(), None, []
    for card in cards:
        if card.keyword in ("PART", "INSTANCE"):
            owner = card.parameters.get("NAME" if card.keyword == "PART" else "PART", "").upper()
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            owner = None
        # The assembly's own nodes are reference points, and have numbers of their own.
        elif owner == wanted or (owner is None and card.keyword not in ("NODE", "ELEMENT")):
            used.append((card, owner is not None))
        elif owner is None and card.keyword == "ELEMENT":
            kind, _ = _shape_of(card.parameters["TYPE"]) or ("line", 0)
            if kind != "line":
                raise InputError(f"{path}: has cells outside its part; merge them into it")
    return used, instances[0]


def _shape_of(element_type: str) -> tuple[str, int] | None:
    """Returns the kind of an Abaqus element type and its count of nodes, or None if unknown."""
    for pattern, kinds in _FAMILIES.items():
        if (match := re.match(pattern, element_type.upper())) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    return None


class _Deck:
    """Collects the nodes, elements, sets and surfaces of an input file, card by card."""

    def __init__(self, path: Path, instance: str) -> None:
        self._path, self._instance = path, f"{instance}." if instance else ""
        self._nodes: list[list[float]] = []
        self._elements: list[tuple[str, np.ndarray]] = []  # kind, rows of label and nodes
        # The keys are names in upper case. Those of the part start with the instance's name.
        self._sets: dict[str, dict[str, _Set]] = {"NSET": {}, "ELSET": {}}
        self._surfaces: dict[str, _Set] = {}
        self._materials: list[tuple[str, np.ndarray]] = []

    def read(self, card: Card, in_part: bool) -> None:
        # `scope` is the prefix of the names that this card defines, and `within` of those it uses.
        scope, keyword, given = self._instance if in_part else "", card.keyword, card.parameters
        within = self._instance if in_part or "INSTANCE" in given else ""
        if keyword == "NODE":
            rows = [[real(word) for word in (*row, "0", "0")[:4]] for row in card.rows]
            self._nodes += rows
            self._extend("NSET", scope, given, np.array([row[0] for row in rows], dtype=int))
        elif keyword == "ELEMENT":
            kind, nodes = self._shape(given["TYPE"].upper(), card)
            numbers = np.fromstring(" ".join(card.lines).replace(",", " "), dtype=int, sep=" ")
            if len(numbers) % (1 + nodes):
                raise InputError(f"{self._path}: its {given['TYPE']} elements are cut off")
            self._elements.append((kind, numbers.reshape(-1, 1 + nodes)))
            self._extend("ELSET", scope, given, numbers[:: 1 + nodes])
        elif keyword in self._sets:
            self._extend(keyword, scope, given, self._listed(card, within))
        elif keyword == "SURFACE":
            self._read_surface(card, scope, within)
        elif keyword == "SOLIDSECTION" and {"MATERIAL", "ELSET"} <= set(given):
            members = self._members("ELSET", within, [given["ELSET"]])
            self._materials.append((given["MATERIAL"], members))

    def _read_surface(self, card: Card, scope: str, within: str) -> None:
        given, words = card.parameters, [word for row in card.rows for word in row if word]
        name, kind = scope + given["NAME"], given.get("TYPE", "ELEMENT")
        if "COMBINE" in given:
            if not (operation := spelt_out(given["COMBINE"] or "UNION", _COMBINATIONS)):
                raise InputError(f"{self._path}: *SURFACE has no COMBINE={given['COMBINE']}")
            parts = [self._surfaces.get((within + word).upper()) for word in words]
            if all(parts):
                faces = reduce(_COMBINATIONS[operation], [part.members for part in parts if part])
                self._surfaces[name.upper()] = _Set(name, faces)
            else:
                nodes = [self._members("NSET", within, [word]) for word in words]
                self._extend("NSET", "", {"NSET": name}, reduce(_COMBINATIONS[operation], nodes))
        elif spelt_out(kind, ["ELEMENT"]):
            rows = [
                _FACES_PER_LABEL * self._members("ELSET", within, row[:1])[:, None]
                + _face_numbers("".join(row[1:2]))
                for row in card.rows
            ]
            faces = np.concatenate([np.empty(0, dtype=int), *(row.ravel() for row in rows)])
            self._surfaces[name.upper()] = _Set(name, faces)
        elif spelt_out(kind, ["NODE"]):
            members = self._members("NSET", within, [row[0] for row in card.rows])
            self._extend("NSET", "", {"NSET": name}, members)
        else:
            _log.info("%s: its surface %s, of type %s, is left out", self._path, name, kind)

    def _shape(self, name: str, card: Card) -> tuple[str, int]:
        if _BEAM.match(name):
            return "line", len(card.rows[0]) - 1 if card.lines else 2
        if "CAX" in name:
            _log.info("%s: its axisymmetric elements are taken as plane ones", self._path)
        if shape := _shape_of(name):
            # Gmsh writes prisms of 18 nodes, for which Abaqus has no type, as C3D6.
            first = ",".join(line.rstrip(", ") for line in card.lines[:2]).split(",")
            padded = shape[0] == "wedge" and len(first) == 19 and card.lines[0].endswith(",")
            return ("wedge", 18) if padded else shape
        raise InputError(f"{self._path}: has {name} elements, which are not plain cells or facets")

    def _listed(self, card: Card, within: str) -> np.ndarray:
        """Returns the labels that an *NSET or *ELSET card puts in its set."""
        if card.keyword == "NSET" and "ELSET" in card.parameters:
            labels = self._members("ELSET", within, [card.parameters["ELSET"]])
            nodes = [rows[np.isin(rows[:, 0], labels), 1:].ravel() for _, rows in self._elements]
            return np.concatenate([labels[:0], *nodes])
        if "GENERATE" in card.parameters:
            spans = ([*map(int, filter(None, row)), 1] for row in card.rows)
            ranges = [range(first, last + 1, step) for first, last, step, *_ in spans]
            check_bytes(self._path, 8 * sum(map(len, ranges)))
            return np.fromiter(chain.from_iterable(ranges), dtype=int)
        return self._members(card.keyword, within, [word for row in card.rows for word in row])

    def _members(self, kind: str, within: str, words: Sequence[str]) -> np.ndarray:
        """Returns the labels that `words` stand for: each is a label, or an earlier set's name."""
        numbers, named, sets = [], [], self._sets[kind]
        for word in filter(None, words):
            full = (within + word).upper()
            if (own := full.removeprefix(self._instance.upper())).isdecimal():
                # Without an instance's name, it is one of the assembly's reference points.
                numbers += [int(own)] if full.startswith(self._instance.upper()) else []
            elif found := sets.get(full) or sets.get(word.upper()):
                named.append(found.members)
            else:
                raise InputError(f"{self._path}: uses a set '{word}' that it has not defined")
        return np.concatenate([np.array(numbers, dtype=int), *named])

    def _extend(self, kind: str, scope: str, given: dict[str, str], members: np.ndarray) -> None:
        """Adds `members` to the set that the parameters `given` name, if they name one."""
        if kind in given:
            name = scope + given[kind]
            hidden = kind == "ELSET" and "INTERNAL" in given
            known = self._sets[kind].setdefault(name.upper(), _Set(name, members[:0], hidden))
            known.members = np.union1d(known.members, members)

    def listing(self, placement: list[list[str]]) -> Listing:
        """Makes the listing of all cards read. `placement` has the data of the *INSTANCE."""
        nodes = np.array(self._nodes).reshape(-1, 4)
        node_labels, points = nodes[:, 0].astype(int), _placed(nodes[:, 1:], placement)
        blocks = [
            Block(kind, indices_of(node_labels, rows[:, 1:])) for kind, rows in self._elements
        ]
        blocks = [_by_its_ends(block, points) for block in blocks]
        labels = np.concatenate([np.empty(0, dtype=int), *(r[:, 0] for _, r in self._elements)])

        def found(among: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            indices = indices_of(among, wanted)
            return indices[indices >= 0]

        sets = [Group(self._shown(s.name), None, found(labels, s.members)) for s in self._regions()]
        taken, listed = {group.name for group in sets}, list(blocks)
        sets += [Group(n, None, found(labels, m)) for n, m in self._materials if n not in taken]
        for surface in self._surfaces.values():
            start = element_count(blocks)
            members, faces = np.divmod(surface.members, _FACES_PER_LABEL)
            blocks += _faces(listed, indices_of(labels, members), faces)
            members = np.arange(start, element_count(blocks))
            sets.append(Group(self._shown(surface.name), None, members))
        node_sets = [
            Group(self._shown(each.name), None, found(node_labels, each.members))
            for each in self._sets["NSET"].values()
        ]
        return Listing(points, blocks, sets, node_sets, node_sets_hide_regions=True)

    def _regions(self) -> list[_Set]:
        """Returns the element sets that become groups.

        It leaves out Abaqus's internal sets, and Gmsh's sets for entities that are in a named one.
        """
        sets = [each for each in self._sets["ELSET"].values() if not each.hidden]
        own = [each.members for each in sets if not _GMSH_ENTITY.fullmatch(each.name)]
        named = np.concatenate([np.empty(0, dtype=int), *own])
        return [
            each
            for each in sets
            if not (_GMSH_ENTITY.fullmatch(each.name) and np.isin(each.members, named).all())
        ]

    def _shown(self, name: str) -> str:
        """Drops the instance's prefix from a name, unless the assembly also uses the rest."""
        short = name.removeprefix(self._instance)
        taken = {*self._sets["NSET"], *self._sets["ELSET"], *self._surfaces}
        return name if short.upper() in taken else short


def _placed(points: np.ndarray, placement: list[list[str]]) -> np.ndarray:
    """Applies an instance's translation, and then its rotation about an axis through two points."""
    for row in placement:
        numbers = np.array([real(word) for word in (*row, "0", "0")])
        if len(row) <= 3:
            points = points + numbers[:3]
        else:
            origin, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(numbers[6] * axis / np.linalg.norm(axis), degrees=True)
            points = origin + turn.apply(points - origin)
    return points


def _by_its_ends(block: Block, points: np.ndarray) -> Block:
    """Reduces lines of three nodes to their ends, which it tells by their distance.

    Abaqus has a line's middle node second, and meshio writes it third.
    """
    if block.kind != "line" or block.nodes.shape[1] != 3:
        return block
    lengths = np.linalg.norm(points[block.nodes[:, 1:]] - points[block.nodes[:, :1]], axis=2)
    far = np.take_along_axis(block.nodes, 1 + lengths.argmax(axis=1)[:, None], axis=1)
    return Block("line", np.column_stack([block.nodes[:, 0], far]))


def _face_numbers(face: str) -> np.ndarray:
    """Returns the number of a face such as S2, or all numbers if no face is named.

    Faces inside the mesh drop out later.
    """
    if not face:
        return np.arange(_FACES_PER_LABEL)
    return np.array([int(face[1]) if re.fullmatch("[SE][1-6]", face.upper()) else 0])


def _faces(blocks: Sequence[Block], elements: np.ndarray, faces: np.ndarray) -> Iterator[Block]:
    """Yields the facets for pairs of an element and a face's number.

    An element of lower dimension than the cells is itself the facet.
    """
    dimension = max((block.dimension for block in blocks), default=0)
    for block, numbers in numbered_blocks(blocks):
        own = (numbers[0] <= elements) & (elements <= numbers[-1])
        corners = block.corners[elements[own] - numbers[0]]
        if block.dimension < dimension:
            yield Block(block.kind, corners, implied=True)
            continue
        for face, side in enumerate(_FACES.get(block.kind, ()), start=1):
            yield side_block(corners[faces[own] == face][:, SIDES[block.kind][side]])
