"""Preconditioners that are Python classes, chosen with -pc_type python and -pc_python_type.

A class that needs only the PC's matrices works. Firedrake's own classes ask the PC's DM for a
function space and a form. Our matrices are scaled and renumbered, so they have neither, and
petsc4py crashes when it is asked for an attribute of a DM that does not exist.
"""

from firedrake.petsc import PETSc
from firedrake.preconditioners import base
from mpi4py import MPI

from threefold.problems.support.errors import InputError
from threefold.problems.support.rank_errors import to_raise
from threefold.solvers.options.option_tree import SPLIT, OptionTree
from threefold.solvers.options.user_options import UserOptions

_LIMIT = (
    "threefold solves a scaled and renumbered matrix, so a Python preconditioner has the PC's "
    "matrices, but no function space, form or appctx"
)


def refuse_firedrakes_classes(options: UserOptions, tree: OptionTree, comm: MPI.Comm) -> None:
    """Raises InputError if the options name one of Firedrake's preconditioners. Collective.

    It looks at any depth, also inside a PC that PETSc makes by itself.
    """
    for name, value in options.real(tree).items():
        if not name.lower().endswith("pc_python_type"):
            continue
        kind = options.chosen(tree, name[: -len("python_type")] + "type")
        prefix, owner = tree.owner(name)
        no_such_split = name[len(prefix) :].startswith(SPLIT)
        if kind not in (None, "python") or no_such_split or not owner.options:
            continue  # nothing will read it
        pc = PETSc.PC().create(MPI.COMM_SELF)
        try:
            pc.setType("python")
            pc.setPythonType(value)
        except PETSc.Error as error:
            cause = InputError(f"-{name} {value}: cannot be loaded ({error.__cause__})")
            raise to_raise(comm, cause) from error
        modules = {each.__module__ for each in type(pc.getPythonContext()).__mro__}
        if any(module.startswith("firedrake.") for module in modules - {base.__name__}):
            raise InputError(
                f"-{name} {value}: Firedrake's preconditioners cannot be used; {_LIMIT}. "
                "Your own problem can give a form as its schur_approximation"
            )


def give_empty_dm(pc: PETSc.PC) -> None:
    """Gives a PC an empty DM, so that a class that looks for Firedrake's data cannot crash."""
    pc.setDM(PETSc.DMShell().create(pc.comm))


def set_up_users_class(pc: PETSc.PC) -> None:
    """Sets up a PC of the type python. An error in its class is bad input. Collective."""
    give_empty_dm(pc)
    try:
        pc.setUp()
    except PETSc.Error as error:
        if (cause := error.__cause__) is None or isinstance(cause, PETSc.Error | MemoryError):
            raise
        option = f"-{pc.getOptionsPrefix() or ''}pc_python_type {pc.getPythonType()}"
        refusal = InputError(f"{option}: failed with {type(cause).__name__}: {cause}; {_LIMIT}")
        raise to_raise(pc.comm.tompi4py(), refusal) from cause
