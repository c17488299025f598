"""Points, free bodies and refusals, whose cells and facets lie on different ranks."""

import json

import numpy as np
import pytest

from cases import ring_file
from support import ROOT, results, threefold
from tiny_runs import on_ranks

pytestmark = [pytest.mark.full, pytest.mark.parametrize("ranks", [1, 2, 3])]
COLUMN = ("solve", ROOT / "tests/data/column.toml", "--set=time.end=0.09")
WALLS = "xmin={normal_displacement=0}, xmax={normal_displacement=0}, ymin={normal_displacement=0}"


def changed(folder, *settings):
    return (*COLUMN, *(f"--set={each}" for each in settings), "--output", folder)


def test_wells_on_every_vertex_inject_their_rates_once(tmp_path, ranks):
    """Without storage or coupling, all of it leaves at once."""
    wells = [f"well.w{k}={{at=[{k % 2}, {k // 2 / 2}], rate={k + 1}e-6}}" for k in range(42)]
    words = changed(tmp_path, "material.biot=0", "material.storage=0", *wells)
    codes, messages = on_ranks(ranks, words)
    assert codes == [0], messages
    (step,) = results(tmp_path)["steps"]
    assert step["boundaries"]["ymax"]["flux"] == pytest.approx(21 * 43e-6, rel=1e-8, abs=0)


def test_probe_on_a_curved_wall_is_kept_and_one_beyond_it_is_refused(tmp_path, ranks):
    """The ring is given a uniform strain. Its true rim lies outside its straight cells."""
    ring = ring_file(tmp_path / "ring.msh", 3, 24)["file"]
    rim = 2 * np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(0.1, 6.2, 0.5)])
    held = "{displacement=['1e-3*x', '1e-3*y'], pressure=0}"

    def probing(points):
        probes = ", ".join(f"p{k}={point}" for k, point in enumerate(points.tolist()))
        return changed(
            tmp_path / "out",
            f"mesh={{file={json.dumps(ring)}}}",
            f"boundary={{inner={held}, outer={held}}}",
            "material.biot=0",
            f"output.probes={{{probes}}}",
        )

    codes, messages = on_ranks(ranks, probing(rim), probing(np.array([rim[0], 1.1 * rim[1]])))
    assert codes == [0, 2], messages
    assert messages.count("probes.p1") == messages.count("is outside the mesh") == 1
    probes = results(tmp_path / "out")["steps"][0]["probes"].values()
    assert [probe["displacement"] for probe in probes] == pytest.approx(1e-3 * rim, abs=1e-10)


def test_free_modes_are_settled_or_refused_once(tmp_path, ranks):
    def pulled(force):
        ends = f"ymin={{normal_traction={force}}}, ymax={{normal_traction=1e6, pressure=0}}"
        return changed(tmp_path / "free", f"boundary={{{ends}}}", "material.biot=0")

    def pressed(flux):
        piston = f"ymax={{normal_displacement='-1e-6*t', flux={flux}}}"
        return changed(tmp_path / "sealed", f"boundary={{{WALLS}, {piston}}}", "material.storage=0")

    codes, messages = on_ranks(ranks, pulled(1e6), pulled(2e6), pressed(6e-7), pressed(0))
    assert codes == [0, 2, 0, 2], messages
    assert messages.count("the loads do not balance") == messages.count("net flux out") == 1
    # In plane strain, about the middle, with a strain of (1 - nu^2) stress / E.
    top = results(tmp_path / "free")["steps"][0]["probes"]["top"]["displacement"]
    assert top == pytest.approx([0, 5 * (1 - 0.25**2) * 1e-4], abs=1e-10)


def test_mumps_gets_more_workspace(tmp_path, ranks):
    study = ("study", "biot-square", "--cells", 18, "--degree", 1, "--solver", "lu")
    done = threefold(*study, "--output", tmp_path, "-mat_mumps_icntl_14", -95, ranks=ranks)
    assert "MUMPS ran out of workspace" in done.stderr
