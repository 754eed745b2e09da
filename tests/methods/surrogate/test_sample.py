import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from climstat import ClimstatError, open_result, save, surrogate_sample, tail_prob
from tests.literal import exponential_fields
from tests.support import monthly, write, yearly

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


def test_refusals(cli, tmp_path):
    with pytest.raises(ClimstatError, match=r"too few samples \(3\).*each_month"):
        surrogate_sample(WARMTH.isel(year=slice(3)))
    with pytest.raises(ClimstatError, match=r"negative values.*marginal"):
        surrogate_sample(WARMTH - 280, marginal="gamma")
    with pytest.raises(ClimstatError, match=r"absent\.nc: no such file"):
        surrogate_sample("absent.nc")
    with pytest.raises(ClimstatError, match="outside the grid"):
        tail_prob(WARMTH, above=1, point=(4, 40))
    cli("tail-prob", "--model", write(monthly(), tmp_path / "a.nc"), "--above", "1").refuses(
        "a.nc: not a climstat result"
    )
    assert cli("alpha", "--shape", "5x5", "--no-plot", "-o", tmp_path / "b.nc").code == 0
    cli("surrogate-sample", "--model", tmp_path / "b.nc").refuses("b.nc: not a surrogate model")
