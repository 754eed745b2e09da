from glob import glob

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from climstat import ClimstatError, open_result, save, surrogate_sample, tail_prob
from climstat.engine.surrogate import tails
from climstat.engine.surrogate.events import Event
from climstat.engine.surrogate.field import TranslationField
from climstat.engine.surrogate.marginals import FAMILIES, Marginals
from tests.literal import exponential_fields
from tests.support import monthly, shell, write, yearly

IMAGE = exponential_fields(np.random.default_rng(0), 60)
RAIN = yearly(np.exp(0.5 * IMAGE + 1), "pr", "mm/day")
WARMTH = yearly(280 + 5 * np.expm1(0.2 * IMAGE))


@pytest.mark.parametrize("variance", [1.0, 0.6])
def test_drawn_fields_have_the_fitted_marginals_and_correlations(variance):
    result = surrogate_sample(RAIN, marginal="lognormal", variance=variance, samples=40_000)
    drawn = ((np.log(result["pr"]) - result["marginal_location"]) / result["marginal_scale"]).values.reshape(
        -1, 36
    )
    assert max(stats.kstest(cell, "norm").statistic for cell in drawn.T) < 0.012
    values, vectors = np.linalg.eigh(np.corrcoef(IMAGE.reshape(60, -1).T))
    kept = int(result["modes"])
    assert values[::-1].cumsum()[kept - 2] / 36 < variance <= values[::-1].cumsum()[kept - 1] / 36 + 1e-12
    covariance = vectors[:, -kept:] * values[-kept:] @ vectors[:, -kept:].T
    assert_allclose(
        np.corrcoef(drawn.T), covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)), atol=0.025
    )


def test_draws_do_not_depend_on_how_they_are_read(tmp_path):
    result = surrogate_sample(WARMTH, samples=70_000)
    save(result, tmp_path / "a.nc")
    stored = open_result(tmp_path / "a.nc")
    assert_allclose(result["tas"][69_000::7, 2], stored["tas"][69_000::7, 2], rtol=1e-6)
    assert_allclose(surrogate_sample(model=stored, samples=3)["tas"], stored["tas"][:3], rtol=1e-6)
    assert not np.allclose(surrogate_sample(model=stored, samples=3, seed=1)["tas"], stored["tas"][:3])


@pytest.mark.parametrize("stat", ["max", "min", "mean"])
@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize("marginal", ["pooled", "gennormal"])
def test_regional_statistics_match_plain_sampling(stat, side, marginal):
    model = surrogate_sample(WARMTH, marginal=marginal, samples=400_000, seed=1)
    drawn = model["tas"].load()
    plain = getattr(drawn.weighted(np.cos(np.radians(drawn.lat))) if stat == "mean" else drawn, stat)(
        ["lat", "lon"]
    )
    chances = np.array([0.003, 0.03, 0.5])
    thresholds = np.quantile(plain, 1 - chances if side == "above" else chances)
    result = tail_prob(model=model, stat=stat, credible=0, **{side: thresholds}).sel(threshold=thresholds)
    assert (
        np.abs(result["probability"] - chances) < 3.5 * np.hypot(result["mc_error"], np.sqrt(chances / 4e5))
    ).all()
    assert (result["mc_error"] < 0.1 * chances).all()


def equicorrelated(cells, rho):
    loadings = np.vstack([np.full(cells, np.sqrt(rho)), np.sqrt(1 - rho) * np.eye(cells)])
    marginals = Marginals(
        FAMILIES["normal"], np.tile([[0.0], [1], [0]], cells), np.zeros(cells), np.zeros(cells), False
    )
    return TranslationField(marginals, loadings, np.ones(1))


def estimate(field, stat, above, threshold):
    cells = field.loadings.shape[1]
    event = Event(stat, above, np.array([threshold]), np.zeros(cells), np.ones(cells), np.ones(cells) / cells)
    found = tails.estimate(field, event, 10_000, np.random.default_rng(0))
    return found.probability.item(), found.error.item()


def test_known_answers_at_one_in_a_billion():
    field = equicorrelated(100, 0.9)

    def density(common):
        return stats.norm.pdf(common) * -np.expm1(
            100 * stats.norm.logcdf((6.55 - np.sqrt(0.9) * common) / np.sqrt(0.1))
        )

    exact = integrate.quad(density, 0, 12, epsabs=0, points=[6])[0]
    assert 5e-10 < exact < 2e-9
    assert estimate(field, "max", True, 6.55)[0] == pytest.approx(exact, rel=0.05)
    mean, error = estimate(field, "mean", True, -ndtri(1e-9) * np.sqrt(0.901))
    assert abs(mean - 1e-9) < 3 * error < 3e-10


def test_an_event_never_seen_is_blank_and_not_zero():
    opposite = yearly(IMAGE[:, :1, :1] * [1, -1])
    result = tail_prob(opposite, stat="min", above=3, marginal="normal")
    assert result[["probability", "lower", "upper"]].isnull().all().to_dataarray().all()
    assert "never seen" in result.attrs["warnings"]


def test_maps_points_and_sigma_agree():
    maps = tail_prob(WARMTH, above=[2, 9], sigma=True, marginal="normal")
    assert_allclose(maps["probability"].values.reshape(2, -1).T, np.tile(ndtr([-2, -9]), (36, 1)))
    assert "far beyond the data" in maps.attrs["warnings"]
    cell = WARMTH["tas"].sel(lat=4, lon=6)
    point = tail_prob(
        WARMTH, above=float(cell.mean() + 2 * cell.std()), point=(4.3, 365.9), marginal="normal"
    )
    for name in ("probability", "lower", "upper", "empirical", "return_period"):
        assert_allclose(point[name], maps[name].sel(threshold=2, lat=4, lon=6), rtol=0.03)


