"""Someone with only the wheel has results in one command, and a recipe to edit."""

import re
from pathlib import Path

import pytest
import xarray as xr

import climstat
from climstat.batch.recipe import read_recipe
from climstat.cli.registry import command_names, load_command
from climstat.cli.steps import bind_steps
from climstat.synthetic.files import write_demo
from tests.support import SAMPLE, read_csv, shell


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("synthetic") / "demo")


def test_one_command_finds_the_right_run(tmp_path):
    done = shell("demo", "my demo", "--jobs", 2, cwd=tmp_path)
    assert done.code == 0, done.err
    assert "warning" not in done.err
    assert max(map(len, done.out.splitlines())) <= 80

    scores = tmp_path / "my demo/scores"
    ledger = read_csv(scores / "ledger.csv")
    assert {row["status"] for row in ledger} == {"ok"}
    assert [row["run"] for row in ledger if row["rank"] == "1"] == ["c2_k2"]
    assert "c2_k2" in (scores / "index.html").read_text()


def test_the_sample_data_are_the_same(recipe):
    assert (recipe.parent / "params.csv").read_text() == (SAMPLE / "params.csv").read_text()
    for name in ("obs/reanalysis.nc", "obs/precipitation.nc", "runs/c1_k1.nc", "runs/c3_k2.nc"):
        with xr.open_dataset(recipe.parent / name) as written, xr.open_dataset(SAMPLE / name) as kept:
            assert "Synthetic" in written.title
            for variable in kept.data_vars.keys() - {"time_bnds"}:
                # Another machine's rounding may tip a value into the next step of the packing.
                differ = abs(written[variable] - kept[variable]) > kept[variable].encoding["scale_factor"] / 2
                assert differ.mean() < 1e-4


def test_the_steps_that_are_commented_out_are_valid(recipe):
    whole = recipe.with_name("whole.toml")
    whole.write_text(re.sub(r"^#(?=\S)", "", recipe.read_text(), flags=re.M))
    assert len(bind_steps(read_recipe(whole))) == 10


def test_a_second_call_keeps_edits_and_restores_what_is_missing(tmp_path):
    recipe = write_demo(tmp_path)
    recipe.write_text("# mine")
    (tmp_path / "runs/c1_k1.nc").unlink()
    stamp = (tmp_path / "runs/c2_k2.nc").stat().st_mtime_ns
    write_demo(tmp_path)
    assert recipe.read_text() == "# mine"
    assert (tmp_path / "runs/c1_k1.nc").exists()
    assert (tmp_path / "runs/c2_k2.nc").stat().st_mtime_ns == stamp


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
