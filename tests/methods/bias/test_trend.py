"""`bias_st` with the trend dynamics, and the trend of the area mean under the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from climstat import ClimstatError, bias_hier, bias_st, draw, open_result
from climstat.engine.bias_hier.trends import Lines, mean_and_trend_terms
from climstat.methods.bias.trend import regional_series
from climstat.outputs.table import render
from tests.figure_checks import faults
from tests.methods.bias.small_problem import QUICK, in_millikelvin
from tests.support import read_csv, yearly

SHAPE = (12, 12)
TIME = np.arange(40.0)[:, None, None] - 19.5


def variability(rng, shape=SHAPE):
    return 0.3 * lfilter([1], [1, -0.4], rng.normal(size=(50, *shape)), axis=0)[10:]


RNG = np.random.default_rng(0)
SHARED = np.where(np.arange(12) < 6, 0.05, 0.0) * np.ones(SHAPE)
OWN = 0.02 * RNG.normal(size=(6, *SHAPE))
BIASES = 2 + RNG.normal(size=OWN.shape)
MODELS = {f"m{i}": yearly(280 + BIASES[i] + TIME * (SHARED + OWN[i]) + variability(RNG)) for i in range(6)}
OBS = yearly(280 + variability(RNG))


def fitted(models=MODELS, obs=OBS, **options):
    return bias_st(models, obs, dynamics="trend", **options)


def covered(result, name, truth):
    return float((abs(result[name] - truth) < 1.645 * result[f"{name}_se"]).mean())


def test_shared_and_own_parts_are_recovered():
    result = fitted()
    assert 0.83 < covered(result, "trend", 10 * SHARED) < 0.96
    assert 0.83 < covered(result, "bias", 2) < 0.96
    assert 0.83 < covered(result, "model_trend", 10 * (OWN - OWN.mean(axis=0))) < 0.96
    assert 0.83 < covered(result, "model_bias", BIASES - BIASES.mean(axis=0)) < 0.96
    assert result["trend_significant"][:, :6].mean() > 0.7
    assert result["trend_significant"][:, 6:].mean() < 0.06
    assert result["area_mean_trend"] == pytest.approx(0.25, abs=0.02)
    assert "bias is changing" in result.attrs["summary"]
    assert "rises significantly over" in result.attrs["summary"]
    assert "warnings" not in result.attrs


def test_members_narrow_the_interval_only_to_the_observations_own():
    rng = np.random.default_rng(1)
    members = [yearly(280 + BIASES[0] + variability(rng)) for _ in range(16)]
    one, many = (fitted(members[:count]) for count in (1, 16))
    assert many.attrs["independent_models"] == 1
    ratio = many["trend_se"].mean() / one["trend_se"].mean()
    assert ratio == pytest.approx(np.sqrt((1 + 1 / 16) / 2), abs=0.04)
    assert not many["trend_significant"].any()
    assert not one["model_trend"].any()
    assert "no significant trend" in many.attrs["summary"]


def test_a_family_counts_once_unless_the_models_are_independent():
    doubled = MODELS | {"twin": MODELS["m0"]}
    plain = fitted()
    for name in ("trend", "trend_se", "p_trend"):
        assert_allclose(fitted(doubled)[name], plain[name], atol=1e-5)
    expected = plain["trend"] + plain["model_trend"][0] / 7
    assert_allclose(fitted(doubled, independent=True)["trend"], expected, atol=1e-5)
    assert fitted(family={"x": ["m1", "m2"]})["family"].values.tolist() == ["m0", "x", "x", "m3", "m4", "m5"]


def test_neither_the_unit_nor_the_order_matters():
    plain = fitted()
    other = fitted(dict(reversed(MODELS.items())), in_millikelvin(OBS)).sel(model=plain["model"])
    for name, factor in {"trend": 1e3, "trend_se": 1e3, "model_trend": 1e3, "trend_significant": 1}.items():
        assert_allclose(other[name] / factor, plain[name], atol=1e-4)


@pytest.mark.parametrize("dynamics", ["trend", "ar1"])
def test_a_change_of_coverage_is_no_trend(dynamics):
    rng = np.random.default_rng(2)
    run = yearly(280 + np.array([5, 0, 0, 0]) + variability(rng, (4, 4)))
    obs = yearly(np.full((40, 4, 4), 280.0))
    obs["tas"][:15, :, 0] = np.nan
    result = bias_st(run, obs, dynamics=dynamics, decay="shared", **QUICK)
    assert np.polyfit(TIME.ravel(), result["area_mean_empirical"], 1)[0] > 0.04
    assert abs(result["area_mean_trend"]) < 0.06
    assert result["p_trend"] > 0.05


def test_the_area_mean_of_cells_with_gaps_keeps_its_coverage():
    """Each region is four independent cells, of which two lack their first 18 years."""
    values = variability(np.random.default_rng(4), (1600,))
    values[:18, ::2] = np.nan
    series = regional_series(values, np.kron(np.eye(400), np.full(4, 0.25)))
    _, trend = mean_and_trend_terms(series)
    assert_allclose(trend.value, Lines.through(values).slope.reshape(-1, 4).mean(axis=1))
    assert 0.85 < np.mean(np.abs(trend.value) < 1.645 * trend.for_intervals.standard_error) < 0.95


def test_every_dynamics_gives_the_trend_of_the_area_mean():
    run, obs = (fields.isel(lat=slice(3), lon=slice(3)) for fields in (MODELS["m0"], OBS))
    expected = fitted(run, obs)
    result = bias_st(run, obs, decay="shared", **QUICK)
    assert_allclose(
        result["area_mean_trend"], 10 * np.polyfit(TIME.ravel(), result["area_mean_empirical"], 1)[0]
    )
    for name in ("area_mean_trend", "area_mean_trend_se", "p_trend"):
        assert_allclose(result[name], expected[name], rtol=1e-3)
    short = bias_st(run.isel(year=slice(3)), obs, **QUICK | {"draws": 4})
    assert np.isnan(short["p_trend"])
    assert "A trend needs 4 years" in short.attrs["summary"]


@pytest.mark.parametrize("dynamics", ["trend", "ar1", "random-walk"])
def test_the_terminal_leads_with_the_bias_and_its_trend(dynamics):
    run, obs = (fields.isel(lat=slice(3), lon=slice(3)) for fields in (MODELS["m0"], OBS))
    text = render(bias_st(run, obs, dynamics=dynamics, decay="shared", **QUICK | {"draws": 4}), "table")
    opening, table, *_ = text.split("\n\n")
    assert opening.startswith("The bias over 2000-2039 is")
    assert "The area-mean bias is changing" in opening
    assert table.startswith(("year", "region"))
    assert text.count("The bias over") == 1


def test_missing_years_and_cells():
    obs = OBS.drop_sel(year=[2005, 2006]).copy(deep=True)
    obs["tas"][:, 0, 0] = np.nan
    obs["tas"][:25, 0, 1] = np.nan
    obs["tas"][:10, 0, 2] = np.nan
    with pytest.raises(ClimstatError, match=r"gaps.*trend"):
        bias_st(MODELS["m0"], obs)
    result = fitted(MODELS["m0"], obs)
    assert result["trend"][0, :3].isnull().values.tolist() == [True, True, False]
    assert result["trend_significant"][0, 0].isnull()
    expected = (MODELS["m0"] - obs)["tas"].polyfit("year", 1)["polyfit_coefficients"].sel(degree=1)
    assert_allclose(result["trend"][:, 2:], 10 * expected[:, 2:], atol=1e-5)
    assert result["area_mean_empirical"].sel(year=2005).isnull()
    assert "2005-2006: not in every dataset" in result.attrs["notes"]


def test_years_that_are_missing_throughout_are_as_if_absent():
    kept = (OBS["year"] > 2014) & (OBS["year"] < 2038)
    result, expected = (fitted(obs=obs, holdout=3) for obs in (OBS.where(kept), OBS.sel(year=kept)))
    for name in ("bias", "bias_se", "model_trend", "p_trend", "holdout_rmse"):
        assert_allclose(result[name], expected[name])
    assert "The bias over 2015-2034" in result.attrs["answer"]
    assert "2000-2014, 2038-2039: not in every dataset" in result.attrs["notes"]


@pytest.mark.parametrize("method", [fitted, lambda runs, obs: bias_hier(runs, obs, **QUICK | {"draws": 4})])
def test_air_over_sea_ice_is_warned_of(method):
    def as_sea(fields):
        return fields.assign(tas=fields["tas"].assign_attrs(standard_name="sea_surface_temperature"))

    def warns(runs, obs):
        return "under ice" in method(runs, obs).attrs.get("warnings", "")

    cold = OBS.copy(deep=True)
    cold["tas"][:, -1] = 271.4
    assert warns(MODELS, as_sea(cold))
    assert not warns(MODELS, cold)
    assert not warns({label: as_sea(run) for label, run in MODELS.items()}, as_sea(cold))
    south = {label: run.isel(lat=slice(-1)) for label, run in MODELS.items()}
    assert not warns(south, as_sea(cold).isel(lat=slice(-1)))


def test_forecasts_continue_the_lines_and_the_figures_are_sound():
    result = fitted(holdout=10, forecast=2, subregion={"west": ((0, 30), (-1, 11))})
    assert result["forecast_year"].values.tolist() == list(range(2030, 2042))
    assert_allclose(result["forecast"][0], result["bias"] + 1.55 * result["trend"], atol=1e-6)
    assert result["holdout_rmse"] < 0.7 * result["holdout_rmse_past_mean"]
    assert 0.83 < result["holdout_coverage"] < 0.96
    assert result["mean_trend"].sel(region="west") == pytest.approx(0.5, abs=0.04)
    figures = dict(draw(result))
    assert set(figures) == {"", "series", "subregions", "models", "model-trends", "families"}
    assert "Trend of the area mean: +0.2" in figures[""].get_suptitle()
    assert [fault for figure in figures.values() for fault in faults(figure)] == []


def test_a_grid_too_large_for_the_other_dynamics_names_this_one():
    run, obs = (yearly(values) for values in np.random.default_rng(3).normal(size=(2, 5, 36, 36)))
    with pytest.raises(ClimstatError, match=r"pass the limit.*dynamics.*trend"):
        bias_st(run, obs)
    assert fitted(run, obs)["trend"].notnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted(paper=True), "no part of the published model"),
        (lambda: fitted(holdout=37), "at least 4 shared years besides those held out"),
        (lambda: fitted(holdout=99), "at least 4 shared years besides those held out"),
        (lambda: fitted(obs=OBS.assign_coords(year=OBS["year"] + 50)), "and there are 0"),
        (lambda: fitted(OBS), "same amount every year"),
        (lambda: fitted(family={"x": "m0,m9"}), "no model is labelled 'm9'"),
        (lambda: bias_st(MODELS, OBS, family={"x": "m0,m1"}), "no bearing on the random-walk dynamics"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ClimstatError, match=message):
        call()


def test_the_two_ncar_forcings_are_told_apart(cli, shared, tmp_path):
    *runs, obs = (f"ncar-ensemble/TREFHT.B06.{number}.atm.1890-1999ANN.nc" for number in (57, 59, 60, 66))
    words = "--var tas --grid 10 --dynamics trend --subregion tropics --no-plot"
    assert cli("bias-st", *runs, "--obs", obs, *words.split(), "-o", tmp_path / "fit.nc").code == 0
    result = open_result(tmp_path / "fit.nc")
    assert result["p_trend"] < 0.05
    assert result["trend_significant"].any()
    assert [row["region"] for row in read_csv(tmp_path / "fit.csv")] == ["whole domain", "tropics"]
    assert len(read_csv(tmp_path / "fit.years.csv")) == 110
