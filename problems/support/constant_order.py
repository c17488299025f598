"""Makes a form's kernel independent of the values of its constants.

UFL sorts the operands of sums and products by their `repr`, and that of a Firedrake `Constant`
starts with its value. So a new value could reorder a form, and have it compiled again.
"""

import firedrake as fd
from ufl import sorting


def order_constants_by_age() -> None:
    """Has UFL sort constants in the order of their creation, as it sorts functions."""
    sorting._terminal_cmps[fd.Constant._ufl_typecode_] = sorting._cmp_coefficient
