"""Replacing a file so that a reader, or a crash, never sees half of it."""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator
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
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        draft_of(path).unlink(missing_ok=True)


def check_space(path: Path, size: int) -> None:
    """Raises OSError unless a draft of this size can be written, whatever the quotas."""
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
    """Those that a killed run has left."""
    for draft in folder.glob(draft_of(Path("*")).name):
        draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, contents: dict[str, Any], **lists: Iterable[bytes]) -> None:
    """`lists` are further entries, each given as lines of JSON and never held whole."""
    text = json.dumps(contents, allow_nan=False, indent=1)
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(text.removesuffix("\n}").encode())
        for key, lines in lists.items():
            file.write(f',\n "{key}": [\n'.encode())
            file.writelines((b" ," if n else b"  ") + line for n, line in enumerate(lines))
            file.write(b" ]")
        file.write(b"\n}\n")
