"""Someone with only the wheel has results in one command."""

import re
from pathlib import Path

import pytest

import climstat
from climstat.cli.registry import command_names, load_command
from tests.support import read_csv, shell


def test_one_command_finds_the_right_run(tmp_path):
    done = shell("demo", "my demo", "--jobs", 2, cwd=tmp_path)
    assert done.code == 0, done.err
    assert "warning" not in done.err
    assert max(len(line) for line in done.out.splitlines() if not line.startswith(str(tmp_path))) <= 80

    scores = tmp_path / "my demo/scores"
    ledger = read_csv(scores / "ledger.csv")
    assert {row["status"] for row in ledger} == {"ok"}
    assert [row["run"] for row in ledger if row["rank"] == "1"] == ["c2_k2"]
    report = (scores / "index.html").read_text()
    assert "c2_k2" in report and "Medium convection (1.0)" in report and "Nine synthetic runs" in report
    for step in {row["step"] for row in ledger}:
        assert f"working: {step}, for " in done.err

    (scores / "_pooled/drift.nc").unlink()
    again = shell("demo", "my demo", "-q", cwd=tmp_path)
    assert (again.code, again.out, again.err) == (0, "", "")
    assert (scores / "_pooled/drift.nc").exists()


@pytest.mark.parametrize("target", [".", "recipe.toml"])
def test_the_users_own_files_are_left_alone(target, tmp_path):
    (tmp_path / "recipe.toml").write_text("mine")
    shell("demo", tmp_path / target).refuses(tmp_path, "not an empty folder", "Name a new one")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_nothing_points_to_files_that_the_wheel_lacks():
    package = Path(climstat.__file__).parent
    texts = [load_command(name).help for name in command_names()]
    texts += [path.read_text() for suffix in ("py", "html", "toml") for path in package.rglob(f"*.{suffix}")]
    assert not [found for text in texts for found in re.findall(r"sample_data|docs/\S+|make demo", text)]