def test_bootstrap_intervals_hold_the_truth_and_narrow_with_more_data():
    rng = np.random.default_rng(1)
    truth = (exponential_fields(rng, 200_000, 3).max(axis=(1, 2)) > 2.5).mean()

    def interval(count):
        data = yearly(exponential_fields(rng, count, 3))
        result = tail_prob(data, stat="max", above=2.5, marginal="normal", samples=2000)
        return result["lower"].item(), result["upper"].item()

    few, many = (np.array([interval(count) for _ in range(5)]) for count in (30, 300))
    assert sum(lower < truth < upper for lower, upper in (*few, *many)) >= 8
    assert 2 < np.diff(np.log(few)).mean() / np.diff(np.log(many)).mean() < 5


def test_trends_are_noticed_and_removed():
    warming = WARMTH + 0.1 * (WARMTH["year"] - WARMTH["year"].mean())
    assert "trend" in surrogate_sample(warming).attrs["warnings"]
    assert "warnings" not in surrogate_sample(WARMTH).attrs
    assert_allclose(
        *(surrogate_sample(data, detrend=True)["fitted_sd"] for data in (warming, WARMTH)), rtol=1e-5
    )


def test_absurd_tails_are_pointed_out():
    parched = RAIN.assign(pr=RAIN["pr"].where(RAIN["year"] % 6 > 0, 1e-9))
    assert "--marginal gamma" in surrogate_sample(parched, marginal="lognormal").attrs["warnings"]
    for marginal in ("gamma", "pooled"):
        result = surrogate_sample(parched, marginal=marginal)
        assert "warnings" not in result.attrs
    assert (result["fitted_sd"] < 2 * parched["pr"].std("year")).all()


@pytest.mark.parametrize("stat", ["max", "min", "mean"])
def test_a_constant_field_does_not_pass_its_own_value(stat):
    result = tail_prob(0 * WARMTH + 288.1, stat=stat, above=[288, 288.1], credible=0)
    assert result["probability"].fillna(0).values.tolist() == [1, 0]


def test_members_from_files_or_a_dimension_and_a_stored_model(cli, tmp_path):
    members = [monthly(4, seed=seed) for seed in range(3)]
    files = [write(member, tmp_path / f"m{i}.nc") for i, member in enumerate(members)]
    joined = write(xr.concat(members, "number", data_vars=["tas"]), tmp_path / "joined.nc")
    reading, asking = (
        ["--season", "JJA", "--each-month"],
        ["--stat", "mean", "--credible", "0", "--format", "csv"],
    )
    model = tmp_path / "model.nc"
    assert (
        cli("surrogate-sample", *files, *reading, "--no-plot", "-o", model, "--format", "csv").column(
            "training_samples"
        )
        == 36
    )
    for words in (
        ["--above", "280.2"],
        ["--above", "7.5", "--lon", "-50:50", "--units", "degC", "--marginal", "normal"],
    ):
        words += reading
        direct = cli("tail-prob", joined, *asking, *words).column("probability")
        assert_allclose(
            cli("tail-prob", "--model", model, *asking, *words).column("probability"), direct, rtol=1e-4
        )
    cli("tail-prob", "--model", model, "--above", "1", "--season", "DJF").refuses("--season was settled")


@pytest.mark.parametrize("marginal", ["pooled", "gennormal"])
def test_jobs_change_nothing(marginal, tmp_path):
    words = [
        "tail-prob",
        f"--marginal={marginal}",
        write(monthly(12), tmp_path / "a.nc"),
        "--stat",
        "max",
        "--above",
        "281",
        "--format",
        "csv",
    ]
    assert_array_equal(shell(*words, "--jobs", "2").rows, shell(*words).rows)


def test_refusals(cli, tmp_path):
    with pytest.raises(ClimstatError, match=r"too few samples \(3\).*each_month"):
        surrogate_sample(WARMTH.isel(year=slice(3)))
    with pytest.raises(ClimstatError, match=r"negative values.*marginal"):
        surrogate_sample(WARMTH - 280, marginal="gamma")
    with pytest.raises(ClimstatError, match=r"climstat\.prepare"):
        surrogate_sample("a.nc")
    with pytest.raises(ClimstatError, match="outside the grid"):
        tail_prob(WARMTH, above=1, point=(4, 40))
    cli("tail-prob", "--model", write(monthly(), tmp_path / "a.nc"), "--above", "1").refuses(
        "a.nc: not a climstat result"
    )
    assert cli("alpha", "--shape", "5x5", "--no-plot", "-o", tmp_path / "b.nc").code == 0
    cli("surrogate-sample", "--model", tmp_path / "b.nc").refuses("b.nc: not a surrogate model")


def test_reference_probabilities(cli, shared):
    words = "--var pr --season JJA --each-month --marginal lognormal --point 40,250 --format csv"
    found = cli("tail-prob", *glob("access/pr_*"), *words.split(), "--below", "0.1", "--below", "0.25:0.5:2")
    assert_allclose(found.column("probability"), [0.005197, 0.066947, 0.243716], rtol=0.02)
    assert_allclose(found.column("lower"), [0.001337, 0.034680, 0.171488], rtol=0.02)
    assert_allclose(found.column("upper"), [0.023269, 0.135102, 0.343736], rtol=0.02)
