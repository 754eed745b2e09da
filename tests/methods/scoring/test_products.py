"""Several observational products of one field."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import open_result
from tests.support import monthly, read_csv, with_values, write

#: All its cells have one area.
GRID = {"lat": np.array([-10.0, 10.0]), "lon": np.arange(0.0, 360, 60)}
PATTERN = 280 + np.tile([2.0, -2.0], (2, 3))


@pytest.fixture
def scored(cli, tmp_path):
    """Runs and products are given by their offsets from one pattern. The runs have pressure too."""

    def saved(label, offset, with_pressure):
        dataset = with_values(monthly(1, **GRID), np.broadcast_to(PATTERN + offset, (12, 2, 6)))
        if with_pressure:
            dataset["psl"] = (dataset["tas"] + 720).assign_attrs(units="hPa", standard_name="")
        return write(dataset, tmp_path / f"{label}.nc")

    def call(runs, products, *options):
        words = [saved(label, offset, True) for label, offset in runs.items()]
        for number, (label, offset) in enumerate(products.items()):
            words += ["--obs", saved(label, offset, not number)]
        words += ["--var", "tas", "--var", "psl", "--season", "ANN", "-o", tmp_path / "card.nc", "--no-plot"]
        done = cli("scorecard", *words, *options)
        assert done.code == 0, done.err
        return open_result(tmp_path / "card.nc").isel(season=0, region=0), done

    return call


def test_worked_errors_against_three_products(scored, tmp_path):
    runs = {"old": 5, "better": 4, "overshot": -2, "within": 1}
    card, _ = scored(runs, {"A": 0, "B": 3, "C": 1}, "--baseline", "old", "--cmec", tmp_path / "card.json")
    tas = card.sel(field="tas")
    assert card["reference"].values.tolist() == ["A", "B", "C"]
    assert_allclose(tas["rmse_by_reference"], [[5, 2, 4], [4, 1, 3], [2, 5, 3], [1, 2, 0]], atol=1e-4)
    assert tas["reference_spread"] == pytest.approx(np.sqrt((9 + 1 + 4) / 3))
    assert_allclose(tas["robust"][:3], [np.nan, 1, 0])
    assert_allclose(card["within_references_tas"].mean(["lat", "lon"]), [0, 0, 0, 1])

    psl = card.sel(field="psl")
    assert psl[["robust", "reference_spread"]].to_dataarray().isnull().all()
    assert_allclose(psl["rmse_by_reference"].sel(run="old"), [5, np.nan, np.nan])
    assert "within_references_psl" not in card
    rows = read_csv(tmp_path / "card.references.csv")
    by_product = {row["reference"]: float(row["rmse_by_reference"]) for row in rows[:3]}
    assert by_product == pytest.approx({"A": 5, "B": 2, "C": 4})
    bundle = json.loads((tmp_path / "card.json").read_text())["RESULTS"]["overshot"]["tas"]["ANN"]["domain"]
    assert (bundle["rmse_against_B"], bundle["robust"]) == pytest.approx((5, 0))
    assert bundle["reference_spread"] == tas["reference_spread"]


@pytest.mark.parametrize(
    ("offset", "sentence", "cell"),
    [
        (4, "That holds against every product.", "-20.0"),
        (-2, "In tas (ANN), whether it is an improvement", "-60.0 ?"),
    ],
)
def test_the_answer_says_whether_an_improvement_holds(scored, offset, sentence, cell):
    card, done = scored({"old": 5, "new": offset}, {"A": 0, "B": 3}, "--baseline", "old", "-v")
    assert sentence in card.attrs["answer"]
    lines = [" ".join(line.split()) for line in done.out.splitlines()]
    assert f"tas domain {cell}" in lines
    assert lines[lines.index(f"tas A K {abs(offset)}") + 2] == "tas (spread) K 3"
    assert "tas (A, B) by 3 K in ANN" in card.attrs["summary"]


def test_products_are_compared_on_the_cells_that_all_have(scored):
    west = np.where(GRID["lon"] < 180, 1, np.nan)
    card, done = scored({"run": np.where(GRID["lon"] < 180, 3, 9)}, {"A": 0, "B": west})
    tas = card.sel(field="tas", run="run")
    assert tas["rmse"] == pytest.approx(45**0.5)
    assert_allclose(tas["rmse_by_reference"], [3, 2])
    assert tas["reference_spread"] == pytest.approx(1)
    assert_allclose(tas["within_references_tas"], np.tile(0 * west, (2, 1)))
    assert done.err.count("its products share only a part of the area") == 1


def test_one_product_changes_nothing_and_writes_no_further_table(scored, tmp_path):
    one, _ = scored({"old": 5, "new": 4}, {"A": 0}, "--baseline", "old")
    assert not (tmp_path / "card.references.csv").exists()
    two, _ = scored({"old": 5, "new": 4}, {"A": 0, "B": 3}, "--baseline", "old")
    xr.testing.assert_allclose(
        one[["rmse", "rmse_index", "bias_tas"]], two[["rmse", "rmse_index", "bias_tas"]]
    )


def test_era5_and_ncep2_differ_by_half_a_models_error(shared, cli):
    run = "../more-data/climatologies/tas_GFDL-ESM2G_Amon_historical_r1i1p1_198501-200512-clim.nc"
    products = ["--obs", "../more-data/references/ERA5", "--obs", "../more-data/references/NCEP2"]
    done = cli("scorecard", run, *products, "--var", "tas=tas_ac", "--season", "DJF", "--format", "csv")
    assert done.column("reference_spread").item() == pytest.approx(1.8, abs=0.05)
    assert done.column("rmse").item() == pytest.approx(3.1, abs=0.05)


def test_a_run_that_equals_either_outer_product_is_within_their_range(scored):
    card, _ = scored({"lowest": 0, "highest": 3}, {"A": 0, "B": 3})
    assert (card["within_references_tas"] == 1).all()
