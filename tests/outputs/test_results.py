"""Every kind of result follows CF, opens in other tools, and redraws its figures."""

import json
import subprocess
import warnings

import pytest
import xarray as xr

from climstat import draw, open_result
from tests.figure_checks import faults
from tests.support import SAMPLE, needs_cdo, read_csv

RUNS = f"a$_^$={SAMPLE}/runs/c1_k1.nc {SAMPLE}/runs/c2_k2.nc {SAMPLE}/runs/c3_k2.nc"
OBS, BOX, CHAINS = f"{SAMPLE}/obs", "--lat -25:25 --lon 150:-150", "--chains 1 --draws 60 --min-ess 0"
COMMANDS = {
    "alpha": ("alpha --shape 5x5", {""}),
    "tune": (
        f"tune {SAMPLE}/runs/c1_k1.nc {SAMPLE}/runs/c1_k3.nc {SAMPLE}/runs/c2_k2.nc {SAMPLE}/runs/c3_k1.nc "
        f"{SAMPLE}/runs/c3_k2.nc --obs {OBS} --params {SAMPLE}/params.csv --var pr --season JJA --log cloud "
        "--suggest 3 --constrain tas=:300",
        {"", "pairs", "sensitivity-pr", "holdout", "tradeoffs", "constraints"},
    ),
    "inspect": (f"inspect {OBS}", set()),
    "prepare": (f"prepare {OBS} --var tas --var pr --var ua@200 --season DJF", {""}),
    "gmrf-cost": (
        f"gmrf-cost {SAMPLE}/runs/c1_k1.nc {SAMPLE}/runs/c2_k2.nc {SAMPLE}/runs/c3_k2.nc --obs {OBS} "
        f"--var tas --var pr --mask ocean --params {SAMPLE}/params.csv --baseline c1_k1",
        {"", "scales", "bias-tas", "bias-pr", "cell-cost", "surfaces", "slices"},
    ),
    "witch-hat": (f"witch-hat {OBS} --var tas --var pr", {"", "covariances", "correlations"}),
    "surrogate-sample": (f"surrogate-sample {OBS} --var pr {BOX}", {"", "parameters", "modes", "fit"}),
    "tail-prob map": (f"tail-prob {OBS} --var tas {BOX} --sigma --above 2", {""}),
    "tail-prob curve": (f"tail-prob {OBS} --var tas --point 5,5 --below 24:26:5", {"", "posterior"}),
    "tail-prob levels": (f"tail-prob {OBS} --var pr {BOX} --return-period 20 --detrend", {""}),
    "tail-prob gev": (
        f"tail-prob {OBS} --var tas --point 5,5 --reduce min --marginal gev --return-period 9",
        {"", "posterior"},
    ),
    "bias-hier": (
        f"bias-hier {RUNS} --obs {OBS} --var pr {BOX} {CHAINS}",
        {
            "",
            "models",
            "residuals",
            "families",
            "weights",
            "variograms",
            "model-variograms",
            "kernels",
            "traces",
        },
    ),
    "bias-st": (
        f"bias-st {RUNS} --obs {OBS} --var tas {BOX} {CHAINS} --dynamics ar1 --holdout 3 --subregion "
        "west=-10:10,150:170",
        {
            "",
            "years",
            "years-sd",
            "anomalies",
            "residuals",
            "fit",
            "series",
            "subregions",
            "variances",
            "variograms",
            "kernels",
            "traces",
        },
    ),
    "compare-fields": (
        f"compare-fields {RUNS} --target {OBS} --var tas {BOX} --regions 2 --prewhiten",
        {"", "p-values", "mean-p", "regions", "residual-mean", "residual-sd"},
    ),
}


def cf_violations(path):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    report = path.with_suffix(".json")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report), output_format="json"
        )
    found = json.loads(report.read_text())["cf:1.11"]
    messages = [
        message
        for level in ("high", "medium")
        for check in found[f"{level}_priorities"]
        for message in check["msgs"]
    ]
    return messages + ["a check crashed"] * crashed


@needs_cdo
@pytest.mark.parametrize("name", COMMANDS)
def test_results(name, cli, tmp_path):
    words, figures = COMMANDS[name]
    done = cli(*words.split(), "--no-plot", "-o", path := tmp_path / "result.nc")
    assert done.code in (0, 3), done.err
    assert name == "inspect" or max(map(len, done.out.splitlines())) <= 80

    stored = xr.load_dataset(path)
    assert stored.attrs["climstat_format"] == 1
    assert stored.attrs["command"].startswith(f"climstat {words.split()[0]}")
    assert {"versions", "seed", "inputs"} <= stored.attrs.keys()
    assert read_csv(tmp_path / "result.csv")[0].keys() <= stored.variables.keys()
    assert all(stored.indexes[axis].is_monotonic_increasing for axis in ("lat", "lon") if axis in stored.dims)
    assert cf_violations(path) == []
    assert subprocess.run(["cdo", "sinfo", path], capture_output=True).returncode == 0

    drawn = set()
    for what, figure in draw(open_result(path)):
        assert faults(figure) == [], what
        assert ("NOT CONVERGED" in figure.get_suptitle()) == (stored.attrs.get("converged") == 0)
        drawn.add(what)
    assert drawn == figures
