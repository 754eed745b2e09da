from glob import glob

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, bias_hier, draw, open_result
from climstat.engine.mcmc import hamiltonian
from tests.figure_checks import faults
from tests.literal import exponential_fields
from tests.methods.bias.small_problem import COMMON, OWN, QUICK, in_millikelvin
from tests.support import read_csv, yearly

MODELS, OBS = (
    {f"m{i}": yearly(280 + COMMON + own) for i, own in enumerate(OWN)},
    yearly(np.full((6, 6), 280.0)),
)


def as_models(biases):
    return {f"m{i}": yearly(280 + bias) for i, bias in enumerate(biases)}


def test_hier_finds_the_common_bias_and_the_odd_model():
    result = bias_hier(MODELS, OBS, chains=2)
    assert result.attrs["converged"]
    assert result["weight"].idxmin() == "m3"
    assert np.std(result["common_bias"] - COMMON) < 0.7 * np.std(result["empirical_bias"] - COMMON)
    assert "weighting does better than a plain mean" in result.attrs["summary"]
    assert "warnings" not in result.attrs


def test_offsets_are_found_and_do_not_pass_for_patterns():
    offsets = np.array([-3, -1, 0, 0.5, 3.5])
    own = 0.3 * exponential_fields(np.random.default_rng(1), 5)
    own -= own.mean(axis=(1, 2), keepdims=True)
    result = bias_hier(
        as_models(COMMON + own + offsets[:, None, None]), OBS, independent=True, **QUICK | {"draws": 400}
    )
    assert_allclose(result["offset"] - result["offset"].mean(), offsets, atol=0.05)
    assert (result["tau"] < 0.5).all()
    # The offsets are nearly all of the disagreement, so the sd is about that of their mean.
    ratio = result["common_bias_sd"].mean() / (offsets.std(ddof=1) / np.sqrt(5))
    assert 1 < ratio < 1.4
    assert "no better than a plain mean" in result.attrs["summary"]


def test_intervals_cover_where_the_models_disagree_and_where_they_agree():
    """The models differ five times as much in the east, in a way that the kernels do not describe."""
    spread = np.where(np.arange(8) < 4, 0.2, 1.0)
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        truth = 3 * exponential_fields(rng, 1, 8)[0]
        models = as_models(truth + spread * exponential_fields(rng, 6, 8))
        result = bias_hier(models, yearly(np.full((8, 8), 280.0)), kernels=4, **QUICK)
        errors.append(((result["common_bias"] - truth) / result["common_bias_sd"]).values)
    covered = np.abs(errors) < 1.645
    assert 0.83 < covered.mean() < 0.96
    assert covered[..., 4:].mean() > 0.75
    assert result["common_bias_sd"][:, 4:].mean() > 2 * result["common_bias_sd"][:, :4].mean()


def test_the_sd_and_the_weights_do_not_follow_the_kernels():
    models = as_models(COMMON + exponential_fields(np.random.default_rng(2), 6))
    few, many = (bias_hier(models, OBS, model_kernels=n, **QUICK | {"draws": 600}) for n in (2, 16))
    assert_allclose(few["common_bias_sd"], many["common_bias_sd"], rtol=0.2)
    assert_allclose(few["weight"], many["weight"], atol=0.05)


def test_each_model_has_its_own_variogram():
    """White noise has its variance at every distance, and a slope to the north shows in that direction."""
    noise = np.random.default_rng(4).normal(size=(2, 20, 20))
    slope = np.arange(20.0)[:, None] * np.ones(20)
    models = as_models([noise[0], 3 * noise[1], slope])
    result = bias_hier(models, yearly(np.full((20, 20), 280.0)), kernels=4, model_kernels=6, **QUICK)
    variograms = result["variogram_model"]
    assert_allclose(variograms[:2].median(["direction", "distance"]), [1, 9], rtol=0.15)
    farthest = variograms.sel(model="m2").isel(distance=-1)
    assert farthest.sel(direction=0) > 20 * farthest.sel(direction=90)

    figure = next(figure for name, figure in draw(result) if name == "model-variograms")
    assert faults(figure) == []
    assert [ax.get_title() for ax in figure.axes] == ["m0", "m1", "m2"]
    assert_allclose(figure.axes[2].lines[0].get_ydata(), variograms[2, 0].dropna("distance"))
    assert "model-variograms" not in dict(draw(result.drop_vars("variogram_model")))


