"""Case files as people save and type them, and their limits."""

import re
import resource

import pytest

from support import ROOT, run_here, threefold
from threefold.problems.support.errors import InputError
from threefold.studies.cli import arguments
from threefold.studies.inputs import case_file, sweep
from threefold.studies.runs.python_case import Case

TEXT = (ROOT / "studies" / "biot" / "cases" / "terzaghi.toml").read_text()


def understood(path, content, *assignments):
    """Every value, as the problem has read it."""
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    changes = dict(word.partition("=")[::2] for word in assignments)
    changes = {key: sweep.assignment(f"key={text}")[1] for key, text in changes.items()}
    return Case(path, set=changes)._simulation._case.resolved


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return understood(tmp_path_factory.mktemp("clean") / "case.toml", TEXT)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my case (é).TOML"


VARIANTS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "CRLF": TEXT.replace("\n", " \r\n") + "\x1a",
    "CR": TEXT.replace("\n", "\r"),
    "comment in other scripts": f"# 彬柏 Зава ✅\n{TEXT}".rstrip(),
    "capital keys": re.sub(r"(?m)^(?!load)\[?\w+", lambda key: key[0].upper(), TEXT),
    "capital choices": TEXT.replace('"biot"', '" Biot"').replace("step =", 'scheme="BDF2"\nstep ='),
    "quoted numbers": re.sub(r"(?<=[ \[])\d[\d.e-]*(?=[],\s])", r'"\g<0>"', TEXT),
    "printed minus": TEXT.replace('"-load"', '"\N{MINUS SIGN}load"'),
    "whole numbers with a point": TEXT.replace("[1, 40]", "[1.0, 4e1]"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_gives_the_clean_case(path, clean, name):
    assert understood(path, VARIANTS[name]) == clean


def test_constant_may_be_the_micro_sign(path):
    text = TEXT.replace("load = 1e4", 'load = 1e4\n"\N{MICRO SIGN}" = 2e-3')
    values = understood(path, text, "material.viscosity=2*\N{MICRO SIGN}")
    assert values["material"]["viscosity"] == 4e-3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.25", "0,25", "line 15, .* write decimals with a point"),
        ("0.25", '"0,25"', "material.poisson: .* write decimals with a point"),
        ("load = 1e4", 'load = "10,000"', "constants.load: .* no thousands separators"),
        ("0.25", ".25", "a digit on each side"),
        ("1e10", "10 GPa", "numbers with units need quotes"),
        ('"-load"', "-load", "need quotes"),
        ('"biot"', "“biot”", "retype its left double quotation mark"),
        ("problem = ", "problem =\xa0", "retype its no-break space"),
        ("[time]", "[initial]\nequilibrium = True\n[time]", "in lower case"),
        ("[mesh]", '[mesh]\nfile = "C:\\Users\\a.msh"', "path with /"),
        ("# Terzaghi", "```toml\n#", "delete this line"),
        ("[time]", "[TIME]\n[time]", "given twice"),
        ('"biot"', '"biot."', "did you mean 'biot'"),
        ('"biot"', '"bi\\not"', r"'bi\\not' is unknown"),
        ("base =", '"a\\u0000" =', "control character"),
        ("-load", "-Load", "did you mean 'load'"),
        pytest.param(TEXT, "", "is empty", id="empty"),
        ("-load", "-load*(1 if t < 1 else 1/0)", "finite number.* at time"),
    ],
)
def test_doubtful_variant_is_refused_in_one_line(path, old, new, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        understood(path, TEXT.replace(old, new))
    assert str(refusal.value).startswith(str(path)) and str(refusal.value).isprintable()


def test_older_encoding_is_refused_by_line(path):
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        understood(path, f"\n# at 20 °C\n{TEXT}".encode("cp1252"))


def test_every_row_of_a_table_is_checked(path):
    rows = [[row / 100, -1 if row == 503 else 1e-13] for row in range(1000)]
    with pytest.raises(InputError, match=r"must be positive, but is -1 at time 5\.03"):
        understood(path, TEXT, f"material.permeability={{table={rows}}}")


def test_set_finds_the_files_names_whatever_its_capitals(path):
    text = f'{TEXT}[region.Clay]\nwhere = "y < 5"\nyoung = 1e9\n'
    words = ["CONSTANTS.LOAD=7", "Region.clay.Young=2e9", "boundary.YMAX.pressure=3"]
    values = understood(path, text, *words)
    assert values["region"] == {"Clay": {"where": "y < 5", "young": 2e9}}
    assert values["boundary"]["ymax"] == {"normal_traction": -7, "pressure": 3}


def test_set_adds_a_constant_only_if_it_is_used(path):
    values = understood(path, TEXT, "constants.Load=5", "boundary.ymax.pressure=Load")
    assert values["constants"] == {"load": 1e4, "Load": 5}
    with pytest.raises(InputError, match=r"constants\.laod: .* did you mean 'load'"):
        understood(path, TEXT, "constants.laod=5")


def test_capitals_on_the_command_line(capsys):
    parsed = arguments.parse(["study", "Biot-Square", "--solver", "LU", "--element", "AFW"])
    assert (parsed.name, parsed.solver, parsed.element) == ("biot-square", "lu", "afw")
    assert run_here("study", "biot-square", "--set", "SHEAR=-1") == 2
    assert "shear: must be positive" in capsys.readouterr().err
    with pytest.raises(InputError, match="given twice"):
        sweep.combinations([sweep.parse("time.end=1,2"), sweep.parse("TIME.End=3")])
    case = case_file.case_of({"PETSc": {"KSP_RTOL": 0.5, "pc_hypre_boomeramg_P_max": 2}}, "")
    assert list(case_file.read_petsc_options(case)) == ["ksp_rtol", "pc_hypre_boomeramg_P_max"]


def test_assignment_is_one_value_of_one_key():
    assert sweep.assignment('boundary."x=0".where=x == 0') == (
        ("boundary", "x=0", "where"),
        "x == 0",
    )
    assert sweep.assignment("a=1\nb=2") == (("a",), "1\nb=2")


def many(line, count):
    return TEXT + "".join(line.replace("N", str(number)) for number in range(count))


# Each is made when it is wanted, since some are large.
EXCESSES = {
    "at most 10 MB": lambda: TEXT + "#" * 10_000_000,
    "nest at most 12 deep": lambda: TEXT.replace("1e10", "[" * 100_000),
    "tables may nest": lambda: TEXT + "a." * 1_000_000 + "a = 1",
    "too large": lambda: TEXT.replace("1e10", "0x" + "f" * 100_000),
    "at most 200 characters": lambda: TEXT.replace("base =", "b" * 1_000_000 + " ="),
    "at most 10,000 characters": lambda: TEXT.replace("-load", "1+" * 1_000_000),
    "region: may have at most 10,000": lambda: many("[region.rN]\n", 10_001),
    "boundary: may have at most 10,000": lambda: many("[boundary.bN]\n", 10_001),
    "probes: may have at most 10,000": lambda: many("probes.pN=1\n", 10_001).replace(
        "probes ", "#"
    ),
    "lines: may have at most 1,000": lambda: many("lines.lN=1\n", 1_001).replace("lines ", "#"),
    "times: a list may have at most 250,000": lambda: TEXT.replace("[0.09,", "[" + "1," * 250_000),
    "at most 2,000 operations": lambda: TEXT + '[source]\nfluid = "' + "sin(x)+" * 1100 + '0"',
    "cells; the limit is 20,000,000": lambda: TEXT.replace("[1, 40]", "[1e6, 1e6]"),
    "sides must lie between": lambda: TEXT.replace("[1, 10]", "[1, 1e-320]"),
    "in size": lambda: TEXT.replace("[0.5, 5]", "[0.5, 1e300]"),
    "refine: halving": lambda: TEXT.replace("[mesh]", "[mesh]\nrefine = 1e9"),
    "steps; the limit is 10,000,000": lambda: TEXT.replace("step = 0.09", "step = 1e-300"),
    "degree: may be at most 4": lambda: TEXT + "[discretization]\ndegree = 1000",
}


@pytest.mark.parametrize("cause", EXCESSES)
def test_excess_is_refused_briefly(path, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        understood(path, EXCESSES[cause]())
    assert len(str(refusal.value)) < len(str(path)) + 200


@pytest.mark.full
@pytest.mark.parametrize("cause", EXCESSES)
def test_excess_is_refused_under_a_cap_on_memory_and_time(path, cause):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    path.write_text(EXCESSES[cause]())
    assert cause in threefold("solve", path, code=2, cwd=path.parent, preexec_fn=cap).stderr


@pytest.mark.parametrize("flag", ["--degree", "--levels"])
def test_excess_in_a_study_is_refused(capsys, flag):
    assert run_here("study", "biot-square", flag, 999) == 2
    assert "may be at most" in capsys.readouterr().err
