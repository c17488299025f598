"""Narrow loads, moving sources, curved rollers and their warnings are the same on any ranks."""

import pytest

from cases import ring_file
from support import assert_same_steps, results, run_here
from tiny_runs import on_ranks

pytestmark = pytest.mark.full
GROUND = """
problem = "biot"
material = { young = "1 + (y > 0.3)", poisson = 0.2, biot = 1, storage = 1, mobility = 1 }
time = { end = 2, step = 1 }
"""
ROUGH = """
mesh = { box = [[0, 0], [1, 1]], cells = [1, %d] }
initial = { stress = [["-1*(y < 0.2)", 0], [0, -1]] }
source = { fluid = "abs(y - t/3) < 0.01", body_force = [0, "-exp(-1e4*(x - 0.4)^2)"] }
well.w = { at = [0.4, 0.3], rate = "sin(9*t) if t/3 < 0.5 else 0" }
boundary.ymin = { displacement = [0, 0], flux = "t*(x > 0.97)" }
boundary.ymax = { normal_traction = "-1*(abs(x - t/2) < 0.02)", pressure = 0 }
output.probes.p = [0.6, 0.7]
"""
RING = """
mesh = { file = "ring.msh", refine = 2 }
boundary.inner = { displacement = ["-y", "x"], pressure = 1 }
boundary.outer = { normal_displacement = 0 }
output.probes.p = [1.9, 0]
"""


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("ranks", [2, 3])
def test_same_as_on_one_rank(tmp_path, ranks):
    """With two cells, the third rank has none."""
    ring_file(tmp_path / "ring.msh", 1, 20)
    texts = {"tiny": ROUGH % 1, "rough": ROUGH % 5, "ring": RING}
    commands = []
    for name, text in texts.items():
        (case := tmp_path / f"{name}.toml").write_text(GROUND + text)
        assert run_here("solve", case, "--output", tmp_path / f"{name}-one") == 0
        commands.append(["solve", case, "--output", tmp_path / name])
    codes, messages = on_ranks(ranks, *commands)
    assert codes == [0, 0, 0], messages
    for name in texts:
        several, one = results(tmp_path / name), results(tmp_path / f"{name}-one")
        assert_same_steps(several["steps"], one["steps"])
        assert several["warnings"] == one["warnings"] != []
