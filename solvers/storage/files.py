"""Replaces files so that a reader, or a crash, never sees half of one. Use it on one rank."""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def draft_of(path: Path) -> Path:
    """The hidden file beside `path` that is written first, and then renamed to it."""
    return path.with_name(f".draft-{path.name}")


def publish(path: Path) -> None:
    """Renames the draft of `path` to `path`, once the draft has reached the disk."""
    with draft_of(path).open("rb") as draft:
        os.fsync(draft.fileno())
    draft_of(path).replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write to, which replaces `path` if the block ends without an error."""
    try:
        yield draft_of(path)
        publish(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        draft_of(path).unlink(missing_ok=True)


def check_space(path: Path, size: int) -> None:
    """Raises OSError unless a draft of `size` bytes fits on the disk and within any quota."""
    try:
        with draft_of(path).open("wb") as draft:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(draft.fileno(), 0, size)
            elif shutil.disk_usage(path.parent).free < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
            raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft_of(path).unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    """Removes the drafts that a killed run has left in a folder."""
    for draft in folder.glob(draft_of(Path("*")).name):
        draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, contents: dict[str, Any], **lists: Iterable[bytes]) -> None:
    """Replaces a file with `contents` as JSON.

    `lists` are further entries. Each is given as lines of JSON, and is never held whole in memory.
    """
    text = json.dumps(contents, allow_nan=False, indent=1)
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(text.removesuffix("\n}").encode())
        for key, lines in lists.items():
            file.write(f',\n "{key}": [\n'.encode())
            file.writelines((b" ," if n else b"  ") + line for n, line in enumerate(lines))
            file.write(b" ]")
        file.write(b"\n}\n")
