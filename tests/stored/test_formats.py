"""What a release stored opens whole in every later one. The samples are synthetic; never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, draw, open_result, prepare, save, surrogate_sample
from climstat.outputs.table import render
from tests.support import literal_means, monthly, read_csv, write

FORMATS = sorted(Path(__file__).parent.glob("format*"))
each_format = pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)


@each_format
@pytest.mark.parametrize("name", ["model", "posterior", "prepared", "scores/a/cost"])
def test_results(folder, name):
    result = open_result(folder / f"{name}.nc")
    assert render(result, "csv") == (folder / f"{name}.csv").read_text()
    assert "" in dict(draw(result))


@each_format
def test_a_model_draws_the_same_fields(folder):
    model = open_result(folder / "model.nc")
    assert_allclose(surrogate_sample(model=model, samples=2)["tas"], model["tas"], rtol=1e-6)


@each_format
def test_prepared_means_are_still_an_input(folder):
    assert_allclose(
        prepare(folder / "prepared.nc")["tas"], literal_means(monthly(8), (-1, 0, 1), range(1, 8))
    )


@each_format
@pytest.mark.parametrize("indexed", [True, False])
def test_a_ledger_keeps_its_rows(folder, indexed, cli, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "archive").mkdir()
    write(monthly(8), copy / "obs.nc")
    if not indexed:
        (copy / "scores/.index.json").unlink()
    assert cli("evaluate", copy / "recipe.toml").code == 0
    before, after = (
        [[row[key] for key in ("run", "status", "when", "cost")] for row in read_csv(f / "scores/ledger.csv")]
        for f in (folder, copy)
    )
    assert after == before


def test_a_newer_format_is_refused(tmp_path):
    result = open_result(FORMATS[-1] / "model.nc")
    save(result.assign_attrs(climstat_format=np.int32(99)), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match="newer climstat"):
        open_result(tmp_path / "a.nc")
    save(result, tmp_path / "b.nc")
    xr.testing.assert_identical(open_result(tmp_path / "b.nc"), result)
