"""Tables in LaTeX with booktabs, cut into blocks that fit the text of an 11 pt article."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from math import ceil

_PREAMBLE = "\n".join(
    [
        r"% Needs \usepackage{booktabs}.",
        r"\providecommand{\boldsymbol}[1]{\mbox{\boldmath$#1$}}",
        "",
    ]
)
_ESCAPES = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
    # After a line break or a rule, these would start an argument of that.
    | {"[": "{[}", "*": "{*}"}
)
# Lengths are in points, for \small type. The text is 360 wide, and holds 45 such lines.
_WIDTH, _PADDING, _WIDEST_TEXT = 355, 4, 90
_MOST_LINES, _LINES_OF_RULES, _CHARACTERS_IN_A_LINE = 42, 2, 45
# LaTeX holds a few dozen floats at most, until it can place them.
_MOST_FLOATS = 15
_LONGEST_WORD = 20  # a longer one in a caption may be broken anywhere


@dataclass(frozen=True)
class Cell:
    """Some LaTeX, with a bound on its width."""

    source: str
    width: float
    lines: int = 1  # at most


def text(words: str) -> Cell:
    """A user's text, which stays text. Long text is set on several lines."""
    width = sum(map(_width_of, words))
    if width <= _WIDEST_TEXT:
        return Cell(words.translate(_ESCAPES), width)
    box = rf"\parbox[b]{{{_WIDEST_TEXT}pt}}{{\centering {_breakable(words)}}}"
    return Cell(box, _WIDEST_TEXT, lines=ceil(1.5 * width / _WIDEST_TEXT))


def number(digits: str) -> Cell:
    """A formatted number, with a true minus sign."""
    plain = text(digits.removeprefix("-"))
    return Cell(f"$-${plain.source}", plain.width + 8) if digits.startswith("-") else plain


def mathematics(symbol: str) -> Cell:
    """A symbol that is LaTeX already."""
    without_styles = re.sub(r"\\(math\w+|bold\w+|text\w*|bm|tilde|hat|bar)\b", "", symbol)
    return Cell(f"${symbol}$", 9 * len(re.findall(r"\\[A-Za-z]+|[^\s\\{}^_]", without_styles)))


def named(name: str, symbols: Mapping[str, str]) -> Cell:
    """A name's symbol if it has one, and otherwise the name itself."""
    return mathematics(symbols[name]) if name in symbols else text(name)


@dataclass(frozen=True)
class Column:
    heading: Cell
    cells: Sequence[Cell]

    @property
    def width(self) -> float:
        return max(cell.width for cell in (self.heading, *self.cells)) + 2 * _PADDING


@dataclass(frozen=True)
class Group:
    """Columns that stay together, under any common `heading`."""

    columns: Sequence[Column]
    heading: Cell | None = None

    @property
    def width(self) -> float:
        above = self.heading.width + 2 * _PADDING if self.heading else 0
        return max(above, sum(column.width for column in self.columns))


def table(caption: str, lead: Group, groups: Sequence[Group]) -> list[str]:
    """Sets the `groups` in as many blocks and floats as they need, and returns the floats.

    Each block starts with `lead`. `caption` is plain text.
    """
    count, room = len(lead.columns[0].cells), _MOST_LINES - len(caption) // _CHARACTERS_IN_A_LINE
    floats: list[list[str]] = []
    left = 0
    for block in _side_by_side(lead, groups):
        columns = [column for group in block for column in group.columns]
        above = _LINES_OF_RULES + max(column.heading.lines for column in columns)
        above += max(group.heading.lines if group.heading else 0 for group in block)
        height = max(cell.lines for column in columns for cell in column.cells)
        step = max((room - above) // height, 1)
        for start in range(0, count, step):
            rows = range(start, min(start + step, count))
            if (lines := above + len(rows) * height) > left:
                floats.append([])
                left = room
            floats[-1].append(_tabular(block, rows))
            left -= lines
    return [_float(caption + ", continued" * bool(n), blocks) for n, blocks in enumerate(floats)]


def file_of(floats: Sequence[str]) -> str:
    """The text of a file for \\input."""
    starts = range(0, len(floats), _MOST_FLOATS)
    batches = ("".join(floats[start : start + _MOST_FLOATS]) for start in starts)
    return "\n".join([_PREAMBLE, "\\clearpage\n\n".join(batches)])


def _side_by_side(lead: Group, groups: Sequence[Group]) -> Iterator[list[Group]]:
    """Deals the groups into the fewest blocks that fit, and as evenly as those allow."""

    def dealt(most: int) -> list[list[Group]]:
        blocks = [[lead]]
        for group in groups:
            too_wide = sum(each.width for each in (*blocks[-1], group)) - 2 * _PADDING > _WIDTH
            if len(blocks[-1]) > 1 and (too_wide or len(blocks[-1]) > most):
                blocks.append([lead])
            blocks[-1].append(group)
        return blocks

    yield from min(map(dealt, range(1, len(groups) + 2)), key=len)


def _tabular(block: Sequence[Group], rows: range) -> str:
    columns = [column for group in block for column in group.columns]
    lines = [rf"\begin{{tabular}}{{@{{}}{'r' * len(columns)}@{{}}}}", r"\toprule"]
    if any(group.heading for group in block):
        spans, rules, first = [], [], 1
        for group in block:
            size, heading = len(group.columns), group.heading.source if group.heading else ""
            spans.append(rf"\multicolumn{{{size}}}{{c}}{{{heading}}}")
            rules += [rf"\cmidrule(l){{{first}-{first + size - 1}}}"] * bool(group.heading)
            first += size
        lines += [" & ".join(spans) + r" \\", " ".join(rules)]
    lines += [_row([column.heading for column in columns]), r"\midrule"]
    lines += [_row([column.cells[row] for column in columns]) for row in rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _row(cells: Sequence[Cell]) -> str:
    return " & ".join(cell.source for cell in cells) + r" \\"


def _float(caption: str, blocks: Sequence[str]) -> str:
    words = (
        _breakable(word) if len(word) > _LONGEST_WORD else word.translate(_ESCAPES)
        for word in caption.split()
    )
    lines = [
        r"\begin{table}[htbp]",
        rf"\centering\small\sloppy\setlength{{\tabcolsep}}{{{_PADDING}pt}}",
        rf"\caption{{{' '.join(words)}}}",
        *chain.from_iterable((r"\par\medskip", block) for block in blocks),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n\n"


def _breakable(words: str) -> str:
    """Escaped text that may be broken after every few characters."""
    pieces = (words[start : start + 6].translate(_ESCAPES) for start in range(0, len(words), 6))
    return r"\linebreak[0]{}".join(pieces)


def _width_of(character: str) -> float:
    """At least a character's width in Computer Modern at 10 pt."""
    if character in " .,-:;'()[]fijlt":
        return 3.9
    if character.isdigit():
        return 5.0
    return (
        5.6 if character.islower() and character not in "mw" else 10.3 if character in "MW" else 8.4
    )
