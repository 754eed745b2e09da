"""Without --var, a scorecard takes every field that all datasets have."""

import numpy as np
import pytest
import xarray as xr

from climstat import scorecard
from climstat.common.regions import Region
from climstat.inputs.load import read_observed
from climstat.inputs.prepare import selection_of
from climstat.inputs.request.season import Season
from tests.inputs.synthetic import in_files, in_memory, merged, refusal, said
from tests.sections import volume, zonal
from tests.support import monthly, read_csv

KINDS = {
    "tas t2m TREFHT ts T500": ("K", 280),
    "pr PRECT": ("mm/day", 3),
    "psl PSL": ("hPa", 1000),
    "rlut FLUT": ("W m-2", 240),
}


def holding(*names, **units):
    fields = []
    for name in names:
        unit, mean = next((kind for own, kind in KINDS.items() if name in own.split()), ("1", 5))
        fields.append(monthly(1, name=name, units=units.get(name, unit), mean=mean))
    return merged(*fields)


def read(obs, *runs, keywords=None, regions=(), **options):
    products = obs if isinstance(obs, list) else [obs]
    return read_observed(
        [in_memory(data, f"obs{number}") for number, data in enumerate(products)],
        selection_of(options),
        [Season()],
        [*map(Region.parse, regions)],
        [in_memory(data, f"run{number}") for number, data in enumerate(runs)],
        **(keywords or {}),
    )


def fields(found):
    return list(found.datasets[0].data_vars)


def test_they_keep_the_names_and_the_order_of_the_observations():
    many = holding("TREFHT", "PRECT", "PSL", "FLUT", *(f"x{number}" for number in range(200)))
    found = read([holding("psl", "rlut", "tas"), holding("t2m", "pr")], many, holding("pr", "tas", "psl"))
    assert fields(found) == ["psl", "tas", "pr"]
    assert found.product_of == {"psl": "obs0", "tas": "obs0", "pr": "obs1"}
    assert list(found.alternatives["obs1"][0].data_vars) == ["tas"]
    lacking, unobserved = said(found.datasets[0], "notes")
    assert lacking == "left out, as run1 lacks them: rlut"
    assert unobserved.startswith("not scored, for lack of observations: x0, x1")
    assert not said(found.datasets[0], "warnings")


def test_what_describes_the_cells_is_no_field():
    data = holding("tas", "pr", "LANDFRAC", "PHIS", "lsm", "areacella", "pr_stderr", "share")
    data["share"].attrs["standard_name"] = "land_area_fraction"
    data["constant"] = data["tas"].isel(time=0, drop=True)
    assert fields(read(data, data.copy())) == ["tas", "pr"]


def test_a_lone_field_is_named_as_in_every_other_command():
    assert fields(read(holding("tas", "pr"), holding("PRECT"))) == ["PRECT"]
    assert fields(read(holding("tas"), holding("ts"))) == ["tas"]
    beside_section = merged(holding("tas"), zonal(volume()))
    lone = read(beside_section, beside_section.copy())
    assert fields(lone) == ["tas"]
    assert "only tas among its maps: ta;" in said(lone.datasets[0], "notes")[0]
    twice = read([holding("tas"), holding("t2m")], holding("tas", "pr"))
    assert fields(twice) == ["tas", "t2m"]
    assert "use --var tas" in said(twice.datasets[0], "warnings")[0]
    assert fields(read([holding("tas"), holding("pr")], holding("tas", "psl"))) == ["tas"]


def test_a_field_on_levels_gives_its_section():
    data = merged(holding("tas"), volume())
    found = read(data, data.copy())
    assert fields(found) == ["tas", "ta_zonal"]
    expected = read(data, var="ta@zonal").datasets[0]["ta_zonal"]
    np.testing.assert_array_equal(found.datasets[0]["ta_zonal"], expected)
    assert fields(read(volume(), volume())) == ["ta_zonal"]
    assert fields(read(merged(holding("tas", "pr"), zonal(volume())), data)) == ["tas", "ta"]
    assert fields(read(data, data.copy(), regions=["nino34"])) == ["tas"]
    assert fields(read(data, data.copy(), regions=["nino34", "tropics"])) == ["tas", "ta_zonal"]
    cut = read(data, data.copy(), lon="0:180")
    assert fields(cut) == ["tas"]
    assert "--var ta@500" in said(cut.datasets[0], "notes")[0]
    assert fields(read(data, data.copy(), lon="0:180", var="ta@500")) == ["ta"]


