import ast
import configparser

import pytest

from support import ROOT

LAYERS = ["problems", "solvers", "studies"]


def imported_modules(path):
    package = ["threefold", *path.relative_to(ROOT).parent.parts]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, a.name])) for a in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_go_one_way(layer):
    higher = tuple(f"threefold.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    imports = {(p, name) for p in (ROOT / layer).rglob("*.py") for name in imported_modules(p)}
    assert imports
    assert not [(path, name) for path, name in imports if name.startswith(higher)]


def test_shared_code_knows_no_system_and_no_system_another():
    systems = {path.parent.name for path in ROOT.glob("problems/*/formulation.py")}
    assert len(systems) == 5
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        words = {word for name in imported_modules(path) for word in name.split(".")}
        assert words & systems <= {path.parent.name}, path


def test_setup_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    folders = [p.parent for layer in LAYERS for p in (ROOT / layer).rglob("__init__.py")]
    packages = {".".join(["threefold", *folder.relative_to(ROOT).parts]) for folder in folders}
    assert set(setup["options"]["packages"].split()) == packages
