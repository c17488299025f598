"""What people run: the papers' studies, case files and the command line.

docs/reference.md describes the public names, which are those in `__all__`.
"""

from typing import TYPE_CHECKING

from threefold.problems.support.exports import on_demand

if TYPE_CHECKING:
    from threefold.studies.cli.main import run_script
    from threefold.studies.runs.own_study import ConvergenceStudy
    from threefold.studies.runs.python_case import Case

__all__ = ["Case", "ConvergenceStudy", "run_script"]
__getattr__ = on_demand(
    __name__,
    {"Case": ".runs.python_case", "ConvergenceStudy": ".runs.own_study", "run_script": ".cli.main"},
)
