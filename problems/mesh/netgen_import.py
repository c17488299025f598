"""Imports Netgen only when it is needed, since some platforms have no build of it."""

from importlib import import_module
from types import ModuleType

from threefold.problems.support.errors import InputError


def netgen_module(name: str, purpose: str) -> ModuleType:
    """Imports `netgen.<name>`. If that fails, `purpose` starts the message."""
    try:
        return import_module(f"netgen.{name}")
    except (ImportError, OSError) as error:
        raise InputError(
            f"{purpose} needs Netgen (the package netgen-mesher), which cannot be imported here "
            f"({error}); mesh files, boxes and grids work without it"
        ) from error
