"""`threefold init`: copies an example case, with its mesh, for a user to run and change."""

import shlex
import tomllib
from pathlib import Path

from threefold.problems.support.errors import InputError, hint, nearest
from threefold.solvers.storage.files import replacing
from threefold.studies.inputs.systems import systems
from threefold.studies.runs.catalogue import example_cases, example_summary

from .once import print_once


def write_example(name: str, folder: Path | None) -> None:
    """Copies an example to `folder`, or to a folder of its own name. Collective."""
    case = _find(name)
    print_once(lambda: _copy(case, folder or Path(name.removesuffix(".toml"))))


def _find(name: str) -> Path:
    """Finds an example by its own name, or by its system's if that has one or prefers one."""
    cases = example_cases()
    if case := cases.get(name.removesuffix(".toml")):
        return case
    by_system: dict[str, list[str]] = {}
    for example, case in cases.items():
        by_system.setdefault(case.parents[1].name.replace("_", "-"), []).append(example)
    if len(own := by_system.get(name, [])) == 1:
        return cases[own[0]]
    if own and (preferred := systems()[name].example):
        return cases[preferred]
    if own:
        raise InputError(f"init: {name} has several examples; choose one of {', '.join(own)}")
    system = None if nearest(name, cases) else nearest(name, by_system)
    raise InputError(
        f"init: no example '{name}'; {hint(by_system[system][0] if system else name, cases)}"
    )


def _files_of(case: Path) -> list[Path]:
    """The case, its mesh, and what goes by the mesh's name, such as an .h5 or a .geo file."""
    mesh = tomllib.loads(case.read_text(encoding="utf-8")).get("mesh", {})
    stems = {Path(mesh[key]).stem for key in ("file", "geometry") if key in mesh}
    beside = sorted(case.parent.iterdir())
    return [case, *(path for path in beside if path.stem in stems and path.suffix != ".toml")]


def _copy(case: Path, folder: Path) -> str:
    """Copies an example's files, overwriting none, and gives the message for the user."""
    contents = {folder / source.name: source.read_bytes() for source in _files_of(case)}
    try:
        for path, content in contents.items():
            present = path.exists() or path.is_symlink()
            if present and not (path.is_file() and path.read_bytes() == content):
                raise InputError(
                    f"{path} exists and differs from the example's; move it, or name another folder"
                )
        folder.mkdir(parents=True, exist_ok=True)
        new = [path for path in contents if not path.exists()]
        for path in new:
            with replacing(path) as draft:
                draft.write_bytes(contents[path])
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the example ({error.strerror})") from error
    lines = [f"wrote {path}" if path in new else f"{path} is already there" for path in contents]
    command = f"threefold solve {shlex.quote(str(folder / case.name))}"
    report = Path("results", case.stem, "report.html")
    advice = f"\nRun it with\n  {command}\nand then open {report}"
    return "\n".join([example_summary(case), *lines, advice])
