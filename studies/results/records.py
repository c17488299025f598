"""The records of results.json, and the reader of that file. docs/results.md explains each key.

A record is a plain dict, which JSON holds as it is. A key that does not apply is left out.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypedDict, cast

FORMAT = 1
FILE, FIT_FILE = "results.json", "fit.json"

# Place -> quantity -> a number, a vector or a tensor. A place is a probe or a boundary, say.
ByPlace = dict[str, dict[str, Any]]


class Solve(TypedDict, total=False):
    """The size, cost and accuracy of one solve, in a case or in a study."""

    dofs: int
    linear_iterations: int
    nonlinear_iterations: int
    seconds: float
    stages: dict[str, float]  # seconds, by stage
    imbalance: float
    estimator: float


class Observed(TypedDict, total=False):
    """What is measured of a case's solution.

    It also has the readings that the system declares in its `Outputs`; see `readings_of`.
    """

    probes: ByPlace
    ranges: dict[str, list[float]]  # a scalar field's least and greatest value
    boundaries: ByPlace


class CaseStep(Solve, Observed, total=False):
    """A case's time step, its adaptive cycle, or its one steady solve."""

    time: float
    cycle: int
    time_error: float  # of a chosen step, as is the next
    factorisations: int
    stability: dict[str, float]  # the growth rate and the frequency of the least stable mode


class Cycle(TypedDict):
    """One whole run of an adaptive case in time."""

    cycle: int
    dofs: int
    steps: int
    estimator: float


class StudyRow(Solve, total=False):
    """One variant of a study on one mesh."""

    element: str
    parameters: Mapping[str, Any]
    cells: int
    dimension: int  # given where rates go by the number of unknowns
    h: float
    h_by_field: Mapping[str, float]
    time_step: float
    time_steps: int
    extra_steps: int  # of those, how many more than planned, if steps failed and were cut
    refined: str  # what each level of a study in time halves: "space", "time" or "both"
    solver: str
    peak_mb: float
    errors: dict[str, float]
    quantities: dict[str, float]
    inf_sup: dict[str, float]
    total_error: float
    effectivity: float
    rates: dict[str, float | None]
    total_error_rate: float | None
    estimator_rate: float | None
    published: "StudyRow"  # those of these figures that the paper prints


Status = Literal["pending", "stopped", "failed", "done"]


class SweepRun(TypedDict, total=False):
    """One combination of a sweep. Once it is done, it also has the keys of its last step or row."""

    values: dict[str, Any]  # by swept key
    folder: str
    status: Status
    message: str  # why it failed
    safety_factor: float | None
    least: ByPlace  # at each probe, each quantity's least value in time
    greatest: ByPlace


class Results(TypedDict, total=False):
    """What every results.json starts with."""

    format: int
    complete: bool
    ranks: int
    versions: dict[str, str]


class RunResults(Results, total=False):
    """What the results of a case and of a study share."""

    solver: str
    petsc_options: dict[str, str]
    parameters: dict[str, Any]
    failure: str


class MeshSummary(TypedDict, total=False):
    dimension: int
    cells: int
    vertices: int
    bounds: list[list[float]]  # the lower corner and the upper one
    regions: dict[str, int]  # the number of cells in each


class CaseResults(RunResults, total=False):
    case: str  # the text of the case file, before any --set
    problem: str
    mesh: MeshSummary
    conditions: dict[str, list[str]]  # by boundary
    warnings: list[str]
    cycles: list[Cycle]
    safety_factor: float | None  # None if the body never fails
    summary: dict[str, ByPlace]
    measured: ByPlace
    steps: list[CaseStep]


class StudyResults(RunResults, total=False):
    study: str
    degree: int
    as_published: bool
    adaptive: bool
    rows: list[StudyRow]
    notes: list[list[str]]  # the lines under each table
    symbols: dict[str, str]  # a figure's or a parameter's name -> its LaTeX


class SweepResults(Results, total=False):
    study: str  # or `problem`, as its runs have it
    problem: str
    sweep: list[SweepRun]
    dropped_folders: list[str]  # of combinations that a restart no longer asked for


class StoredCase(NamedTuple):
    """A case's results.json, in which only the last step has what was `Observed`."""

    results: CaseResults

    @property
    def solves(self) -> list[CaseStep]:
        return self.results.get("steps") or []


class StoredStudy(NamedTuple):
    """A study's results.json."""

    results: StudyResults

    @property
    def solves(self) -> list[StudyRow]:
        return self.results.get("rows") or []


class StoredSweep(NamedTuple):
    """A sweep's results.json."""

    results: SweepResults


Stored = StoredCase | StoredStudy | StoredSweep
_DECLARED = CaseStep.__optional_keys__ | StudyRow.__optional_keys__ | SweepRun.__optional_keys__
_KEPT_OF_EVERY_STEP = CaseStep.__optional_keys__ - Observed.__optional_keys__


def read_results(folder: Path) -> Stored:
    """Reads a folder's results.json, of any release. The class of the result says its kind.

    The file does not name its kind, so this is the one place that tells it by the keys.
    Raises OSError or ValueError if it is not that of a case, a study or a sweep.
    """
    previous: dict[str, Any] = {}

    def lighten(table: dict[str, Any]) -> dict[str, Any]:
        """Drops the observations of the step before, since all of them would fill the memory."""
        nonlocal previous
        is_step = "ranges" in table and "stages" in table and isinstance(table.get("dofs"), int)
        # A sweep's runs each have a step's keys too, and must stay whole.
        if is_step and "folder" not in table:
            for key in previous.keys() - _KEPT_OF_EVERY_STEP:
                del previous[key]
            previous = table
        return table

    results: Any = json.loads((folder / FILE).read_text(encoding="utf-8"), object_hook=lighten)
    match results:
        case {"sweep": _}:
            return StoredSweep(results)
        case {"study": _} | {"rows": _}:
            return StoredStudy(results)
        case dict() if "benchmarks" not in results:
            return StoredCase(cast(CaseResults, results))
    raise ValueError(f"{folder / FILE} is not of a case, a study or a sweep")


def read_results_if_any(folder: Path) -> Stored | None:
    """Reads a folder's results.json, or gives None if it is missing or damaged."""
    try:
        return read_results(folder)
    except (OSError, ValueError):
        return None


def readings_of(record: Mapping[str, Any]) -> tuple[dict[str, ByPlace], ByPlace]:
    """The system's own readings in a step or a sweep's run, by key, as two groups.

    Those in the first have values at each of several places. Those in the second have one set.
    """
    readings = {key: value for key, value in record.items() if key not in _DECLARED}
    by_place = {
        key: reading
        for key, reading in readings.items()
        if all(isinstance(value, dict) for value in reading.values())
    }
    return by_place, {key: reading for key, reading in readings.items() if key not in by_place}


def places_of(step: CaseStep) -> dict[str, ByPlace]:
    """All that a step has by place, in the order in which it is shown.

    The probes come first, then the system's readings from the last declared, then the boundaries.
    """
    by_place, _ = readings_of(step)
    return {
        "probes": step.get("probes") or {},
        **dict(reversed(by_place.items())),
        "boundaries": step.get("boundaries") or {},
    }
