import csv
import shlex
import subprocess
import sys
from math import log
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from support import ROOT, command, results, run_here, threefold

SMALL = ("study", "biot-square", "--levels", 2)


def test_table_and_files(tmp_path, capsys):
    assert run_here(*SMALL, "--output", tmp_path) == 0
    shown, written = capsys.readouterr(), results(tmp_path)
    first, second = written["rows"]
    assert written["complete"]
    assert (written["study"], written["degree"], written["solver"]) == ("biot-square", 0, "direct")
    assert first["rates"]["flux"] is None
    assert second["rates"]["flux"] == pytest.approx(
        log(first["errors"]["flux"] / second["errors"]["flux"]) / log(6 / 4)
    )
    for text in (shown.out, (tmp_path / "table.tex").read_text()):
        assert f"{first['errors']['flux']:.3e}" in text
        assert "4.11e+00" in text  # Table 6.1
    assert "2/2" in shown.err
    assert "auto picks direct" in shown.err
    assert r"$\varphi$" in (tmp_path / "table.tex").read_text()
    with (tmp_path / "table.csv").open() as table:
        assert [float(row["errors.stress"]) for row in csv.DictReader(table)] == [
            row["errors"]["stress"] for row in written["rows"]
        ]
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")

    finest = list(ElementTree.parse(tmp_path / "solution.pvd").iter("DataSet"))[-1]
    mesh = meshio.read(tmp_path / finest.get("file"))
    x, y, _ = mesh.points.T
    # Darcy's flux runs down the pressure gradient.
    darcy = -np.exp(x * y) * np.pi * np.cos(np.pi * x) * np.sin(np.pi * y)
    assert np.corrcoef(mesh.point_data["flux"][:, 0], darcy)[0, 1] > 0.9


def test_set_changes_the_problem_and_drops_the_comparison(tmp_path):
    settings = ("--set", "lame=4", "--set", "mobility=1e-3")
    assert run_here("study", "biot-square", "--cells", "8,16", *settings, "--output", tmp_path) == 0
    written = results(tmp_path)
    assert written["parameters"]["mobility"] == 1e-3
    assert written["rows"][1]["errors"]["flux"] < 1e-2
    assert min(written["rows"][1]["rates"].values()) > 0.9
    assert "published" not in written["rows"][0]


@pytest.mark.full
def test_locking_compares_both_elements(tmp_path, capsys):
    assert run_here("study", "biot-locking", "--levels", 1, "--output", tmp_path) == 0
    rows = results(tmp_path)["rows"]
    assert len({(row["element"], str(row["parameters"])) for row in rows}) == len(rows) == 10


