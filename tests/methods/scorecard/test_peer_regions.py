import numpy as np
import pytest
import xarray as xr

import climstat
from climstat.common.land import is_land
from climstat.errors import ClimstatError
from tests.peers import LAT, LON, among, card, climate, pcmdi, remarks, saved

#: The peer's RMSE in each is 1, 2, 3 and so on.
REGIONS = ("global", "TROPICS", "land", "land_NHEX", "CONUS")


@pytest.fixture
def path(tmp_path):
    return saved(tmp_path, pcmdi({"A": 1}, regions=REGIONS))


def medians(result, path):
    """By region, with 0 for none."""
    return among(result, path)["peer_median"].fillna(0).values.ravel().tolist()


def south_of(latitude, fields):
    return fields.where(fields["lat"] < latitude)


def test_regions_match_by_their_cells_and_not_by_their_names(path):
    regions = ["all", "belt=-30:30", "tropics=-20:20", "land=0:90", "usa=24.7:49.4,235.22:293.08", "ocean"]
    assert medians(card({"run": 1}, region=regions), path) == [1, 2, 0, 0, 5, 0]


def test_a_cut_grid_has_only_the_regions_that_it_holds_whole(path):
    assert medians(card({"run": 1}, region=["global", "tropics"], lat=LAT[3:]), path) == [0, 2]
    assert medians(card({"run": 1}, lat=LAT[6:12]), path) == [2]
    for cut in ({"lat": LAT[7:11]}, {"lon": LON[:20]}):
        with pytest.raises(ClimstatError, match=r"peers\.json: .* none of those is wholly observed"):
            among(card({"run": 1}, region="global", **cut), path)


def test_a_masked_globe_is_the_peers_land(path):
    on_land = xr.DataArray(is_land(LAT, LON), dims=("lat", "lon"))
    obs = climate().where(on_land).assign_attrs(mask="land")
    result = climstat.scorecard({"run": climate(1)}, obs, region=["global", "nh-extratropics", "tropics"])
    assert medians(result, path) == [3, 4, 0]
    assert "own land mask" in remarks(among(result, path), "notes")[1]


def test_missing_observations_of_one_field_cut_only_its_globe(path):
    saved(path.parent, pcmdi({"A": 1}, "ts", regions=REGIONS), "ts.json")
    obs = xr.merge([climate(), south_of(70, climate(name="ts"))])
    run = xr.merge([climate(1), climate(1, "ts")])
    result = climstat.scorecard({"run": run}, obs, region=["global", "tropics"])
    assert medians(result, path.parent) == [1, 2, 0, 2]


def test_a_run_that_lacks_part_of_a_region_has_no_percentile_there(path):
    runs = {"whole": climate(3), "holed": south_of(70, climate(3))}
    result = among(climstat.scorecard(runs, climate(), region=["global", "tropics"]), path)
    np.testing.assert_array_equal(result["peer_percentile"].squeeze(), [[100, 100], [np.nan, 100]])
    assert any(line.startswith("holed: no percentile") for line in remarks(result, "warnings"))


def test_the_ground_may_cut_a_low_level(tmp_path):
    level = {"name": "ta", "climstat_hpa": "850"}
    result = climstat.scorecard({"run": south_of(70, climate(3, **level))}, climate(**level))
    assert among(result, saved(tmp_path, pcmdi({"A": 1}, "ta", level=85000)))["peer_percentile"].item() == 100


def test_the_regions_of_a_bundle_on_another_grid(tmp_path):
    finer = {"lat": np.arange(-87.5, 90, 5), "lon": np.arange(2.5, 360, 5)}
    regions = ["global", "tropics", "box=0:20,0:40", "north=0:30"]
    climstat.save_cmec(card({"A": 1}, region=regions, **finer), tmp_path / "a.json")
    result = card({"run": 2}, region=["globe", "tropical", "box=0:20,0:40", "north=0:60", "nh"])
    assert medians(result, tmp_path) == pytest.approx([1, 1, 1, 0, 0])
    (warning,) = remarks(among(result, tmp_path), "warnings")
    assert "over 30S-30N (864 cells) for tropical, not 30S-30N (216 cells)" in warning
    with pytest.raises(ClimstatError, match="none of those"):
        among(climstat.scorecard({"run": climate(1)}, south_of(80, climate())), tmp_path)


def section(offset, name):
    coords = {"plev": [850.0, 500, 200], "lat": LAT}
    values = offset + np.add.outer([280.0, 250, 220], np.cos(np.radians(LAT)))
    return xr.Dataset({name: (("plev", "lat"), values, {"units": "K"})}, coords)


@pytest.mark.parametrize("name", ["T", "ta_zonal"])
def test_a_section_is_compared_only_with_sections(tmp_path, name):
    result = climstat.scorecard({"run": section(2, name)}, section(0, name), region=["global", "tropics"])
    with pytest.raises(ClimstatError, match=r"\(a section\)"):
        among(result, saved(tmp_path, pcmdi({"A": 1}, "ta")))
    bundle = tmp_path / "bundle.json"
    climstat.save_cmec(result, bundle)
    assert medians(result, bundle) == pytest.approx([2, 2])
    with pytest.raises(ClimstatError, match="the peers' field is"):
        among(card({"run": 1}, name="ta", climstat_hpa="850"), bundle)
