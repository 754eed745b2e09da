"""The synthetic files and the recipe of `climstat demo`."""

import re

import pytest
import xarray as xr

from climstat.batch.recipe import read_recipe
from climstat.cli.steps import bind_steps
from climstat.synthetic.files import write_demo
from tests.support import SAMPLE


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("synthetic") / "demo")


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
    assert len(bind_steps(read_recipe(whole))) == 11


def test_a_second_call_keeps_edits_and_restores_what_is_missing(tmp_path):
    recipe = write_demo(tmp_path)
    recipe.write_text("# mine")
    (tmp_path / "runs/c1_k1.nc").unlink()
    stamp = (tmp_path / "runs/c2_k2.nc").stat().st_mtime_ns
    write_demo(tmp_path)
    assert recipe.read_text() == "# mine"
    assert (tmp_path / "runs/c1_k1.nc").exists()
    assert (tmp_path / "runs/c2_k2.nc").stat().st_mtime_ns == stamp
