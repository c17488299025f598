import errno
import fcntl
import os
import stat

import pytest

from threefold.problems.support.errors import InputError
from threefold.studies.results import folder


def test_the_lock_is_of_the_kind_that_nfs_passes_to_its_server(tmp_path, monkeypatch):
    """That is an exclusive lock on a regular file that is open for writing; see flock(2)."""
    locked = []

    def flock(descriptor, _):
        writable = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDWR
        locked.append((stat.S_ISREG(os.fstat(descriptor).st_mode), writable))

    monkeypatch.setattr(fcntl, "flock", flock)
    folder.lock(tmp_path).release()
    assert locked == [(True, True)]


def test_a_folder_is_in_use_until_it_is_released_and_nothing_is_left(tmp_path):
    first = folder.lock(tmp_path)
    with pytest.raises(InputError, match="in use by another run"):
        folder.lock(tmp_path)
    first.release()
    folder.lock(tmp_path).release()
    assert not list(tmp_path.iterdir())


def test_a_file_system_without_locks_is_used_all_the_same(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    folder.lock(tmp_path / "out").release()
    assert (tmp_path / "out").is_dir()
