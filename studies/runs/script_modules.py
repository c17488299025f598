"""The modules that a user's script imports from its own folder, which a restart compares."""

import hashlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from mpi4py import MPI

from threefold.problems.support.parallel import from_root


class ScriptModules:
    """Keeps a digest of each module that has been imported from a script's folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digests: dict[str, str] = {}

    def digests(self, earlier: Iterable[str] = ()) -> dict[str, str]:
        """A digest of each module's file, by its path within the folder. Collective.

        `earlier` are the files of an earlier run, which this one may not have imported yet. Each
        file is read only once, because an edit during a run does not change the code that runs.
        """

        def update() -> dict[str, str]:
            for file in sorted({*self._imported(), *earlier} - self._digests.keys()):
                path = self._folder / file
                self._digests[file] = digest_of(path.read_bytes()) if path.is_file() else "missing"
            return self._digests

        return dict(from_root(MPI.COMM_WORLD, update))

    def _imported(self) -> Iterator[str]:
        """The paths within the folder of the modules that are imported now."""
        for name, module in list(sys.modules.items()):
            path = Path(getattr(module, "__dict__", {}).get("__file__") or "")
            if path.is_relative_to(self._folder):
                file = path.relative_to(self._folder)
                # An environment that merely lies below the folder is not the script's own code.
                if file.parts[0].partition(".")[0] == name.partition(".")[0]:
                    yield file.as_posix()


def digest_of(source: bytes) -> str:
    """A short checksum of a file's contents."""
    return hashlib.sha256(source).hexdigest()[:16]
