"""The command line's grammar. It imports nothing slow."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from threefold.problems.support.errors import InputError, hint, nearest
from threefold.solvers.support.names import SOLVERS
from threefold.studies.inputs import sweep
from threefold.studies.runs.benchmarks import BENCHMARKS
from threefold.studies.runs.catalogue import example_cases, study_scripts
from threefold.studies.runs.version import __version__

_HIGHEST_DEGREE, _MOST_LEVELS = 8, 200
_REFINEMENTS = ("space", "time", "both")
_PETSC_OPTION = re.compile(r"-(?!h$)[A-Za-z]")
_PETSC_HELP = "Anything with a single dash, such as -ksp_monitor, is an option for PETSc."


class _Parser(argparse.ArgumentParser):
    """A parser that raises InputError, and lists its flags so that one can be suggested."""

    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, **settings)

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        self.flags += [name for name in names if name.startswith("--")]
        return super().add_argument(*names, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Parses the command's arguments. The result's `petsc` has those that are for PETSc."""
    own, petsc = _separate(words)
    parser, commands = _parsers()
    if own and not own[0].startswith("-") and own[0] not in commands:
        raise InputError(f"no command '{own[0]}'; {hint(own[0], commands)}")
    if not own:
        parser.print_help()
        raise SystemExit(0)
    arguments, unknown = parser.parse_known_args(own)
    if unknown:
        match = nearest(unknown[0].partition("=")[0], commands[arguments.command].flags)
        advice = f"did you mean {match}?" if match else f"see threefold {arguments.command} --help"
        raise InputError(f"{unknown[0]}: not an argument of '{arguments.command}'; {advice}")
    if petsc and arguments.command not in ("study", "solve", "fit"):
        raise InputError(f"{petsc[0]}: '{arguments.command}' takes no PETSc options")
    if arguments.command == "fit" and arguments.sweep:
        raise InputError("--sweep: a fit cannot be swept; run one for each value, with --set")
    arguments.petsc, arguments.swept_options = petsc, {}
    if arguments.command == "study":
        arguments.script = Path(arguments.name) if arguments.name.endswith(".py") else None
        arguments.name = arguments.script.stem if arguments.script else arguments.name
    return arguments


