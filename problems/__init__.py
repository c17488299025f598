"""What is solved: meshes, fields, forms, boundary conditions and norms.

docs/python.md describes the public names, which are those in `__all__`.
"""

from typing import TYPE_CHECKING

from threefold.problems.support.errors import FileError, InputError
from threefold.problems.support.exports import on_demand

if TYPE_CHECKING:
    from threefold.problems.declaration.variational import VariationalProblem

__all__ = ["FileError", "InputError", "VariationalProblem"]
__getattr__ = on_demand(__name__, {"VariationalProblem": ".declaration.variational"})
