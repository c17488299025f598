"""The syntax of Abaqus input files: keywords, their parameters, and their lines of data."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from threefold.problems.mesh.mesh_limits import check_file
from threefold.problems.support.errors import InputError, hint

from .mesh_listing import decoded

# The keywords that are read -> their parameters. Abaqus ignores the spaces in both.
_PARAMETERS = {
    keyword: names.split()
    for keyword, names in {
        "INCLUDE": "INPUT",
        "PART": "NAME",
        "INSTANCE": "NAME PART",
        "ENDPART": "",
        "ENDINSTANCE": "",
        "NODE": "NSET INPUT SYSTEM",
        "ELEMENT": "TYPE ELSET INPUT SOLIDELEMENTNUMBERING",
        "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
        "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
        "SURFACE": "NAME TYPE COMBINE INSTANCE INTERNAL PROPERTY TRIM MAXRATIO NOOFFSET NOTHICK "
        "SCALETHICK FILLETRADIUS DEFINITION REGIONTYPE",
        "SOLIDSECTION": "ELSET MATERIAL COMPOSITE CONTROLS LAYUP ORDER ORIENTATION REFNODE "
        "STACKDIRECTION SYMMETRIC",
    }.items()
}
# These make or move nodes and elements, so to skip them would give another mesh.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_SHORTEST_KEYWORD = 4
_WORD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Card:
    """One keyword line, with the lines of data that follow it."""

    keyword: str  # in capitals, without spaces, and spelt out if it is one that is read
    parameters: dict[str, str]  # with names written likewise
    lines: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[list[str]]:
        """The words of each line of data."""
        return [
            [word.strip().strip('"') for word in line.rstrip(", ").split(",")]
            for line in self.lines
        ]


def included_files(path: Path) -> list[Path]:
    """Lists the files that an input file includes, at any depth."""
    found: list[Path] = []
    read_cards(path, found)
    return found


def read_cards(path: Path, included: list[Path]) -> list[Card]:
    """Reads the cards of a file and of those that it includes, which are added to `included`."""
    cards = [Card("", {})]

    def read(file: Path, within: Sequence[Path]) -> None:
        if file.resolve() in within:
            raise InputError(f"{file}: includes itself")
        check_file(file)
        for line in _lines(file):
            if not line.startswith("*"):
                cards[-1].lines.append(line)
                continue
            card = _card(file, line)
            if card.keyword != "INCLUDE":
                cards.append(card)
            if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.parameters:
                included.append(path.parent / card.parameters["INPUT"])
                read(included[-1], [*within, file.resolve()])

    read(path, [])
    return cards


def spelt_out(word: str, choices: Collection[str]) -> str | None:
    """Returns the choice that `word` stands for. Abaqus takes any start that fits only one."""
    word = _plain(word)
    fitting = [word] if word in choices else [each for each in choices if each.startswith(word)]
    return fitting[0] if len(fitting) == 1 else None


def real(word: str) -> float:
    """Parses a number. A blank is zero, and an exponent may have Fortran's D."""
    return float(word.upper().replace("D", "E") or 0)


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


def _lines(file: Path) -> list[str]:
    """Returns the lines that are not comments, with each keyword's continuations joined to it."""
    lines = [""]
    for line in map(str.strip, decoded(file.read_bytes()).splitlines()):
        if not line or line.startswith("**"):
            continue
        if lines[-1].startswith("*") and lines[-1].endswith(",") and _continues(lines[-1], line):
            lines[-1] += line
        else:
            lines.append(line)
    return lines[1:]


def _continues(keyword_line: str, line: str) -> bool:
    """Tells whether `line` has more parameters for a keyword line that ends with a comma.

    Some programs write that comma even though data follow.
    """
    known = _PARAMETERS.get(_keyword(keyword_line), ())
    named = "=" in line or spelt_out(line.partition(",")[0], known) is not None
    return named and not line.startswith("*")


def _keyword(line: str) -> str:
    word = _plain(line[1:].partition(",")[0])
    return (len(word) >= _SHORTEST_KEYWORD and spelt_out(word, [*_PARAMETERS, *GENERATORS])) or word


def _card(file: Path, line: str) -> Card:
    card = Card(_keyword(line), {})
    known = _PARAMETERS.get(card.keyword)
    for word in filter(str.strip, _WORD.findall(line)[1:]):
        given, _, value = word.partition("=")
        name = _plain(given) if known is None else spelt_out(given, known)
        if name is None:
            raise InputError(
                f"{file}: *{card.keyword} has the parameter '{given.strip()}', which threefold "
                f"does not know; {hint(given.strip(), known or ())}"
            )
        card.parameters[name] = value.strip().strip('"')
    return card
