import logging
import shutil
import sys
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the tests marked full")


def pytest_configure(config):
    # PETSc would take pytest's flags for its own options.
    del sys.argv[1:]


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        config.hook.pytest_deselected(items=[item for item in items if "full" in item.keywords])
        items[:] = [item for item in items if "full" not in item.keywords]


@pytest.fixture
def column(tmp_path):
    """Terzaghi's case file, in a folder of its own."""
    return Path(shutil.copy(Path(__file__).parent / "data" / "column.toml", tmp_path))


@pytest.fixture(autouse=True)
def _log_as_a_library():
    """A command that ran in this process has kept its messages from pytest's `caplog`."""
    log = logging.getLogger("threefold")
    log.handlers, log.propagate = [], True


@pytest.fixture
def no_pictures(monkeypatch):
    from tiny_runs import skip_pictures

    skip_pictures(monkeypatch.setattr)
