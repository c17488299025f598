"""A case's steps so far. Only rank 0 opens the log and uses it.

Each is encoded once and kept on disk, so neither memory nor a step's cost grows with their number.
"""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, Any

from threefold.solvers.storage.files import replacing
from threefold.studies.inputs.output_units import NO_UNITS, OutputUnits

from . import history
from .records import CaseStep


class StepLog:
    """The steps as lines of JSON and as rows of CSV, in two temporary files in `folder`."""

    def __init__(self, folder: Path, units: OutputUnits = NO_UNITS) -> None:
        self._folder, self._units = folder, units
        self._headings: dict[str, None] = {}
        self.file: IO[bytes] = io.BytesIO()  # a line of JSON for each step
        self._csv: IO[bytes] = io.BytesIO()

    def open(self, earlier: Iterable[CaseStep]) -> None:
        """Opens the files, and starts them with the `earlier` steps of a restart.

        The files have no names, so they go when the process does.
        """
        self.close()
        self._headings = {}
        self.file, self._csv = (TemporaryFile(dir=self._folder) for _ in range(2))  # noqa: SIM115
        for step in earlier:
            self.append(step)

    def close(self) -> None:
        for file in (self.file, self._csv):
            with suppress(OSError):  # a full disk, which has been reported
                file.close()

    def append(self, step: CaseStep) -> None:
        self.file.write(json.dumps(step, allow_nan=False).encode() + b"\n")
        row = history.columns(step, self._units)
        if row.keys() <= self._headings.keys():
            self._add_row(map(row.get, self._headings))
            return
        # The first step, or the first after a restart with more probes.
        self._headings |= dict.fromkeys(row)
        self._csv.truncate(self._csv.seek(0))
        self._add_row(self._headings)
        for line in self.lines():
            self._add_row(map(history.columns(json.loads(line), self._units).get, self._headings))

    def lines(self) -> Iterator[bytes]:
        """Reads back each step as a line of JSON."""
        self.file.seek(0)
        try:
            while line := self.file.readline():
                yield line
        finally:
            self.file.seek(0, io.SEEK_END)

    def write_table(self) -> None:
        """Writes history.csv."""
        self._csv.seek(0)
        with replacing(self._folder / "history.csv") as draft, draft.open("wb") as file:
            copyfileobj(self._csv, file)

    def _add_row(self, cells: Iterable[Any]) -> None:
        csv.writer(text := io.StringIO()).writerow(cells)
        self._csv.write(text.getvalue().encode())
