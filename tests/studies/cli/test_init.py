import pytest

from support import run_here
from threefold.studies.cli import starters


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    cases = tmp_path / "studies" / "stress_diffusion" / "cases"
    cases.mkdir(parents=True)
    (cases / "anode.toml").write_text('# An anode.\n[mesh]\nfile = "disc.msh"\n')
    for name in ("disc.msh", "disc.geo", "other.msh"):
        (cases / name).write_text(name)
    monkeypatch.setattr(starters, "example_cases", lambda: {"anode": cases / "anode.toml"})
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "place"), [(["anode"], "anode"), (["stress-diffusion", "my job/a"], "my job/a")]
)
def test_case_comes_with_its_mesh(tmp_path, capsys, words, place):
    assert run_here("init", *words) == 0
    written = {path.name for path in (tmp_path / place).iterdir()}
    assert written == {"anode.toml", "disc.msh", "disc.geo"}
    assert capsys.readouterr().out.startswith("An anode.\n")


def test_nothing_is_overwritten(tmp_path, capsys):
    assert run_here("init", "anode", ".") == run_here("init", "anode", ".") == 0
    (tmp_path / "disc.msh").write_text("mine")
    (tmp_path / "anode.toml").unlink()
    assert run_here("init", "anode", ".") == 2
    assert "disc.msh exists" in capsys.readouterr().err
    assert (tmp_path / "disc.msh").read_text() == "mine"
    assert not (tmp_path / "anode.toml").exists()


def test_bad_name_or_folder(tmp_path, capsys):
    assert run_here("init", "anod") == 2
    assert "did you mean 'anode'" in capsys.readouterr().err
    (tmp_path / "file").touch()
    assert run_here("init", "anode", "file") == 2
    assert "cannot hold the example" in capsys.readouterr().err
