"""Errors that all ranks raise together, and phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES_SHOWN = 20


class InputError(Exception):
    """Input that cannot be used. It is raised on all ranks together."""


class PosingError(InputError):
    """Data that give a problem no solution, or many.

    `key` is what a case file calls the data at fault, so that a case can add the file's name.
    """

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


class FileError(Exception):
    """A file could not be read or written. It is raised on all ranks together."""


def point_text(point: Iterable[float]) -> str:
    """Writes a position for a message, as in [0.5, 1]."""
    # Adding zero turns -0.0 into 0.0.
    return f"[{', '.join(f'{x + 0:g}' for x in point)}]"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Returns the choice most like `word`, or None if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def hint(word: str, choices: Iterable[str]) -> str:
    """Suggests and lists the `choices`, to end a message about a `word` that is none of them."""
    names = list(choices)
    shown = ", ".join(names[:_MOST_CHOICES_SHOWN]) or "none"
    if len(names) > _MOST_CHOICES_SHOWN:
        shown += f" and {len(names) - _MOST_CHOICES_SHOWN} more"
    match = nearest(word, names)
    return f"did you mean '{match}'? (choices: {shown})" if match else f"choices: {shown}"
