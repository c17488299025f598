"""The layers of docs/architecture.md, and that shared code knows no system."""

import ast
import configparser
import re

import pytest

from support import ROOT

SYSTEMS = sorted(path.parent.name for path in ROOT.glob("problems/*/formulation.py"))
# A folder may import those in earlier rows, and no other in its own.
LAYERS = [
    ["problems/support"],
    ["problems/mesh"],
    ["problems/mesh/readers", "problems/fem"],
    ["problems/declaration"],
    ["problems/physics", "problems/variational"],
    [f"problems/{system}" for system in SYSTEMS],
    ["problems"],
    ["solvers/support"],
    ["solvers/algebra", "solvers/options", "solvers/storage"],
    ["solvers/hybrid"],
    ["solvers/linear"],
    ["solvers/nonlinear", "solvers/analysis"],
    ["solvers/driver"],
    ["solvers"],
    ["studies/formulas"],
    ["studies/user_data"],
    ["studies/inputs"],
    ["studies/inputs/physics", "studies/results"],
    ["studies/results/pictures", "studies/results/report"],
    ["studies/runs"],
    ["studies/cli"],
    ["studies/runner", *(f"studies/{system}" for system in SYSTEMS)],
    ["studies"],
    ["studies/runs/benchmark_scripts"],
]
ROW = {folder: row for row, folders in enumerate(LAYERS) for folder in folders}
MODULES = [p for top in ("problems", "solvers", "studies") for p in (ROOT / top).rglob("*.py")]


def folder_of(path):
    return path.parent.relative_to(ROOT).as_posix()


def imported_folders(path):
    package = ["threefold", *path.relative_to(ROOT).parent.parts]
    tree = ast.parse(path.read_text())
    # A study script starts the command through the public name, as a user's would.
    tree.body = [node for node in tree.body if "run_script(__file__)" not in ast.unparse(node)]
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            names = [".".join(filter(None, [*base, node.module, a.name])) for a in node.names]
        for top, *parts in (name.split(".") for name in names):
            if top == "threefold":
                paths = ("/".join(parts[:end]) for end in range(len(parts), 0, -1))
                yield next(each for each in paths if each in ROW)


def test_every_folder_has_a_layer():
    assert len(SYSTEMS) >= 5
    assert set(map(folder_of, MODULES)) == set(ROW)


def test_imports_go_to_earlier_layers():
    imports = {(folder_of(path), other) for path in MODULES for other in imported_folders(path)}
    assert len(imports) > 50
    assert not [(own, other) for own, other in imports if own != other and ROW[other] >= ROW[own]]


def test_only_a_system_imports_its_formulation_and_solvers_know_no_physics():
    for path in MODULES:
        imported = set(imported_folders(path))
        assert {each.rpartition("/")[2] for each in imported} & set(SYSTEMS) <= {path.parent.name}
        if folder_of(path).startswith("solvers"):
            assert "problems/physics" not in imported, path


# The systems, and fields, keys and features that only some of them have.
OF_A_SYSTEM = re.compile(
    r"biot|boussinesq|navier|darcy|stress.diffusion|elasticity"
    r"|\b(wells?(?! posed)|plates?|temperature|concentration|pseudostress|shear_rate"
    r"|velocity|displacement"
    r"|fluid_content|effective_stress|mobility|permeability|leakage|interface_\w+)\b"
)
# The physics, the readers of its keys and the list of benchmarks are shared, but must name them.
MAY_NAME_THEM = [
    "problems/physics/*.py",
    "studies/inputs/physics/*.py",
    "studies/user_data/units.py",  # the darcy is a unit, and temperature a dimension
    "studies/runs/benchmarks.py",
    "studies/runs/benchmark_scripts/*.py",
    *(f"{top}/{system}/*.py" for top in ("problems", "studies") for system in SYSTEMS),
]


def words_in_code(path):
    """Its names and its strings, but not its comments or docstrings, which may give examples."""
    tree = ast.parse(path.read_text())
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield from [node.value] * (id(node) not in docstrings)
        for attribute in ("id", "attr", "arg", "name"):
            if isinstance(word := getattr(node, attribute, None), str):
                yield from (word, word.replace("_", " "))


@pytest.mark.parametrize("top", ["problems", "solvers", "studies"])
def test_shared_code_names_no_system_field_or_feature(top):
    exempt = {path for pattern in MAY_NAME_THEM for path in ROOT.glob(pattern)}
    shared = [path for path in MODULES if path.is_relative_to(ROOT / top) and path not in exempt]
    assert len(shared) > 20
    named = {
        (str(path.relative_to(ROOT)), match[0])
        for path in shared
        for word in words_in_code(path)
        if (match := OF_A_SYSTEM.search(word.lower()))
    }
    assert not named


def test_setup_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    packages = {f"threefold.{folder.replace('/', '.')}" for folder in ROW}
    assert set(setup["options"]["packages"].split()) == packages
