"""Sizes past which a mesh is taken for a mistake, and refused before memory is spent on it."""

import stat
from pathlib import Path

from threefold.problems.support.errors import InputError

MOST_CELLS = 20_000_000
MOST_BYTES = 2_000_000_000


def excess(cells: float) -> str | None:
    """Words the end of a message if there are too many cells, and otherwise returns None."""
    if cells <= MOST_CELLS:
        return None
    count = f"{cells:,.0f}" if cells < 1e12 else "over a trillion"
    return f"{count} cells; the limit is {MOST_CELLS:,}"


def check_cells(path: Path, cells: float) -> None:
    """Refuses a file that has too many cells."""
    if too_many := excess(cells):
        raise InputError(f"{path}: has {too_many}")


def check_file(path: Path) -> None:
    """Refuses a path that is missing, is not a regular file, or is too large."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        # Between double quotes, TOML reads the \t of meshes\top.vtu as a tab.
        from_windows = any(character in str(path) for character in "\\\b\t\n\f\r")
        advice = "; write a path with / between its parts, not with a backslash"
        advice = advice if from_windows else ""
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}{advice}") from error
    # A pipe or a device might never end.
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: is not a file")
    check_bytes(path, status.st_size)


def check_bytes(path: Path, size: int) -> None:
    """Refuses a file if it, or an array that it describes, takes too many bytes."""
    if size > MOST_BYTES:
        raise InputError(
            f"{path}: holds {size / 1e9:,.1f} GB; the limit is {MOST_BYTES / 1e9:g} GB"
        )
