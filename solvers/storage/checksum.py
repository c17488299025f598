"""A checksum of a whole file, kept in a last line that HDF5 ignores.

HDF5 has checksums of its own, but PETSc cannot be told to write them, and they would leave out the
file's attributes and index. This one can be checked before HDF5 sees a damaged file.
"""

import hashlib
import io
from pathlib import Path
from typing import IO

_MARK = b"\nthreefold sha256 "
_TRAILER_BYTES = len(_MARK) + 2 * hashlib.sha256().digest_size + 1
_BYTES_AT_ONCE = 1 << 22


def append(path: Path) -> None:
    """Adds the checksum to a finished file."""
    with path.open("r+b") as file:
        file.write(_trailer(file, file.seek(0, io.SEEK_END)))


def matches(path: Path) -> bool | None:
    """Whether the file is as it was written, or None if it does not end in a checksum."""
    with path.open("rb") as file:
        size = file.seek(max(0, file.seek(0, io.SEEK_END) - _TRAILER_BYTES))
        trailer = file.read()
        return trailer == _trailer(file, size) if trailer.startswith(_MARK) else None


def _trailer(file: IO[bytes], size: int) -> bytes:
    """The line that follows the file's first `size` bytes. It leaves the file at that position."""
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, _BYTES_AT_ONCE):
        digest.update(file.read(min(_BYTES_AT_ONCE, size - start)))
    return _MARK + digest.hexdigest().encode() + b"\n"
