import logging
import os
import shutil
import sys
from pathlib import Path

import pytest

# The full set in parts, each by the paths of its tests. A test is in the first that has it.
# None is named as a folder of the checkout is, or pytest would look for its tests there.
SHARDS = {
    "forms": ["problems"],
    "solving": ["solvers"],
    "release": ["release"],
    "cases": ["studies/formulas", "studies/inputs", "studies/biot"],
    "ranks": ["studies/runs/test_parallel.py", "studies/runs/test_restart.py"],
    "endurance": ["studies/runs/test_long_runs.py", "studies/runs/test_kills.py"],
    "runs": ["studies/runs"],
    "rest": [""],
}


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the tests marked full")
    parser.addoption("--shard", choices=SHARDS, help="run one part of the full set")


def pytest_xdist_auto_num_workers(config):
    """One file runs in this process, where it can be debugged. Anything more uses every core."""
    return 0 if len(config.args) == 1 and ".py" in config.args[0] else None


def pytest_configure(config):
    # PETSc would take pytest's flags for its own options.
    del sys.argv[1:]
    # A rank that waits for another to compile would otherwise keep a core from the other tests.
    os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")


def pytest_collection_modifyitems(config, items):
    def is_wanted(item):
        if shard := config.getoption("--shard"):
            return _shard_of(item.path) == shard
        return config.getoption("--full") or not item.get_closest_marker("full")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


def _shard_of(path):
    tests = Path(__file__).parent
    return next(
        name for name, own in SHARDS.items() if any(path.is_relative_to(tests / p) for p in own)
    )


@pytest.fixture
def column(tmp_path):
    """Terzaghi's case file, in a folder of its own."""
    return Path(shutil.copy(Path(__file__).parent / "data" / "column.toml", tmp_path))


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    from browser import PROGRAM, Browser

    if not PROGRAM:
        pytest.skip("neither chromium nor google-chrome is on PATH")
    opened = Browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


@pytest.fixture(autouse=True)
def _log_as_a_library():
    """A command that ran in this process has kept its messages from pytest's `caplog`."""
    log = logging.getLogger("threefold")
    log.handlers, log.propagate = [], True


@pytest.fixture
def no_pictures(monkeypatch):
    from tiny_runs import skip_pictures

    skip_pictures(monkeypatch.setattr)
