import statistics
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.errors import ClimstatError
from climstat.methods.scorecard.peers import same_product
from climstat.outputs.save import save_numbers
from tests.peers import among, card, climate, pcmdi, remarks, saved
from tests.support import SHARED, read_csv

FOUR = {"A": 1.0, "B": 2.0, "C": 3.0, "D": 6.0}


def test_worked_values_reach_the_table_and_the_file(tmp_path):
    before = card({"run": 2.25})
    result = among(before, saved(tmp_path, pcmdi(FOUR)))
    assert result["peer_rmse"].values.ravel().tolist() == [1, 2, 3, 6]
    assert result["peer_count"].item() == 4
    assert result.attrs["summary"] == (
        f"{before.attrs['summary']}\nThe RMSE of tas in ANN global is 2.25 K; the median of 4 peers is 2.50, "
        "and 50% of them have a lower RMSE."
    )
    assert remarks(result, "warnings") == []
    (note,) = remarks(result, "notes")
    assert "the models' years 1981-2005, the observed years 2003-2018; check that your climatologies" in note
    assert "peer_median" not in before
    save_numbers(result, tmp_path / "card.nc")
    (row,) = read_csv(tmp_path / "card.csv")
    assert [(name, float(row[name])) for name in list(row)[-2:]] == [
        ("peer_median", 2.5),
        ("peer_percentile", 50),
    ]
    assert climstat.open_result(tmp_path / "card.nc")["peer"].values.tolist() == list(FOUR)


def test_a_peer_with_the_same_rmse_is_not_lower(tmp_path):
    result = card({"run": 2.0})
    result["rmse"][:] = 2
    assert among(result, saved(tmp_path, pcmdi(FOUR)))["peer_percentile"].item() == 25


@pytest.mark.parametrize("seed", range(3))
def test_against_a_literal_count_however_the_members_are_spread_over_files(tmp_path, seed):
    random = np.random.default_rng(seed)
    members = {f"M{n}": random.uniform(1, 3, random.integers(1, 5)).tolist() for n in range(9)}
    offsets = {f"run{n}": random.uniform(1, 4) for n in range(3)}
    first_members = {model.lower(): own[:1] for model, own in list(members.items())[:5]}
    files = [
        saved(tmp_path, pcmdi(errors, regions=("global", "NHEX")), f"{n}.json")
        for n, errors in enumerate([members, first_members])
    ]
    result = card(offsets, ("DJF", "JJA"), ["nh-extratropics", "global"])
    for paths in (files, files[::-1]):
        found = among(result, *paths)
        for region, factor in (("global", 1), ("nh-extratropics", 2)):
            own = found.sel(field="tas", season="JJA", region=region)
            models = [factor * statistics.mean(values) for values in members.values()]
            expected = [100 * sum(model < offset for model in models) / 9 for offset in offsets.values()]
            assert own["peer_median"] == pytest.approx(statistics.median(models))
            assert own["peer_percentile"].values.tolist() == pytest.approx(expected)


def test_of_files_that_disagree_the_first_is_followed(tmp_path):
    files = [saved(tmp_path, pcmdi({"A": rmse}), f"{rmse}.json") for rmse in (1, 3)]
    result = among(card({"run": 2}), *files)
    assert result["peer_median"].item() == 1
    assert "disagree on A" in remarks(result, "notes")[0]


@pytest.mark.parametrize(
    ("name", "theirs", "ours", "scale"),
    [("psl", "Pa", "hPa", 0.01), ("tas", "K", "degC", 1), ("pr", "kg m-2 s-1", "kg m-2 s-1", 1 / 86400)],
)
def test_units_are_converted(tmp_path, name, theirs, ours, scale):
    result = among(card({"run": 1}, name=name, unit=ours), saved(tmp_path, pcmdi(FOUR, name, theirs)))
    assert result["peer_median"].item() == pytest.approx(2.5 * scale)


@pytest.mark.parametrize(("theirs", "ours"), [("W m-2", "K"), ("", "K"), ("K", "")])
def test_a_unit_that_cannot_be_converted_is_refused(tmp_path, theirs, ours):
    with pytest.raises(ClimstatError, match=r"peers\.json: its x is in .* cannot be converted"):
        among(card({"run": 1}, name="x", unit=ours), saved(tmp_path, pcmdi(FOUR, "x", theirs)))


def test_a_wrongly_stated_unit_shows_in_the_references_spread(tmp_path):
    tree = pcmdi(FOUR, "psl", "Pa")
    tree["RESULTS"]["A"]["default"]["r1i1p1f1"]["global"]["std-obs_xy"] = {"ann": "1100"}
    path = saved(tmp_path, tree)
    with pytest.raises(ClimstatError, match="another field or in another unit"):
        among(card({"run": 1}, name="psl", unit="Pa"), path)
    assert among(card({"run": 1}, name="psl", unit="hPa"), path)["peer_count"].item() == 4


def test_another_season_is_refused(tmp_path):
    with pytest.raises(ClimstatError, match="ANN, DJF, MAM, JJA, SON, not in JJAS"):
        among(card({"run": 1}, ["JJAS"]), saved(tmp_path, pcmdi(FOUR)))


