"""A land model's cells count by their land, in regridding and in the scoring commands."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import gmrf_cost, prepare, scorecard
from climstat.common.notes import Notes
from climstat.methods.scoring.datasets import Datasets
from climstat.methods.scoring.reference import ScoringOptions
from climstat.methods.tuning.ensemble import read_ensemble
from climstat.parallel.tasks import SERIAL
from tests.inputs.synthetic import in_files, merged, on_grid, said, years
from tests.support import write

#: Eight cells of equal area: inland, on the coast, and at sea.
GRID = {"lat": (-5.0, 5.0), "lon": (5.0, 15.0, 25.0, 35.0)}
FRACTION = np.array([[1, 0.1, 0.2, 0]] * 2)
GPP = np.array([[2, 8, 5, np.nan]] * 2)
WHERE_LAND = {"cell_methods": "area: mean where land time: mean"}
COARSE = on_grid(lat=(-5.0, 5.0), lon=(10.0, 30.0))
#: Of the run against observations of 2.
BIAS = (0.1 * 6 + 0.2 * 3) / 1.3
RMSE = np.sqrt((0.1 * 36 + 0.2 * 9) / 1.3)


def gpp(values=GPP, **attrs):
    return years(np.broadcast_to(values, (8, 2, 4)), name="gpp", units="g m-2 d-1", **GRID, **attrs)


def fraction(name="landfrac", values=FRACTION, unit="1"):
    return on_grid(values, name=name, units=unit, **GRID)


def observed():
    """Their mean is 2 in every cell."""
    noise = np.random.default_rng(0).normal(size=(8, 2, 4))
    return gpp(2 + noise - noise.mean(axis=0))


def is_weighted(data):
    return "land_fraction_of_gpp" in prepare(data, var="gpp").coords


RUN = merged(gpp(**WHERE_LAND), fraction())
EVERYWHERE = np.nan_to_num(GPP)


@pytest.mark.parametrize(
    ("data", "weighted"),
    [
        (merged(gpp(EVERYWHERE, **WHERE_LAND), fraction("frland")), True),
        (merged(gpp(EVERYWHERE, cell_methods="area: time: mean where land"), fraction("sftlf")), True),
        (merged(gpp(EVERYWHERE), fraction()).assign_attrs(title="ELM History file information"), True),
        (merged(gpp(), fraction()), True),
        (merged(gpp(EVERYWHERE), fraction()), False),
        (merged(gpp(), fraction(values=FRACTION + 0.01)), False),
        (merged(gpp(), fraction("LANDFRAC")), False),
        (merged(gpp(cell_methods="area: mean where land over all_area_types"), fraction("frland")), False),
        (merged(gpp(cell_methods="area: mean where land_ice"), fraction("frland")), False),
    ],
)
def test_which_fields_are_means_over_land(data, weighted):
    assert is_weighted(data) is weighted


def test_a_fraction_that_is_no_map_of_the_same_cells_is_not_used():
    for dims in (("lon",), ("tile", "lat", "lon")):
        shares = xr.Variable(dims, np.full((2, 2, 4)[-len(dims) :], 0.5))
        assert not is_weighted(gpp(**WHERE_LAND).assign(landfrac=shares))


@pytest.mark.parametrize("data", [RUN, RUN.transpose("lon", "lat", ...), RUN.isel(lon=[3, 2, 1, 0])])
def test_regridding_counts_each_cell_by_its_land(data):
    found = prepare(data, var="gpp", grid=COARSE, regrid="conservative")
    assert_allclose(found["gpp"][0], [[2.8 / 1.1, 5]] * 2)
    assert_allclose(found["land_fraction_of_gpp"], [[0.55, 0.1]] * 2)


def test_a_cell_without_land_is_missing():
    found = prepare(merged(gpp(EVERYWHERE, **WHERE_LAND), fraction()), var="gpp")
    assert_allclose(found["gpp"][0], GPP)


@pytest.mark.parametrize("unit", ["%", ""])
def test_the_fraction_may_be_added_as_a_file_of_its_own_in_per_cent(unit, tmp_path):
    alone = prepare(gpp(**WHERE_LAND))
    assert "add the file with sftlf" in said(alone, "warnings")[0]
    in_files(tmp_path, gpp(**WHERE_LAND), fraction("sftlf", 100 * FRACTION, unit))
    assert_allclose(prepare(tmp_path, var="gpp")["land_fraction_of_gpp"], FRACTION)


def test_a_fraction_on_another_grid_is_not_used(tmp_path):
    in_files(tmp_path, gpp(**WHERE_LAND), on_grid(50, name="sftlf", units="%"))
    assert not is_weighted(tmp_path)


def test_the_scorecard_counts_the_land_of_the_run_or_of_the_observations(cli, tmp_path):
    run = write(RUN, tmp_path / "run.nc")
    obs = write(observed(), tmp_path / "obs.nc")
    assert cli("prepare", run, "--var", "gpp", "-o", tmp_path / "prepared.nc").code == 0
    assert list(prepare(tmp_path / "prepared.nc").data_vars) == ["gpp"]
    for first, second, sign in ((run, obs, 1), (obs, run, -1), (tmp_path / "prepared.nc", obs, 1)):
        card = scorecard(first, second, var="gpp")
        assert_allclose(card["mean_bias"], sign * BIAS)
        assert_allclose(card["rmse"], RMSE)
        assert_allclose(card["land_fraction_of_gpp"].squeeze()[:, :3], FRACTION[:, :3])


def test_each_run_counts_the_land_that_it_shares_with_the_observations():
    obs = prepare(
        merged(observed(), fraction(values=[[0.5, 1, 1, 1]] * 2)).assign_attrs(title="CLM History"), var="gpp"
    )
    runs = {"land": prepare(RUN, var="gpp"), "plain": prepare(gpp())}
    expected = [1.2 / 0.8, 9 / 2.5]
    assert_allclose(scorecard(runs, obs)["mean_bias"].squeeze(), expected)
    assert_allclose(gmrf_cost(runs, obs)["mean_bias_gpp"], expected)


def test_the_score_hardly_sees_an_error_in_a_cell_with_hardly_any_land():
    def results(share):
        run = merged(
            gpp([[2, 2, 2, 2], [2, 2, 2, 12]], **WHERE_LAND), fraction(values=[[1] * 4, [1, 1, 1, share]])
        )
        fields = prepare(run, var="gpp")
        return gmrf_cost(fields, prepare(observed()), weights="area"), scorecard(fields, prepare(observed()))

    (whole, _), (sliver, card) = results(1), results(1e-6)
    assert sliver["score"] < 0.01 * whole["score"]
    assert_allclose(card["score"].item(), sliver["score"].item())


def test_the_cost_by_area_counts_the_runs_land_as_it_would_the_observations():
    def cost(run, obs):
        return gmrf_cost(prepare(run, var="gpp"), prepare(obs, var="gpp"), weights="area")["cost"].item()

    observed_on_land = merged(observed(), fraction()).assign_attrs(title="CLM History")
    assert cost(RUN, observed()) == pytest.approx(cost(gpp(), observed_on_land))
    assert cost(RUN, observed()) < cost(gpp(), observed())


def test_only_the_fields_of_the_land_are_weighted_beside_others():
    def with_air(data, values):
        return xr.merge([data, prepare(years(values, **GRID))], compat="override")

    air = 280 + np.random.default_rng(1).normal(size=(8, 2, 4))
    found = gmrf_cost(with_air(prepare(RUN, var="gpp"), air + EVERYWHERE), with_air(prepare(observed()), air))
    assert_allclose([found["mean_bias_gpp"].item(), found["mean_bias_tas"].item()], [BIAS, 5])


def test_tuning_counts_the_land_of_its_runs():
    data = Datasets({"a": prepare(RUN, var="gpp"), "b": prepare(gpp())}, prepare(observed()))
    reference = read_ensemble(data, ScoringOptions(), SERIAL, Notes()).references["gpp", "ANN"]
    assert_allclose(reference.areas, FRACTION[:, :3].ravel() / 2.6)
    assert_allclose(reference.domain.mesh.areas / reference.domain.mesh.areas.sum(), reference.areas)
