"""Sets up the compiler of Firedrake's kernels, and keeps GCC from compiling them wrongly.

From version 15, GCC's loop vectoriser can step through a table of basis functions twice as fast as
it should. With AVX2, interpolating a Raviart-Thomas field of degree 2 into polynomials is then
silently 80% wrong. Firedrake lowers GCC 15 to -O2 for faults of this kind, but this one is at -O2.
Kernels are about as quick without that vectoriser.
"""

from functools import cache

import firedrake as fd
import petsctools
from pyop2.compilation import LinuxGnuCompiler, MacGNUCompiler, set_default_compiler, sniff_compiler

_NO_LOOP_VECTORISER = "-fno-tree-loop-vectorize"
_FIRST_FAULTY_GCC = 15


def avoid_compiler_faults() -> None:
    """Adds to the flags of all later kernels, a user's own too, if GCC needs it. Collective.

    The flags are part of a kernel's name in the cache, so one compiled without them is not reused.
    """
    compiler = sniff_compiler(_command())
    version = compiler.keywords["version"]
    is_gcc = compiler.func in (LinuxGnuCompiler, MacGNUCompiler)
    if is_gcc and (version is None or version.major >= _FIRST_FAULTY_GCC):
        fd.parameters["pyop2_options"]["cflags"] += f" {_NO_LOOP_VECTORISER}"


@cache
def remember_compiler() -> None:
    """Tells PyOP2 its compiler, which it would otherwise run to ask for each kernel it loads.

    PyOP2 can be told only once, so the command does it, and a user's program keeps the choice.
    """
    set_default_compiler(_command())


def _command() -> str:
    return petsctools.get_petscvariables()["CC"]
