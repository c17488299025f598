"""A case that is stopped, changed as far as it may be, and resumed, against an unbroken run."""

import pytest

from support import results, run_here
from tiny_runs import EXAMPLES, assert_same_run, on_ranks, tiny

full, pytestmark = pytest.mark.full, pytest.mark.usefixtures("no_pictures")
ONE_STEP = ("--restart", "--max-time", 0)
STEPPED = ["terzaghi", "mandel", "well", "footing", "cook"]


def assert_resumes(folder, words):
    assert run_here(*words, "--output", folder / "out", "--restart") == 0
    assert run_here(*words, "--output", folder / "unbroken") == 0
    assert_same_run(folder / "out", folder / "unbroken")


@full
@pytest.mark.parametrize("example", STEPPED)
def test_each_step_on_another_number_of_ranks(tmp_path, example):
    words = (*tiny(example), "--output", tmp_path / "out", *ONE_STEP)
    assert run_here(*words) == 3
    codes, messages = on_ranks(2, words)
    assert codes == [3], messages
    assert_resumes(tmp_path, tiny(example))


@full
@pytest.mark.parametrize("example", [name for name in EXAMPLES if name not in STEPPED])
def test_steady_case_is_done_once(tmp_path, capsys, example):
    words = (*tiny(example), "--output", tmp_path, "--restart")
    assert on_ranks(2, words)[0] == [0]
    before = results(tmp_path)
    assert run_here(*words) == 0
    assert "already reached the end" in capsys.readouterr().err
    assert run_here(*words, "--set", "mesh.refine=1") == 2
    assert "mesh.refine was 0 and is now 1" in capsys.readouterr().err
    assert results(tmp_path) == before


def load(*rows, interpolation="linear"):
    table = f"{{table = {[list(row) for row in rows]}, interpolation = '{interpolation}'}}"
    return f"boundary.ymax.normal_traction={table}"


@pytest.mark.parametrize(
    ("example", "first", "then"),
    [
        (
            "terzaghi",
            ["time.end=0.15", load((0, 0), (0.15, -1e4))],
            [load((0, 0), (0.15, -1e4), (0.3, 0))],
        ),
        ("cook", ["adapt.tolerance=0.3"], []),
        *(
            pytest.param(*row, marks=full)
            for row in [
                (
                    "terzaghi",
                    ["time.end=0.15", load((0, -1e4), interpolation="step")],
                    [load((0, -1e4), (0.15, 0), interpolation="step")],
                ),
                ("terzaghi", ["time.end=0.15", load((0, 0), (1, -1))], [load((0, 0), (2, -2))]),
                ("terzaghi", ["time.end=0.25"], []),
                ("mandel", ["time.steps=[[10, 5]]"], []),
                ("mandel", ["time.steps=[[5, 5]]"], []),
                ("mandel", ["time.steps=[[10, 5], [20, 20]]"], []),
                ("well", ["time.end=864000"], []),
                ("cook", ["adapt.max_dofs=200"], []),
            ]
        ),
    ],
)
def test_finished_case_is_taken_further(tmp_path, example, first, then):
    assert run_here(*tiny(example, *first), "--output", tmp_path / "out") == 0
    taken = len(results(tmp_path / "out")["steps"])
    assert_resumes(tmp_path, tiny(example, *then))
    assert len(results(tmp_path / "out")["steps"]) > taken


@pytest.mark.parametrize(
    ("example", "first", "then"),
    [
        ("terzaghi", [], ["time.end=0.09"]),
        pytest.param("cook", ["adapt.tolerance=1e-3"], ["adapt.tolerance=10"], marks=full),
    ],
)
def test_stopped_case_whose_end_is_brought_forward_is_left_alone(tmp_path, example, first, then):
    assert run_here(*tiny(example, *first), "--output", tmp_path, *ONE_STEP) == 3
    before = results(tmp_path)
    assert run_here(*tiny(example, *then), "--output", tmp_path, "--restart") == 0
    assert results(tmp_path) == before


def test_the_past_may_not_change(tmp_path, capsys):
    ramp, place = load((0, 0), (1, -1e4)), "boundary.lid.where='y > 9.9'"
    words = (*tiny("terzaghi", ramp, place), "--output", tmp_path, *ONE_STEP)
    assert run_here(*words) == 3
    for change, name in [
        (load((0, 0), (1, -2e4)), "normal_traction"),
        ("boundary.lid.where='y < 0.1'", "lid.where"),
        ("region.new.where='y < 5'", "new.where"),
        ("initial.pressure=1", "initial.pressure"),
        ("discretization.degree=0", "degree"),
    ]:
        assert run_here(*words, "--set", change) == 2
        assert name in capsys.readouterr().err
    assert len(results(tmp_path)["steps"]) == 1
