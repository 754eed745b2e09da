from glob import glob

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, bias_hier, open_result
from tests.literal import exponential_fields
from tests.support import read_csv, shell, write, yearly

RNG = np.random.default_rng(0)
COMMON = 3 * exponential_fields(RNG, 1)[0]
OWN = exponential_fields(RNG, 4) * np.array([0.3, 0.5, 0.5, 2])[:, None, None]
MODELS, OBS = (
    {f"m{i}": yearly(280 + COMMON + own) for i, own in enumerate(OWN)},
    yearly(np.full((6, 6), 280.0)),
)
QUICK = {"chains": 1, "draws": 60, "min_ess": 0}


def in_millikelvin(fields):
    return fields.assign(tas=(fields["tas"] * 1000).assign_attrs(units="mK"))


def test_hier_finds_the_common_bias_and_the_odd_model():
    result = bias_hier(MODELS, OBS, chains=2)
    assert result.attrs["converged"]
    assert result.attrs["min_ess"] >= 400
    assert result["weight"].sum() == pytest.approx(1)
    assert result["weight"].idxmin() == "m3"
    assert np.std(result["common_bias"] - COMMON) < 0.7 * np.std(result["empirical_bias"] - COMMON)
    assert_allclose(
        result["common_bias"] + result["model_bias"].sel(model="m1") + result["residual"][1], COMMON + OWN[1]
    )


def test_other_units_only_rescale():
    kelvin, milli = bias_hier(MODELS, OBS, **QUICK), bias_hier(MODELS, in_millikelvin(OBS), **QUICK)
    for name, factor in {"common_bias": 1e3, "model_bias_sd": 1e3, "tau": 1e3, "weight": 1}.items():
        assert_allclose(milli[name], factor * kelvin[name], rtol=1e-6)


def test_unconverged_results_are_written_and_marked_alike_for_any_jobs(tmp_path):
    years = [
        write(yearly(280 + exponential_fields(np.random.default_rng(i), 4, 4)), tmp_path / f"{i}.nc")
        for i in range(4)
    ]
    words = ["bias-hier", *years[1:], "--obs", years[0], "--chains", "2", "--max-draws", "20", "--no-plot"]
    for jobs in (1, 2):
        shell(*words, "--jobs", jobs, "-o", tmp_path / f"jobs{jobs}.nc").refuses(
            "did not converge", "--max-draws", code=3
        )
    result = open_result(tmp_path / "jobs1.nc")
    assert result.attrs["converged"] == 0
    xr.testing.assert_equal(result, open_result(tmp_path / "jobs2.nc"))
    draws = xr.load_dataset(tmp_path / "jobs1.nc", group="posterior")
    assert all(
        variable.dims[:2] == ("chain", "draw") and variable.shape[:2] == (2, 20)
        for variable in draws.values()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bias_hier(MODELS["m0"], OBS), "one model.*at least two"),
        (lambda: bias_hier(MODELS | {"twin": MODELS["m1"]}, OBS), "twin and m1 are identical"),
        (lambda: bias_hier(MODELS, OBS, kernels=40), r"more kernels \(40\) than cells \(36\)"),
        (lambda: bias_hier(MODELS, OBS, kernels=np.array([[60, 100]]), kernel_width=3), "reaches any cell"),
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
    assert (result["tau"].idxmin(), result["tau"].idxmax()) == ("CCSM4", "IPSL-CM5A-LR")
