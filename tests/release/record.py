"""Writes what the tests in this folder expect. Only release 0.1.0 itself may run it:

    PYTHONPATH=tests RELEASE/run python tests/release/record.py

RELEASE is a checkout of commit 9e9a0cb. Files that exist are left alone, since they never change.
"""

import gzip
import json
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import firedrake as fd

from release.outputs import described, results
from release.runs import DATA, RUNS, STOPPED_AFTER, command
from release.splits import TREES, block_sizes
from threefold.solvers import load_checkpoint

# Names of files to write. They are read first, since the command changes sys.argv.
WANTED = sys.argv[1:]


def record_run(name, folder):
    assert command(*RUNS[name], "--output", folder) == 0
    return described(folder)


def record_checkpoint(name, folder):
    for _ in range(STOPPED_AFTER[name]):
        assert command(*RUNS[name], "--output", folder, "--restart", "--max-time", 0) == 3
    packed = gzip.compress((folder / "checkpoint.h5").read_bytes(), mtime=0)
    (DATA / "checkpoints" / f"{name}.h5.gz").write_bytes(packed)
    return {field: fd.norm(function) for field, function in load_checkpoint(folder).items()}


def record_prefixes(tree, folder):
    """Every solver in a tree has its pc_type among the options in effect."""
    assert command(*TREES[tree], "--output", folder / "plain") == 0
    options = results(folder / "plain")["petsc_options"]
    prefixes = [found[1] for name in options if (found := re.fullmatch("(.*)pc_type", name))]
    return {prefix: size for prefix, size in block_sizes(tree, prefixes, folder).items() if size}


def write(file, record, name):
    path = DATA / "expected" / f"{file}.json"
    if not path.exists() and (not WANTED or file in WANTED):
        with TemporaryDirectory() as folder:
            path.write_text(json.dumps(record(name, Path(folder))) + "\n")


if __name__ == "__main__":
    for name in RUNS:
        write(name, record_run, name)
    for name in STOPPED_AFTER:
        write(f"checkpoint-{name}", record_checkpoint, name)
    for tree in TREES:
        write(f"prefixes-{tree.replace(' ', '-')}", record_prefixes, tree)
