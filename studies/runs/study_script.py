"""Loads a script as a study. In a user's own, it tells where an error arose."""

import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI

from threefold.problems.support.errors import InputError
from threefold.problems.support.parallel import from_root
from threefold.problems.support.rank_errors import RankError, to_raise
from threefold.studies.inputs.study import Study, StudyScript, declared

from .catalogue import module_of, study_scripts
from .script_modules import ScriptModules, digest_of


def built_in(name: str) -> Study:
    """The study that the catalogue has under a name."""
    return declared(import_module(module_of(study_scripts()[name])).STUDY)


def load_study(script: Path) -> Study:
    """Runs a user's script, and gives the study that it assigns to STUDY. Collective."""
    source, located = from_root(MPI.COMM_WORLD, script.read_bytes), _Located(script)
    module = sys.modules["threefold_script"] = ModuleType("threefold_script")
    module.__file__ = str(script)
    # As for any script, the modules beside it can be imported.
    sys.path.insert(0, str(script.resolve().parent))
    located(lambda: exec(compile(source, script, "exec", dont_inherit=True), vars(module)))()
    own = getattr(module, "STUDY", None)
    if not isinstance(own, StudyScript):
        raise InputError(f"{script}: needs STUDY = ConvergenceStudy(mesh=..., problem=...)")
    modules = ScriptModules(script.resolve().parent)
    modules.digests()  # of the files as they were imported

    def of_the_script(study: Study) -> Study:
        special = study.specialised
        return replace(
            study,
            mesh=located(study.mesh),
            pose=located(study.pose),
            remark=located(study.remark),
            specialised=(lambda variant: of_the_script(special(variant))) if special else None,
            script=digest_of(source),
            modules=modules.digests,
        )

    return of_the_script(located(declared)(own))


class _Located:
    """Wraps a function so that its errors become bad input, at the script's own line."""

    def __init__(self, script: Path) -> None:
        self._script = script

    def __call__(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except (RankError, MemoryError):
                raise
            except Exception as error:
                raise to_raise(MPI.COMM_WORLD, InputError(self._message(error))) from error

        return call

    def _message(self, error: Exception) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self._script)]
        place = f"{self._script}, line {lines[-1]}" if lines else self._script
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return f"{place}: {kind}{error}".partition("\n")[0]
