"""What is solved: meshes, fields, forms, boundary conditions and norms.

docs/reference.md describes the public names, which are those in `__all__`.
"""

from typing import TYPE_CHECKING

from threefold.problems.support.errors import FileError, InputError
from threefold.problems.support.exports import on_demand

if TYPE_CHECKING:
    from threefold.problems.mesh.study_meshes import box_mesh, cube_mesh, polygon_mesh
    from threefold.problems.variational.error_norms import Error
    from threefold.problems.variational.variational_problem import VariationalProblem

__all__ = [
    "Error",
    "FileError",
    "InputError",
    "VariationalProblem",
    "box_mesh",
    "cube_mesh",
    "polygon_mesh",
]
__getattr__ = on_demand(
    __name__,
    {"Error": ".variational.error_norms", "VariationalProblem": ".variational.variational_problem"}
    | dict.fromkeys(("box_mesh", "cube_mesh", "polygon_mesh"), ".mesh.study_meshes"),
)
