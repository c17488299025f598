"""Finds the studies and the example cases without importing them, so that listing is instant."""

import ast
from pathlib import Path

_STUDIES = Path(__file__).parents[1]


def study_scripts() -> dict[str, Path]:
    """Returns each study's script by its name. A script is a study if it defines STUDY."""
    return {
        study_name(script): script
        for script in sorted(_STUDIES.glob("*/*.py"))
        if "\nSTUDY = " in script.read_text(encoding="utf-8")
    }


def study_name(script: Path) -> str:
    return f"{script.parent.name}-{script.stem}".replace("_", "-")


def module_of(script: Path) -> str:
    return f"threefold.studies.{script.parent.name}.{script.stem}"


def summary(script: Path) -> str:
    """Returns the first line of a script's docstring."""
    docstring = ast.get_docstring(ast.parse(script.read_text(encoding="utf-8"))) or ""
    return docstring.partition("\n")[0]


def example_cases() -> dict[str, Path]:
    """Returns each example by its name: a commented case file, whose first line says what it is."""
    return {case.stem: case for case in sorted(_STUDIES.glob("*/cases/*.toml"))}


def example_summary(case: Path) -> str:
    return case.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
