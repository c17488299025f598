"""Runs a study with --inf-sup: on each mesh, the constants in place of a solve."""

import logging
import time
from pathlib import Path
from textwrap import fill

from threefold.problems.support.errors import InputError
from threefold.solvers.analysis.inf_sup_constants import inf_sup_constants
from threefold.solvers.storage.checkpoint import Checkpoint
from threefold.studies.results.figure import pages, panels
from threefold.studies.results.records import StudyRow

from .run import peak_megabytes
from .study_plan import Key, studies_that
from .study_run import StudyRun

_log = logging.getLogger("threefold")


class InfSupRun(StudyRun):
    """A study whose rows hold inf-sup constants, and which solves nothing."""

    def execute(self, earlier: Checkpoint | None) -> None:
        super().execute(earlier)
        self._run.settings.options.warn_of_unused(self._run.comm)

    def _solve_and_save(self, key: Key) -> StudyRow:
        run, plan = self._run, self._plan
        study, size = plan.studies[key[0]], plan.size(key)
        meshes = study.mesh(size)
        started = time.perf_counter()
        posed = study.pose(meshes, plan.variants[key[0]])
        if posed.problem.nonlinear or not posed.problem.stability:
            examples = " and ".join(studies_that(lambda other: other.inf_sup_example))
            raise InputError(
                f"--inf-sup: {plan.name} is nonlinear; it is for linear studies, such as {examples}"
            )
        stability = posed.problem.stability()
        self._symbols = posed.symbols
        run.begin()
        self._write_results()
        constants = inf_sup_constants(posed.problem, stability)
        row = self._rows[key] = StudyRow(cells=size) if study.structured else StudyRow()
        row |= {
            "dofs": posed.problem.dimension + posed.unsolved,
            "h": posed.domain.longest_edge,
            "errors": {},
            "inf_sup": constants,
            "seconds": time.perf_counter() - started,
            "peak_mb": peak_megabytes(run.comm),
        }
        for level in (level for level, constant in constants.items() if constant == 0):
            _log.warning("the level %s is singular with %d unknowns", level, row["dofs"])
        if self._complete:
            self._plot()
        self._save(posed.domain, [])
        return row

    def _plot(self) -> None:
        self._run.write(self._draw)

    def _draw(self, folder: Path) -> None:
        """Writes inf-sup.png and .pdf, with a plot for each variant. For rank 0 alone."""
        tables = self._tables()
        on_screen = panels(folder / "inf-sup.png", len(tables), across=4)
        for file in (on_screen, pages(folder / "inf-sup.pdf", len(tables))):
            with file as all_axes:
                for axes, table in zip(all_axes, tables, strict=True):
                    sizes = [row["h"] for row in table.rows]
                    for level in table.columns:
                        constants = [row["inf_sup"].get(level) for row in table.rows]
                        axes.semilogx(
                            sizes, constants, "o-", markersize=4, label=level, clip_on=False
                        )
                    # The axis is linear so that a singular level shows.
                    axes.set(xlabel="h", ylabel="inf-sup constant", ylim=(0, None))
                    axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
                    axes.minorticks_off()
                    axes.set_title(fill(table.title, 75), fontsize=8)
                    axes.grid(alpha=0.3)
                    axes.legend(fontsize=7)
