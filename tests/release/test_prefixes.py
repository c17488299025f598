"""An option under a PETSc prefix of release 0.1.0 reaches the same block of unknowns."""

import pytest

from release.outputs import expected
from release.splits import TREES, block_sizes

QUICK = ("biot-study schur", "biot-study iterative")


@pytest.mark.parametrize(
    "tree", [pytest.param(t, marks=() if t in QUICK else pytest.mark.full) for t in TREES]
)
def test_an_option_has_its_effect_under_each_prefix(tmp_path, tree):
    released = expected(f"prefixes-{tree.replace(' ', '-')}")
    assert len(released) > 1
    assert block_sizes(tree, released, tmp_path) == released