def test_an_observed_level_is_taken_from_the_levels_of_a_run():
    run = merged(holding("tas"), volume())
    obs = holding("tas").assign(T500=run["ta"].sel(plev=50000, drop=True))
    found = read(obs, run)
    assert fields(found) == ["tas", "T500"]
    np.testing.assert_allclose(found.frames.read(in_memory(run))[0]["T500"], found.datasets[0]["T500"])
    unstated = read(obs.rename(T500="ta"), run)
    assert fields(unstated) == ["tas"]
    assert "give the level, as in --var ta@500" in said(unstated.datasets[0], "notes")[0]


def test_a_standard_name_alone_is_no_match():
    run = holding("T500", "pr")
    run["T500"].attrs["standard_name"] = "air_temperature"
    assert fields(read(holding("tas", "pr"), run)) == ["pr"]
    assert fields(read(holding("air_temperature", "pr"), run)) == ["pr"]


def test_a_standard_name_is_a_match_where_a_field_goes_by_it():
    obs = holding("t2m", "pr").rename(t2m="air_temperature")
    run = holding("tas", "pr")
    run["tas"].attrs["standard_name"] = "air_temperature"
    assert fields(read(obs, run)) == ["air_temperature", "pr"]


@pytest.mark.parametrize(("unit", "cause"), [("m/s", "cannot convert"), ("Pa", "has the wrong unit")])
def test_a_field_that_cannot_be_compared_is_left_out_unless_it_was_named(unit, cause):
    obs, run = holding("tas", "psl", "pr"), holding("tas", "psl", "pr", psl=unit)
    found = read(obs, run)
    assert fields(found) == ["tas", "pr"]
    (warning,) = said(found.datasets[0], "warnings")
    assert warning.startswith("psl was left out") and cause in warning
    assert "--assume-units run0:psl=UNIT" in warning
    assert fields(read(obs, run, assume_units={"run0:psl": "hPa"})) == ["tas", "psl", "pr"]
    assert cause in refusal(read(obs, run, var=["tas", "psl"]).frames.read, in_memory(run))


def test_fields_that_share_a_name_in_their_files_are_both_taken(tmp_path):
    parts = [holding(name).rename({name: "value"}) for name in ("tas", "pr")]
    for part, standard_name in zip(parts, ("air_temperature", "precipitation_flux")):
        part["value"].attrs["standard_name"] = standard_name
    found = read(holding("tas", "pr"), in_files(tmp_path, *parts))
    assert (fields(found), said(found.datasets[0], "notes")) == (["tas", "pr"], [])


def test_fields_are_tried_in_a_season_that_a_run_has():
    obs, run = holding("tas", "psl"), holding("tas", "psl", psl="m/s").isel(time=slice(5, 8))
    found = read_observed([in_memory(obs)], selection_of({}), [], [], [in_memory(run, "run")])
    assert fields(found) == ["tas"]


def test_a_fault_of_every_field_is_an_error():
    data = holding("tas", "pr")
    assert "1950" in refusal(read, data, data.copy(), period="1950:1951")
    assert "none of its fields (tas, pr) is in every run" in refusal(read, data, holding("psl", "rlut"))


def test_runs_keep_their_years_beside_a_baseline():
    baseline, run = (merged(monthly(n), monthly(n, name="ts")) for n in (2, 4))
    found = read(baseline, baseline, run, keywords={"observed": False}, obs_period="2000:2000")
    assert fields(found) == ["tas", "ts"]
    assert found.datasets[0].sizes["time"] == 2
    assert found.frames.read(in_memory(run))[0].sizes["time"] == 4


def test_e3sm_has_its_eleven_fields_and_their_changes(shared):
    e3sm = shared.parent / "more-data/e3sm"
    card = scorecard([e3sm / "control", e3sm / "tuned"], e3sm / "obs", assume_units={"PRECT": "mm/day"})
    rows = read_csv(shared / "e3sm-rmse.csv")
    assert card["field"].values.tolist() == list(dict.fromkeys(row["field"] for row in rows))
    rmse: xr.DataArray = card["rmse"].squeeze("region")
    change = 100 * (rmse.sel(run="tuned") / rmse.sel(run="control") - 1)
    for row in rows:
        found = change.sel(field=row["field"], season=row["season"]).item()
        assert found == pytest.approx(float(row["rmse_change"]), abs=1)
