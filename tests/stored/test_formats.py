"""What a release stored opens whole in every later one. The samples are synthetic; never regenerate them."""

import json
import shutil
from pathlib import Path

import netCDF4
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
    # The observations have the old values, though not the old date.
    for _night in range(2):
        assert [row["cost_rank"] for row in read_csv(copy / "scores/ledger.csv")] == ["2", "1", ""]
        (copy / "obs.nc").touch()
        assert cli("evaluate", copy / "recipe.toml").code == 0


@each_format
def test_old_costs_against_other_observations_are_not_ranked(folder, cli, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "archive").mkdir()
    for seed, ranks in ((5, ["", "", ""]), (0, ["2", "1", ""])):
        write(monthly(8, seed=seed), copy / "obs.nc")
        assert cli("evaluate", copy / "recipe.toml").code == 0
        assert [row["cost_rank"] for row in read_csv(copy / "scores/ledger.csv")] == ranks


@pytest.mark.parametrize(("setting", "warming"), [("", 0), ("detrend = true", 0), ("", 1)])
def test_runs_from_before_the_score_gain_one_or_keep_their_rank_by_cost(setting, warming, cli, tmp_path):
    """Runs a and b are scored as format 1 first stored them, and then b leaves the archive."""
    write(monthly(8), tmp_path / "obs.nc")
    runs = [
        write(monthly(8, seed=seed), tmp_path / f"archive/{name}.nc") for seed, name in enumerate("ab", 1)
    ]
    (recipe := tmp_path / "recipe.toml").write_text((FORMATS[0] / "recipe.toml").read_text() + setting)
    cli("evaluate", recipe)
    old = json.loads(open_result(FORMATS[0] / "scores/a/cost.nc").attrs["climstat_record"])
    for name in "ab":
        with netCDF4.Dataset(tmp_path / f"scores/{name}/cost.nc", "a") as result:
            record = json.loads(result.climstat_record)
            for part in ("fingerprint", "headline"):
                record[part] = {key: record[part][key] for key in old[part]}
            result.climstat_record = json.dumps(record)
    runs[1].unlink()
    (tmp_path / "scores/.inputs.json").unlink()
    write(monthly(8, mean=280 + warming), tmp_path / "obs.nc")
    assert cli("evaluate", recipe).code == 0
    present, gone = read_csv(tmp_path / "scores/ledger.csv")
    assert (present["rank"], gone["rank"], gone["score"]) == ("1", "", "")
    assert float(gone["cost"]) > 0
    # The cost under --detrend was corrected, so the stored one cannot be ranked beside today's.
    # Observations that are warmer throughout have the old covariance, but give run a another cost.
    alike = not (setting or warming)
    assert (gone["comparable"], bool(gone["cost_rank"])) == (str(alike).lower(), alike)


def test_a_newer_format_is_refused(tmp_path):
    result = open_result(FORMATS[-1] / "model.nc")
    save(result.assign_attrs(climstat_format=np.int32(99)), tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match="newer climstat"):
        open_result(tmp_path / "a.nc")
    save(result, tmp_path / "b.nc")
    xr.testing.assert_identical(open_result(tmp_path / "b.nc"), result)
