"""The observed climatology, and the allowances for an observed trend and for sea ice."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from climstat import ClimstatError, gmrf_cost, scorecard, tune
from climstat.common.notes import Notes
from climstat.methods.scoring.reference import Reference, Run, ScoringOptions, Trend, sea_temperatures
from tests.support import monthly, with_values, yearly

TREND_NOTE = "the observed trend line in its own years"


def record(seed, warming, shape=(6, 8)):
    noise = np.random.default_rng(seed).normal(size=(30, *shape))
    return yearly(280 + noise + warming * np.arange(30)[:, None, None])


def reference_of(obs, variability=None, **options):
    return Reference.of(
        obs.swap_dims(year="time") if "year" in obs.dims else obs,
        variability,
        list(obs),
        ScoringOptions(**options),
        Notes(),
    )


def test_the_trend_is_that_of_least_squares():
    years = np.array([1, 2, 3, 5, 8, 9])
    values = np.random.default_rng(0).normal(size=(6, 3)) + years[:, None]
    trend = Trend.of([values], years)
    fits = [stats.linregress(years, cell) for cell in values.T]
    assert_allclose(trend.slope[0], [fit.slope for fit in fits])
    assert_allclose(trend.slope_variance[0], [fit.stderr**2 for fit in fits])
    assert_allclose(trend.take(np.array([False, True, False])).slope_variance, fits[1].stderr ** 2)
    # For independent years, the slope's variance is 1/Σt² and the mean's 1/N.
    assert_allclose(trend.leverage(2.0) ** 2, 4 / ((years - years.mean()) ** 2).sum() * 6)


def test_only_a_trend_that_stands_out_from_its_noise_counts():
    slope = np.array([[0.0, 2], [3, 0], [1.5, 1.5], [0, 0]])
    trend = Trend(np.arange(10), slope, np.array([[1.0, 1], [0.5, 0.5], [0.25, 0.75], [0, 0]]))
    assert_allclose(trend.signal_shares(np.array([0.25, 0.75])), [0, 1 - 0.5 / 2.25, 1 - 0.625 / 2.25, 0])


@pytest.mark.parametrize(
    ("years", "offset"), [([0, 1], -4), ([7, 9], 3.5), (range(10), 0), ([9, 10], 0), ([], 0)]
)
def test_the_trend_is_never_extrapolated(years, offset):
    assert Trend(np.arange(10), None, None).offset(np.array(years, dtype=int)) == offset


@pytest.mark.parametrize(("years", "has_trend", "assumed"), [(4, False, 4), (5, True, 5), (30, True, 30)])
def test_what_a_records_length_allows(years, has_trend, assumed):
    reference = reference_of(record(0, 0).isel(year=slice(years)))
    assert (reference.trend is not None, reference.climatology_years) == (has_trend, assumed)


def test_a_climatology_is_taken_for_thirty_years_unless_it_is_known():
    climatology = record(0, 0).mean("year")
    assert reference_of(climatology).years.size == 30
    assert reference_of(yearly(np.zeros((40, 2, 2)))).climatology_years == 30
    reference = reference_of(climatology, climatology_years=7.0)
    assert (reference.years.size, Run.of(climatology, "run", reference).years.size) == (7, 7)


@pytest.mark.parametrize("method", [gmrf_cost, scorecard])
@pytest.mark.parametrize(
    ("warming", "years", "told"), [(0.1, slice(5), True), (0.1, slice(30), False), (0, slice(5), False)]
)
def test_an_allowance_for_the_trend_is_told(method, warming, years, told):
    result = method(record(1, warming).isel(year=years), record(0, warming))
    assert (TREND_NOTE in result.attrs.get("notes", "")) == told


@pytest.mark.parametrize("method", [gmrf_cost, scorecard])
def test_a_short_run_is_scored_against_the_observed_climate_of_its_years(method):
    obs = record(0, 0.1)
    run = record(1, 0.1).isel(year=slice(5))
    values = obs["tas"].values.reshape(30, -1)
    fits = [stats.linregress(range(30), cell) for cell in values.T]
    slope, error = np.transpose([(fit.slope, fit.stderr) for fit in fits])
    areas = np.repeat(np.cos(np.radians(obs["lat"].values)), 8)
    move = -12.5 * (1 - (error**2 @ areas) / (slope**2 @ areas))
    by_hand = method(run - move * slope.reshape(6, 8), obs, whole_record=True)

    found = method(run, obs)
    plain = method(run, obs, whole_record=True)
    assert_allclose(found["score"], by_hand["score"])
    assert found["score"] < 0.5 * plain["score"]
    assert TREND_NOTE not in plain.attrs.get("notes", "")
    # The move adds to the error of the observed mean, which all of a run of 30 years shares.
    of_one_mean = method(record(1, 0.1), obs)["score_floor"] ** 2 / 2
    assert_allclose(
        found["score_floor"] ** 2, plain["score_floor"] ** 2 + move**2 / np.var(range(30)) * of_one_mean
    )
    for name in ("mean_bias", "rmse", "bias_tas"):
        assert_allclose(found[name], plain[name])


def test_perfect_runs_of_other_years_are_not_told_apart_by_the_trend():
    """Without the allowance, over a third of these pairs are."""
    rejected = []
    for seed in range(0, 600, 3):
        early = record(seed + 1, 0.1).isel(year=slice(4)) + 0.5
        late = record(seed + 2, 0.1).isel(year=slice(14, 18)) + 0.5
        rejected.append(scorecard([early, late], record(seed, 0.1), baseline="run2")["p_baseline"][0] <= 0.05)
    assert np.mean(rejected) <= 0.1


def test_a_short_perfect_run_scores_as_expected_under_a_trend():
    cards = [
        scorecard(record(seed + 1, 0.1).isel(year=slice(4)), record(seed, 0.1)) for seed in range(0, 80, 2)
    ]
    assert 0.8 < np.mean([(card["score"] / card["score_floor"]).item() ** 2 for card in cards]) < 1.25


@pytest.mark.parametrize("whole_record", [False, True])
def test_the_three_commands_give_one_score(whole_record):
    obs = record(0, 0.1)
    runs = {f"run{n}": record(n, 0.1).isel(year=slice(n, n + 3)) + 0.3 * n for n in range(1, 7)}
    params = xr.Dataset({"p": ("run", np.arange(6.0))}, {"run": list(runs)})
    expected = gmrf_cost(runs, obs, whole_record=whole_record)["score"]
    assert_allclose(scorecard(runs, obs, whole_record=whole_record)["overall_score"], expected)
    tuned = tune(runs, obs, params=params, whole_record=whole_record)
    assert_allclose(tuned["score"], expected, rtol=1e-5)
    assert (TREND_NOTE in tuned.attrs.get("notes", "")) != whole_record


def test_a_regions_trend_is_its_own():
    warming = np.where(np.arange(6) < 3, 0.1, 0)[:, None]
    obs = record(0, warming)
    run = record(1, warming).isel(year=slice(4))
    card = scorecard(run, obs, region={"south": "0:4", "north": "6:10"})
    for region, rows in (("south", slice(3)), ("north", slice(3, 6))):
        alone = gmrf_cost(run.isel(lat=rows), obs.isel(lat=rows))
        for name in ("score", "score_se", "score_floor"):
            assert_allclose(card[name].sel(region=region).item(), alone[name].item())


def test_a_run_keeps_to_the_cells_that_it_has_in_every_year():
    obs = record(0, 0).swap_dims(year="time")
    variability = obs.copy(deep=True)
    variability["tas"][3, 0, 0] = np.nan
    reference = reference_of(obs, variability)
    assert reference.domain.size == 47
    run = obs.isel(time=[0, 1]).copy(deep=True)
    run["tas"][1, 0, 1] = np.nan
    found = Run.of(run, "run", reference)
    assert found.present.tolist() == [False] + [True] * 46
    assert (found.bias[0, 0], found.anomalies.values[0][:, 0].any()) == (0, False)
    assert_allclose(found.bias[0, 1:], (run.mean("time") - obs.mean("time"))["tas"].values.ravel()[2:])
    assert Run.of(run.isel(time=[0]), "run", reference).anomalies is None


@pytest.mark.parametrize(
    ("attrs", "is_sea"),
    [
        ({"units": "K", "standard_name": "sea_surface_foundation_temperature"}, True),
        ({"units": "degC", "long_name": "Monthly SST"}, True),
        ({"units": "K", "long_name": "air temperature"}, False),
        ({"units": "m", "long_name": "SST"}, False),
        ({"units": "K", "long_name": "SST", "units_metadata": "temperature: difference"}, False),
    ],
)
def test_what_counts_as_the_seas_temperature(attrs, is_sea):
    assert sea_temperatures({"x": attrs}) == ["x"] * is_sea


@pytest.mark.parametrize(("unit", "freezing"), [("K", 273.15), ("degC", 0)])
def test_sea_ice_is_where_the_sea_is_below_freezing(unit, freezing):
    obs = yearly(freezing + np.array([[-1.8, -0.1], [0, 0.5]]), units=unit)
    obs["tas"].attrs["long_name"] = "SST"
    reference = reference_of(obs)
    notes = Notes()
    assert not reference.under_sea_ice(["tas"], notes).any()
    assert not reference.under_sea_ice([], notes, np.array([False, False, True, True])).any()
    assert not notes.as_attrs()
    assert reference.under_sea_ice([], notes).tolist() == [True, True, False, False]
    assert "under ice" in notes.as_attrs()["warnings"]


@pytest.mark.parametrize(
    "options",
    [
        {"climatology_years": 0},
        {"climatology_years": 2001},
        {"obs_error": {"tas": -1}},
        {"obs_error": {"tas": np.inf}},
    ],
)
def test_options_out_of_range_are_refused(options):
    with pytest.raises(ClimstatError, match=next(iter(options))):
        ScoringOptions(**options)


def test_options_at_the_ends_of_their_ranges():
    assert ScoringOptions({"pr": 3, "tas": 0}, 1).error_variances(["tas", "psl", "pr"]).tolist() == [0, 0, 9]
    assert ScoringOptions(climatology_years=2000).climatology_years == 2000


def two_fields(seed, warming):
    """Only the first has a trend."""
    return xr.merge([record(seed, warming), record(seed + 50, 0).rename(tas="ts")])


def test_each_field_has_its_own_trend_and_observational_error():
    obs = two_fields(0, 0.1)
    runs = {
        "early": two_fields(1, 0.1).isel(year=slice(5)),
        "late": two_fields(2, 0.1).isel(year=slice(20, 30)),
    }
    together = gmrf_cost(runs, obs, obs_error={"ts": 1.0}, baseline="late")
    apart = scorecard(runs, obs, obs_error={"ts": 1.0}, baseline="late")
    assert "a trend in some cells of tas, and" in together.attrs["notes"]
    assert_allclose(together["score_by_field"], apart["score"].squeeze())
    for name in ("score_se", "score_floor"):
        assert_allclose(together[name], apart[f"overall_{name}"])
    assert_allclose(together["p_baseline"], apart["p_baseline"])
    for name in ("tas", "ts"):
        alone = gmrf_cost(runs, obs[[name]], obs_error={"ts": 1.0} if name == "ts" else None, baseline="late")
        assert_allclose(apart["p_change"].sel(field=name).squeeze(), alone["p_baseline"])


def test_a_cell_counts_only_if_every_field_has_it():
    obs, variability, run = (two_fields(seed, 0.1).swap_dims(year="time") for seed in range(3))
    for column, fields in enumerate((obs, variability, run)):
        fields["ts"][0, 0, column] = np.nan
    reference = reference_of(obs, variability)
    present = Run.of(run, "run", reference).present
    assert (reference.domain.size, present.sum()) == (46, 45)
    narrowed = reference.within(present)
    assert_allclose(narrowed.trend.slope, reference.trend.slope[:, 1:])
    assert_allclose(narrowed.variability.changes, reference.variability.changes[:, 1:])


@pytest.mark.parametrize(
    ("climatologies", "options", "told"),
    [
        ((), {}, False),
        (("run",), {}, True),
        (("run",), {"climatology_years": 10}, False),
        (("obs",), {"variability": record(3, 0)}, True),
        (("obs",), {}, False),
    ],
)
def test_the_assumed_length_of_a_climatology_is_told(climatologies, options, told):
    run, obs = (
        record(0, 0).mean("year") if name in climatologies else record(1, 0) for name in ("run", "obs")
    )
    notes = scorecard([run, record(2, 0)], obs, **options).attrs.get("notes", "")
    assert ("taken to be a mean of 30 years" in notes) == told


def test_a_gap_in_the_observations_does_not_stop_the_allowance():
    run = record(1, 0.1).isel(year=slice(5))
    assert scorecard(run, record(0, 0.1).drop_isel(year=2))["score"] < 0.6


@pytest.mark.parametrize("method", [gmrf_cost, scorecard])
@pytest.mark.parametrize(
    ("first", "warned"), [(1999, True), (2000, False), (2025, False), (2026, True), (1, False)]
)
def test_a_trend_that_cannot_be_allowed_for_draws_a_warning(method, first, warned):
    run = record(1, 0.1).isel(year=slice(5)).assign_coords(year=first + np.arange(5))
    attrs = method(run, record(0, 0.1)).attrs
    assert ("a run has years outside theirs" in attrs.get("warnings", "")) == warned
    assert (TREND_NOTE in attrs.get("notes", "")) == (first in (2000, 2025))


def test_the_remedy_for_a_run_with_further_years_works():
    run = (record(1, 0.1) - 2).assign_coords(year=np.arange(1980, 2010))
    before, after = (scorecard(own, record(0, 0.1)) for own in (run, run.sel(year=slice(2000, None))))
    assert "keep only the observed years of each run" in before.attrs["warnings"]
    assert "warnings" not in after.attrs
    assert after["score"] < 1.25 * after["score_floor"] < before["score"]


@pytest.mark.parametrize("var", ["sst=tas", "tas=sst"])
@pytest.mark.parametrize("sea_name", ["sst", "tas"])
def test_the_name_given_to_a_field_does_not_decide_what_is_sea(var, sea_name):
    sea = monthly(8, name=sea_name)
    sea = with_values(
        sea, sea[sea_name] - 20 * (sea["lat"] < -20), sea_name, standard_name="sea_surface_temperature"
    )
    card = scorecard(monthly(8, seed=1), sea, var=var, season="JJA")
    assert "under ice" in card.attrs["warnings"]
    assert card["score"].item() < 1


def test_an_observational_error_that_would_overflow_is_refused_by_name():
    assert ScoringOptions({"tas": 1e30}).error_variances(["tas"]) == pytest.approx(1e60)
    with pytest.raises(ClimstatError, match=r"is 1e\+200 for tas, which is too large"):
        ScoringOptions({"tas": 1e200})