def test_runs_of_one_model_that_are_taken_as_independent_draw_a_warning():
    own = exponential_fields(np.random.default_rng(3), 5)
    own[4] = own[0] + 0.05 * own[4]
    warning = bias_hier(as_models(COMMON + own), OBS, independent=True, **QUICK).attrs["warnings"]
    assert "m0 and m4 are so alike" in warning or "m4 and m0 are so alike" in warning


def test_divergences_are_counted_and_draw_a_warning(monkeypatch):
    warmed_up = hamiltonian.warmed_up

    def with_long_steps(*arguments):
        walker = warmed_up(*arguments)
        walker.step *= 20
        return walker

    monkeypatch.setattr(hamiltonian, "warmed_up", with_long_steps)
    result = bias_hier(MODELS, OBS, **QUICK)
    assert result.attrs["divergences"] > 10
    assert f"Divergences: {result.attrs['divergences']} in 60 draws" in result.attrs["summary"]
    assert "trajectories diverged" in result.attrs["warnings"]
    assert not result.attrs["converged"]


def test_other_units_only_rescale():
    kelvin = bias_hier(MODELS, OBS, **QUICK)
    milli = bias_hier(MODELS, in_millikelvin(OBS), **QUICK)
    for name, factor in {
        "common_bias": 1e3,
        "model_bias_sd": 1e3,
        "offset": 1e3,
        "tau": 1e3,
        "weight": 1,
    }.items():
        assert_allclose(milli[name], factor * kelvin[name], rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bias_hier(MODELS["m0"], OBS), "one model.*at least two"),
        (
            lambda: bias_hier(MODELS | {"twin": MODELS["m1"]}, OBS, independent=True),
            "twin and m1 are identical",
        ),
        (lambda: bias_hier(MODELS, OBS, kernels=40), r"more kernels \(40\) than cells \(36\)"),
        (lambda: bias_hier(MODELS, OBS, kernels=np.array([[60, 100]]), kernel_width=3), "reaches any cell"),
        (lambda: bias_hier(MODELS, OBS, kernels=0), "`kernels` gives no kernels"),
        (lambda: bias_hier(MODELS, OBS, model_kernel_width=-1), "`model_kernel_width` is -1"),
        (lambda: bias_hier(MODELS, OBS, max_draws=3), "`max_draws` is 3"),
        (lambda: bias_hier(MODELS | {"copy": OBS}, OBS), "copy and the observations are identical"),
        (lambda: bias_hier(MODELS, OBS, prior={"taau": 1}), "tau, sigma, omega2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ClimstatError, match=message):
        call()


def test_the_published_model_matches_jags(cli, shared, monkeypatch, tmp_path):
    monkeypatch.chdir(shared / "bias-hier")
    words = "--kernel-width 1200 --model-kernels model-kernels.csv --model-kernel-width 700"
    words += " --obs obs.nc --paper --kernels kernels.csv --chains 2 --min-ess 600 --no-plot"
    assert cli("bias-hier", *sorted(glob("model*.nc")), *words.split(), "-o", tmp_path / "fit.nc").code == 0
    result = open_result(tmp_path / "fit.nc")
    for row in read_csv("posterior.csv"):
        at = {
            key: row[key] if key == "model" else float(row[key])
            for key in ("model", "year", "lat", "lon")
            if row.get(key)
        }
        assert abs(result[row["variable"]].sel(at) - float(row["mean"])) < 0.15 * float(row["sd"])
        assert result[row["variable"] + "_sd"].sel(at) == pytest.approx(float(row["sd"]), rel=0.15)


def test_the_tropical_atlantic(cli, shared, tmp_path):
    models = [
        f"cmip5/{m}" for m in ("CCSM4", "bcc-csm1-1", "IPSL-CM5A-LR", "MPI-ESM-LR", "GISS-E2-R", "MIROC-ESM")
    ]
    words = (
        "--obs ersst --var tas=sst --period 1961:1990 --lat -35:15 --lon -40:20 --regrid bilinear --no-plot"
    )
    assert cli("bias-hier", *models, *words.split(), "-o", tmp_path / "fit.nc").code == 0
    result = open_result(tmp_path / "fit.nc")
    assert 6.5 < result["common_bias"].max() == result["common_bias"].sel(lat=-20, lon=14) < 7
    assert xr.corr(result["common_bias"], result["empirical_bias"]) > 0.9
    assert xr.corr(result["common_bias_sd"], result["ensemble_spread"]) > 0.9
    assert result["offset"].idxmin() == "IPSL-CM5A-LR"
    assert "warnings" not in result.attrs
