"""What the tree of a formula says of it: where it may jump or kink, and how it factorises.

A formula can break only on the zero level set of some other term, which is called a level function.
For example, x - 1 is a level function of both abs(x - 1) and x > 1.
"""

from collections.abc import Iterator, Set
from enum import Enum, auto
from math import inf

from .terms import ONE, TESTS, ZERO, Term

COMPARISONS = TESTS[:4]
Product = tuple[Term, Term]


class Break(Enum):
    """What a formula may do where one of its level functions changes sign."""

    JUMP = auto()
    KINK = auto()
    # The kink is inside a comparison, so the formula itself does not have it.
    HIDDEN = auto()


def breaks_of(term: Term) -> Iterator[tuple[Term, Break]]:
    """Yields each level function of a term, inner ones first, with the break that it may cause.

    A table in time stands for its own level function, as it breaks at its rows.
    """
    seen: set[tuple[Term, Break]] = set()

    def within(term: Term, kink: Break) -> Iterator[tuple[Term, Break]]:
        if not term.uses or (term, kink) in seen:
            return
        seen.add((term, kink))
        operation, operands = term.operation, term.operands
        for index, operand in enumerate(operands):
            if operation in COMPARISONS:
                yield from within(operand, Break.HIDDEN)
            elif operation in TESTS or (operation, index) == ("if", 0):
                # Whether max(t - 1, 0) is zero changes at its kink.
                yield from within(operand, Break.JUMP)
            else:
                yield from within(operand, kink)
        if operation in COMPARISONS:
            # The test then changes exactly where the difference starts or stops being positive.
            larger, smaller = operands if operation in (">", "<=") else operands[::-1]
            yield larger - smaller, Break.JUMP
        elif operation in ("min", "max"):
            yield operands[0] - operands[1], kink
        elif operation == "abs":
            yield operands[0], kink
        elif operation == "table":
            yield term, kink
        elif operation in ("/", "atan2"):
            # abs(s)/s is a sign, and an angle jumps by a whole turn.
            yield operands[1 if operation == "/" else 0], Break.JUMP

    return within(term, Break.KINK)


def degree_in(term: Term, variables: Set[str]) -> float:
    """Returns a term's degree as a polynomial in `variables`, or infinity if it is not one.

    A table counts as linear in time, as it is between its rows.
    """
    if term.uses.isdisjoint(variables):
        return 0
    degrees = [degree_in(each, variables) for each in term.operands]
    match term.operation:
        case "variable" | "table":
            return 1
        case "+" | "-" | "negative":
            return max(degrees)
        case "*":
            return sum(degrees)
        case "/" if not degrees[1]:
            return degrees[0]
        case "if" if not degrees[0]:
            return max(degrees)
        case "^" if (power := term.operands[1]).operation == "literal":
            return degrees[0] * power.datum if power.datum in range(1, 17) else inf
    return inf


def separated(term: Term, variables: Set[str], most: int) -> list[Product] | None:
    """Writes `term` as a sum of products f g, with f in `variables` alone and g free of them.

    Returns the pairs (f, g), or None if there would be more than `most`, or if it cannot be done,
    as for sin(x - t).
    """

    def parts(term: Term) -> list[Product]:
        if term.uses.isdisjoint(variables):
            return [] if term is ZERO else [(ONE, term)]
        if term.uses <= variables:
            return [(term, ONE)]
        if len(products := expanded(term)) > most:
            raise _InseparableError
        return products

    def expanded(term: Term) -> list[Product]:
        match term.operation, term.operands:
            case "+", (a, b):
                return parts(a) + parts(b)
            case "-", (a, b):
                return parts(a) + parts(-b)
            case "negative", (a,):
                return [(f, -g) for f, g in parts(a)]
            case "*", (a, b):
                right = parts(b)
                return [(f * p, g * q) for f, g in parts(a) for p, q in right]
            case "/", (a, b) if len(divisor := parts(b)) == 1 and not _has_choice(b):
                p, q = divisor[0]
                return [(f if p is ONE else f / p, g / q) for f, g in parts(a)]
            case "and" | "or" | "not", _:
                return chosen(term, [(ONE, ONE)], [])
            case "if", (test, a, b):
                return chosen(test, parts(a), parts(b))
        raise _InseparableError

    def chosen(test: Term, first: list[Product], second: list[Product]) -> list[Product]:
        """Separates a conditional. Each branch keeps its test, as it may be infinite elsewhere."""
        if len(first) + len(second) > most:
            raise _InseparableError
        if test.uses <= variables or test.uses.isdisjoint(variables):
            kept = [(pair, test) for pair in first] + [(pair, Term("not", test)) for pair in second]
            if test.uses <= variables:
                return [(Term("if", holds, f, ZERO), g) for (f, g), holds in kept]
            return [(f, Term("if", holds, g, ZERO)) for (f, g), holds in kept]
        match test.operation, test.operands:
            case "and", (a, b):
                return chosen(a, chosen(b, first, second), second)
            case "or", (a, b):
                return chosen(a, first, chosen(b, first, second))
            case "not", (a,):
                return chosen(a, second, first)
        raise _InseparableError

    try:
        return parts(term)
    except _InseparableError:
        return None


def _has_choice(term: Term) -> bool:
    return any(each.operation == "if" for each in term.walk())


class _InseparableError(Exception):
    pass
