"""Keeps other runs out of an output folder, on other nodes too. For rank 0 alone."""

import errno
import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from threefold.problems.support.errors import InputError

_NAME = ".threefold-lock"


class FolderLock:
    """A lock that holds until `release`, or until the process dies, so it is never stale.

    The lock is on a regular file that is open for writing. On NFS, any other kind of lock
    would hold on one node only.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / _NAME
        # When mpiexec is told to end, it returns a moment before its ranks are gone.
        for _ in range(20):
            try:
                self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                cause = f"cannot be written to ({error.strerror})"
                raise InputError(f"--output {folder}: {cause}") from error
            if self._acquire():
                return
            os.close(self._descriptor)
            time.sleep(0.05)
        raise InputError(f"{folder} is in use by another run; choose another --output")

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)

    def _acquire(self) -> bool:
        """Tries once to lock the open file, and says whether the folder is now ours."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A run that has just ended may have removed the file since it was opened here.
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except OSError as error:
            # Any other error means a file system without locks, as on some clusters.
            return error.errno not in (errno.EWOULDBLOCK, errno.ENOENT, errno.ESTALE)
