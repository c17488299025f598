"""What people run: the papers' studies, case files and the command line.

docs/python.md describes the public names, which are those in `__all__`.
"""

from typing import TYPE_CHECKING

from threefold.problems.exports import on_demand

if TYPE_CHECKING:
    from .runner.cases.python_case import Case
    from .runner.own_study import ConvergenceStudy

__all__ = ["Case", "ConvergenceStudy"]
__getattr__ = on_demand(
    __name__, {"Case": ".runner.cases.python_case", "ConvergenceStudy": ".runner.own_study"}
)