def test_differences_are_told_once_and_only_for_the_fields_that_have_them(tmp_path):
    def fields(offset):
        return {"ANN": xr.merge([climate(offset), climate(offset, "rlut", "W m-2"), climate(offset, "ts")])}

    result = climstat.scorecard({"run": fields(1.5)}, fields(0))
    result = result.assign_coords(field_reference=("field", ["NCEP2", "CERES", "ERA5"]))
    result.attrs["years_compared"] = "1990-1999 against 2003-2018"
    saved(tmp_path, pcmdi(FOUR), "tas.2p5x2p5.json")
    saved(tmp_path, pcmdi(FOUR, "rlut", "W m-2", reference="CERES-EBAF-4-1"), "rlut.2p5x2p5.json")
    saved(tmp_path, pcmdi(FOUR, "pr"), "pr.json")
    found = among(result, tmp_path)
    assert remarks(found, "warnings") == [
        "the percentiles are only a guide, since the peers were scored on a grid of 2.5°, not 10°; "
        "with the models' years 1981-2005, not 1990-1999; for tas against ERA-5, not NCEP2"
    ]
    assert remarks(found, "notes") == [
        "the peers' files of pr are not used, as the scorecard has no such field",
        "there are no peers for the field ts",
    ]
    assert found.attrs["summary"].endswith(
        "Of 4 peers, the share with a lower RMSE in ANN global is 25% for tas, 25% for rlut."
    )

    result = result.drop_dims("reference")
    result["rmse_by_reference"] = result["rmse"].expand_dims(reference=["NCEP2", "ERA5"], axis=-1)
    assert "give ERA5 as the first --obs" in remarks(among(result, tmp_path), "warnings")[0]


def test_of_a_files_references_the_scorecards_own_is_chosen(tmp_path):
    tree = pcmdi({"A": 1}, reference="ERA-INT")
    tree["RESULTS"]["A"]["alternate1"] = pcmdi({"A": 5})["RESULTS"]["A"]["default"]
    result = card({"run": 2})
    assert among(result, saved(tmp_path, tree))["peer_median"].item() == 5
    assert (
        among(result.assign_coords(field_reference=("field", ["CRU"])), tmp_path)["peer_median"].item() == 1
    )


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("ERA-INT", "ERA-Interim", True),
        ("ERA-INT", "tas_Amon_ERAINT_198901-200911", True),
        ("GPCP-2-3", "GPCP_v2.3", True),
        ("GPCP-2-3", "GPCP-3-2", False),
        ("ERA-5", "ERA-40", False),
        ("NCEP", "NCEP2", False),
        ("", "obs", False),
    ],
)
def test_names_of_products(first, second, same):
    assert same_product(first, second) == same_product(second, first) == same


def test_the_summaries_of_several_seasons_and_runs(tmp_path):
    path = saved(tmp_path, pcmdi(FOUR, regions=("global", "TROPICS")))
    one = among(card({"a": 3.5}, ("DJF", "JJA"), ["global", "tropics"]), path)
    assert "below the peers' median in 2 of 4 combinations" in one.attrs["summary"]
    many = among(card({"a": 3.5, "b": 0.5, "c": 2.5}, ("DJF", "JJA"), ["global", "tropics"]), path)
    assert "ranges from 0% for b to 50% for a, on average" in many.attrs["summary"]
    two = among(card({"a": 3.5, "b": 0.5}), path)
    assert two.attrs["summary"].endswith("is 0% for b and 75% for a, in tas ANN global.")


def test_a_scorecard_of_release_1_1_among_its_own_runs(tmp_path):
    result = climstat.open_result(Path(__file__).parents[2] / "stored/release-1.1.0/results/card.nc")
    climstat.save_cmec(result, tmp_path / "a.json")
    references = [result.attrs["reference"]] * result.sizes["field"]
    found = among(result.assign_coords(field_reference=("field", references)), tmp_path)
    np.testing.assert_allclose(found["peer_median"], result["rmse"].median("run"))
    np.testing.assert_allclose(
        found["peer_percentile"], result["rmse"].values.argsort(0).argsort(0) * 100 / 3
    )
    assert remarks(found, "warnings") == []


def test_noresm_rain_lies_near_the_cmip6_median():
    folder = SHARED / "more-data"
    run = folder / "climatologies/pr_NorESM1-ME_Amon_historical_r1i1p1_198001-200512-clim.nc"
    peers = folder / "peers/pr.cmip6.historical.regrid2.2p5x2p5.v20230823.json"
    if not (run.exists() and peers.exists()):
        pytest.skip("the real data are absent")
    options = {"var": "pr", "season": "ANN", "assume_units": {"pr": "kg m-2 s-1"}}
    result = among(climstat.scorecard([run], folder / "references/GPCP", **options), peers)
    assert (result["peer_count"].item(), result["peer_median"].item()) == (65, 1.196)
    assert 40 < result["peer_percentile"].item() < 60
