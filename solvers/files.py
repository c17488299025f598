"""Replacing a file so that a reader, or a crash, never sees half of it."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def draft_of(path: Path) -> Path:
    return path.with_name(f".draft-{path.name}")


def publish(path: Path) -> None:
    """Put the draft in place, once it has reached the disk."""
    with draft_of(path).open("rb") as draft:
        os.fsync(draft.fileno())
    draft_of(path).replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path that this gives; it becomes `path` if all goes well."""
    try:
        yield draft_of(path)
        publish(path)
    finally:
        draft_of(path).unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, contents: Any) -> None:
    write_text(path, json.dumps(contents, allow_nan=False, indent=1) + "\n")