def _separate(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Splits the arguments into ours and PETSc's, whose options have a single dash."""
    own: list[str] = []
    petsc: list[str] = []
    for previous, word in zip(["", *words], words, strict=False):
        if previous == "--sweep" and own[-1] == previous and _PETSC_OPTION.match(word):
            own[-1] += f"={word}"  # argparse would take the option that is swept for a flag
            continue
        is_value = _PETSC_OPTION.match(previous) and petsc[-1:] == [previous]
        is_value = is_value and not word.startswith("--") and word != "-h"
        (petsc if _PETSC_OPTION.match(word) or is_value else own).append(word)
        if previous == "-options_file" and not Path(word).is_file():
            raise InputError(f"-options_file {word}: no such file")
    if petsc[-1:] == ["-options_file"]:
        raise InputError("-options_file needs the name of a file")
    return own, petsc


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    """Builds the main parser, and that of each command by its name."""
    parser = _Parser(prog="threefold", description="Mixed finite elements on Firedrake and PETSc.")
    parser.add_argument("--version", action="version", version=f"threefold {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, parser_class=_Parser)
    commands: dict[str, _Parser] = {}

    def command(name: str, purpose: str, epilog: str | None = _PETSC_HELP) -> _Parser:
        commands[name] = subparsers.add_parser(
            name, help=purpose, description=purpose, epilog=epilog
        )
        return commands[name]

    command("list", "list the studies", epilog=None)

    study = command("study", "run a convergence study, from a paper or your own")
    study.add_argument("name", type=_study, help="see threefold list; or your own SCRIPT.py")
    study.add_argument(
        "--degree", type=_integer(0, _HIGHEST_DEGREE), metavar="K", help="the paper's k"
    )
    study.add_argument(
        "--levels", type=_integer(1, _MOST_LEVELS), metavar="L", help="meshes, or adaptive cycles"
    )
    study.add_argument("--cells", type=_cell_counts, metavar="N,N,...", help="cells per side")
    study.add_argument(
        "--element",
        type=str.lower,
        metavar="peers|afw|cgg",
        help="the solid's element, if there is a choice",
    )
    study.add_argument("--adaptive", action="store_true", help="refine where the estimator says")
    study.add_argument(
        "--refine",
        type=_one_of(_REFINEMENTS),
        default=_REFINEMENTS[0],
        metavar="|".join(_REFINEMENTS),
        help="in a study in time, halve the cells, the step or both",
    )
    study.add_argument(
        "--as-published", action="store_true", help="use conventions fitted to the paper's tables"
    )
    study.add_argument(
        "--recovered", action="store_true", help="also measure the locally recovered fields"
    )
    study.add_argument("--inf-sup", action="store_true", help="give the discrete inf-sup constants")
    _add_common(study)

    solve = command("solve", "solve the problem in a case file")
    solve.add_argument("case", type=Path, metavar="CASE.toml")
    solve.add_argument(
        "--safety", action="store_true", help="then reduce the strength until the body fails"
    )
    _add_common(solve)

    fit = command("fit", "fit some of a case's values to its measurements")
    fit.add_argument("case", type=Path, metavar="CASE.toml")
    fit.add_argument(
        "--vary",
        type=sweep.key_parts,
        nargs="+",
        action="extend",
        required=True,
        metavar="KEY",
        help="the keys to fit, such as material.young",
    )
    _add_common(fit)

    init = command("init", "write a commented case that runs as it is", epilog=None)
    init.add_argument("example", type=str.lower, metavar="EXAMPLE", help=", ".join(example_cases()))
    init.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="where to (./EXAMPLE)")
    init.add_argument("--debug", action="store_true", help="show tracebacks")

    mesh = command("mesh", "show a mesh's size, quality, regions and boundaries", epilog=None)
    mesh.add_argument("file", type=Path, metavar="FILE", help="a mesh, or a STEP drawing")
    mesh.add_argument("--size", type=_length, metavar="H", help="the edges' length, for a drawing")
    mesh.add_argument(
        "--boundaries",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="files of boundary facets, as in a case's mesh.boundaries",
    )
    mesh.add_argument("--debug", action="store_true", help="show tracebacks")

    bench = command("bench", "time the solvers side by side", epilog=None)
    bench.add_argument(
        "name", nargs="?", type=_one_of(list(BENCHMARKS)), help=", ".join(BENCHMARKS)
    )
    bench.add_argument(
        "--repeat", type=_integer(1), default=1, metavar="N", help="keep the best of N"
    )
    bench.add_argument("--output", type=Path, metavar="DIR", help="the folder (results/bench)")
    bench.add_argument("--debug", action="store_true", help="show tracebacks")
    return parser, commands


def _add_common(parser: _Parser) -> None:
    """Adds the flags that `study`, `solve` and `fit` share."""
    add = parser.add_argument
    add("--solver", type=_one_of(SOLVERS), default="auto", metavar="|".join(SOLVERS))
    add("--nonlinear", type=_one_of(("newton", "picard")), metavar="newton|picard")
    add(
        "--set",
        type=sweep.assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a study's parameter, or any key of a case",
    )
    add(
        "--sweep",
        type=sweep.parse,
        action="append",
        default=[],
        metavar="KEY=A,B,...",
        help="run each value of a key or a PETSc option, and each combination, in a subfolder",
    )
    add("--output", type=Path, metavar="DIR", help="the folder for results (results/NAME)")
    add("--restart", action="store_true", help="go on from the folder's checkpoint")
    add("--max-time", type=_seconds, metavar="SECONDS", help="save and stop after this long")
    add("--show-options", action="store_true", help="print the PETSc options in effect")
    add("--debug", action="store_true", help="show tracebacks")


def _one_of(choices: Sequence[str]) -> Callable[[str], str]:
    """Makes a converter that takes one of some words, in any capitals."""

    def convert(word: str) -> str:
        if word.lower() not in choices:
            raise argparse.ArgumentTypeError(f"{word[:80]!r} is unknown; {hint(word, choices)}")
        return word.lower()

    return convert


def _study(word: str) -> str:
    """Checks a study's name, or the path of a script. A built-in script gives its name."""
    scripts = study_scripts()
    if not word.endswith(".py"):
        return _one_of(list(scripts))(word)
    if not Path(word).is_file():
        raise argparse.ArgumentTypeError(f"{word}: no such file")
    return next((name for name, script in scripts.items() if script.samefile(word)), word)


def _integer(least: int, most: float = math.inf) -> Callable[[str], int]:
    """Makes a converter that takes a whole number within these bounds."""

    def convert(word: str) -> int:
        if not re.fullmatch(r"\s*[0-9]{1,9}\s*", word) or int(word) < least:
            raise argparse.ArgumentTypeError(f"'{word}' is not a whole number of at least {least}")
        if int(word) > most:
            raise argparse.ArgumentTypeError(f"may be at most {most}, not {int(word)}")
        return int(word)

    return convert


def _cell_counts(word: str) -> list[int]:
    counts = [_integer(1)(part) for part in word.split(",")]
    if len(set(counts)) < len(counts):
        raise argparse.ArgumentTypeError(f"'{word}' has a mesh twice")
    return counts


def _length(word: str) -> float:
    try:
        if 0 < (length := float(word)) < math.inf:
            return length
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{word}' is not a positive length")


def _seconds(word: str) -> float:
    try:
        seconds = float(word)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise argparse.ArgumentTypeError(f"'{word}' is not a number of seconds")
    return seconds