def test_earlier_run_is_set_aside_and_other_files_stay(tmp_path):
    folder = tmp_path / "out"
    run_here(*SMALL, "--output", folder)
    (folder / "meshes").mkdir()
    for name in ("notes.txt", "meshes/dam.msh", "meshes/mesh_0.png"):
        (folder / name).write_text("mine")
    assert run_here(*SMALL, "--set", "shear=-1", "--output", folder) == 2
    assert not (tmp_path / "out.1").exists()
    run_here("study", "biot-square", "--levels", 1, "--output", folder)
    assert [len(results(place)["rows"]) for place in (tmp_path / "out.1", folder)] == [2, 1]
    assert (folder / "notes.txt").read_text() == (folder / "meshes/dam.msh").read_text() == "mine"
    assert [path.name for path in (tmp_path / "out.1/meshes").iterdir()] == ["mesh_0.png"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("study biot-sqare", "did you mean 'biot-square'"),
        ("stduy biot-square", "did you mean 'study'"),
        ("study biot-square --level 2", "did you mean --levels"),
        ("study biot-square --levels 0", "at least 1"),
        ("study biot-square --levels 2 --cells 4", "give one"),
        ("study biot-square --solver shur", "did you mean 'schur'"),
        ("study biot-square --element bdm", "peers, afw"),
        ("study biot-square --degree 2", "afw"),
        ("study biot-square --set lmae=2", "did you mean 'lame'"),
        ("study biot-square --set mobility=0", "mobility: must be positive"),
        ("study biot-square --set lame", "KEY=VALUE"),
        ("study biot-square -options_file absent.txt", "no such file"),
        ("study biot-nonconvex --cells 4", "--levels"),
        ("study biot-square --nonlinear newton", "is linear"),
        ("study boussinesq-square --degree 0", "at least 1"),
        ("study boussinesq-cube --degree 1", "at least 2"),
        ("study boussinesq-square --set conductivity=[[1,2],[2,1]]", "positive definite"),
        ("study boussinesq-square --set buoyancy=[0,0,1]", "list of 2"),
        ("study boussinesq-square --element afw", "has no 'afw'"),
        ("study elasticity-triangle --set kappa1=2", "below twice the shear"),
        ("study elasticity-triangle --set poisson=0.3", "incompressible"),
        ("study elasticity-sector --set kappa3=1", "unknown key"),
        ("study elasticity-cube --adaptive --cells 2,4", "only the first mesh"),
        ("study navier-stokes-darcy-tombstone --degree 3", "at most 2"),
        ("study navier-stokes-darcy-tombstone --nonlinear picard", "use newton"),
        ("study navier-stokes-darcy-filter --set slip=0", "must be positive"),
        ("study navier-stokes-darcy-cube --cells 5", "even number"),
        ("study stress-diffusion-square --set exponent=0.5", "between 1 and 16"),
        ("study stress-diffusion-projector --set tensor=4", "at most 3"),
        ("study biot-locking --as-published", "not in a paper"),
    ],
)
def test_bad_input_exits_2_before_anything_is_written(tmp_path, capsys, words, cause):
    assert run_here(*words.split(), "--output", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_list_does_not_import_firedrake():
    done = threefold("list", env={"PYTHONPROFILEIMPORTTIME": "1"})
    names = [line.split()[0] for line in done.stdout.splitlines()]
    assert names == [
        f"{system}-{study}"
        for system, studies in {
            "biot": "axisymmetric corner cube in-time locking nonconvex square",
            "boussinesq": "cavity corner cube in-time square ushape",
            "elasticity": "cavity cube sector triangle",
            "navier-stokes-darcy": "corner cube filter in-time tombstone",
            "stress-diffusion": "corner cube in-time lshape projector square",
        }.items()
        for study in studies.split()
    ]
    assert "firedrake" not in done.stderr


def test_script_is_the_command(tmp_path):
    words = ["--levels", "1", "--output", tmp_path, "-ksp_converged_reason"]
    script = [sys.executable, ROOT / "studies/biot/square.py", *words]
    done = subprocess.run(script, capture_output=True, text=True, check=True)
    assert "Linear solve converged" in done.stdout
    assert "unused" not in done.stderr
    assert results(tmp_path)["study"] == "biot-square"


def test_diverged_solve_exits_1_and_leaves_no_result(tmp_path):
    done = threefold(*SMALL, "--solver", "schur", "-ksp_max_it", 1, "--output", tmp_path, code=1)
    assert "DIVERGED_MAX_IT" in done.stderr
    assert (results(tmp_path)["complete"], results(tmp_path)["rows"]) == (False, [])


@pytest.mark.full
def test_shown_options_of_picard_can_be_pasted_back(tmp_path):
    words = (
        "study",
        "stress-diffusion-square",
        "--cells",
        4,
        "--output",
        tmp_path,
        "--show-options",
    )
    shown = threefold(*words, "-ksp_rtol", "1e-7").stdout
    assert "-solid_ksp_rtol 1e-7" in shown
    again = threefold(*words, *shlex.split(shown))
    assert sorted(again.stdout.splitlines()) == sorted(shown.splitlines())
    assert "unused" not in again.stderr


@pytest.mark.full
@pytest.mark.parametrize("solver", ["schur", "iterative"])
def test_shown_options_can_be_pasted_back(tmp_path, solver):
    words = (*SMALL, "--solver", solver, "--output", tmp_path / "out", "--show-options")
    shown = threefold(*words, "-ksp_rtol", "1e-7").stdout
    assert "-ksp_rtol 1e-7" in shown
    assert "-fieldsplit_flow_pc_type fieldsplit" in shown
    again = threefold(*words, *shlex.split(shown))
    assert sorted(again.stdout.splitlines()) == sorted(shown.splitlines())
    assert "unused" not in again.stderr


def test_order_of_precedence_and_log_stages(tmp_path, column):
    (tmp_path / "options").write_text("-ksp_max_it 44\n-ksp_divtol 1e7\n")
    with column.open("a") as case:
        case.write(
            "[petsc]\nksp_rtol = 1e-10\nksp_atol = 1e-40\nksp_max_it = 11\nksp_monitor = true\n"
        )
    words = [
        "-options_file",
        tmp_path / "options",
        "-ksp_divtol",
        "1e8",
        "-ksp_rtl",
        "1",
        "-log_view",
    ]
    environment = {"PETSC_OPTIONS": "-ksp_atol 1e-45 -ksp_max_it 22"}
    done = threefold(
        "solve", column, "--set", "time.end=0.09", *words, env=environment, cwd=tmp_path
    )
    options = results(tmp_path / "results" / "column")["petsc_options"]
    chosen = [options[f"ksp_{name}"] for name in ("rtol", "atol", "max_it", "divtol")]
    assert chosen == ["1e-10", "1e-45", "44", "1e8"]
    assert [line for line in done.stderr.splitlines() if "unused" in line] == [
        "unused PETSc option -ksp_rtl; did you mean -ksp_rtol?"
    ]
    assert "KSP Residual norm" in done.stdout
    assert "Event Stage 3: setup" in done.stdout


@pytest.mark.full
def test_case_options_deep_in_the_tree_lose_to_the_command_line_or_are_named(column):
    deep = "fieldsplit_mechanics_mg_levels_ksp_max_it"
    with column.open("a") as case:
        case.write(f"[petsc]\n{deep} = 3\nfieldsplit_flwo_ksp_type = 'cg'\nsnes_rtol = 1e-3\n")
    words = ("solve", column, "--set", "time.end=0.09", "--solver", "iterative", f"-{deep}", 5)
    done = threefold(*words, "--output", column.parent / "out", ranks=2)
    assert results(column.parent / "out")["petsc_options"][deep] == "5"
    misspelt, unread = (line for line in done.stderr.splitlines() if "unused" in line)
    assert misspelt.endswith("-fieldsplit_flwo_ksp_type; did you mean -fieldsplit_flow_ksp_type?")
    assert "-snes_rtol" in unread


def test_reader_that_has_gone_gets_no_message():
    with subprocess.Popen(command("list"), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        job.stdout.close()
        assert job.stderr.read() == b""
