"""The command from end to end: its verdicts, its files and figures, and its place in a recipe."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

from climstat import draw, open_result, timeseries
from climstat.outputs.table import render
from tests.figure_checks import faults
from tests.inputs.synthetic import merged, months, on_grid, refusal, years
from tests.outputs.test_results import cf_violations
from tests.support import SHARED, read_csv, write, yearly

GLOBE = {"lat": (-60.0, 0, 60), "lon": (0.0, 120, 240)}
FLUXES = SHARED / "more-data/access-fluxes"


def model(length=24, imbalance=0.0, warming=0.0, seed=0, first=0):
    """Synthetic months, with ``warming`` in K a decade."""
    noise = np.random.default_rng(seed).normal(size=(2, round(12 * length)))
    month = np.arange(noise.shape[1])
    tas = 288 + 2 * np.sin(month * np.pi / 6) + 0.2 * noise[0] + warming * month / 120
    return merged(
        months(tas, first, **GLOBE),
        months(imbalance + 0.5 * noise[1], first, name="toa_net", units="W m-2", **GLOBE),
    )


@pytest.fixture
def runs(tmp_path):
    return (
        write(model(), tmp_path / "runs/steady.nc"),
        write(model(imbalance=2, warming=0.5, seed=1), tmp_path / "runs/warming.nc"),
    )


def test_the_verdicts_lead(cli, runs):
    done = cli("timeseries", *runs, "--baseline", "steady")
    first, second, third = " ".join(done.out.partition("\n\n")[0].split()).split(". ", 2)
    assert first == "steady shows no drift in its 24 years"
    assert second.endswith("in balance, within that error")
    assert third.startswith("warming drifts over its 24 years: tas by +0.48 K a decade")
    assert "out of balance" in third
    assert "differ from the baseline, steady" in third


def test_the_files_and_figures(cli, runs, tmp_path):
    observed = write(model(10, seed=2, first=60), tmp_path / "obs.nc")
    options = "--obs", observed, "--baseline", "steady", "--fail-outside", "tas=280:", "--no-plot"
    done = cli("timeseries", *runs, *options, "-o", path := tmp_path / "out.nc", "--format", "csv")
    assert (
        " ".join(list(done.rows[0])[:9])
        == "run field region mean mean_se trend trend_se p_trend interannual_sd"
    )
    assert cf_violations(path) == []
    assert (
        not shutil.which("cdo") or subprocess.run(["cdo", "sinfo", path], capture_output=True).returncode == 0
    )
    result = open_result(path)
    assert result["series"].dims == ("run", "field", "region", "year")
    assert result["annual_cycle"].dims == ("run", "field", "region", "month")
    warming = result.sel(run="warming", field="tas", region="global")
    assert warming["mean_change"] == pytest.approx(0.6, abs=0.05)
    assert warming["mean_bias"] == pytest.approx(0.5, abs=0.06)
    assert warming["p_trend_difference"] < 0.05
    assert warming["anomaly_sd"] == pytest.approx(0.2, abs=0.02)
    assert "compared with the observations in 2006-2015" in done.err
    rows = read_csv(tmp_path / "out.series.csv")
    assert [float(row["series"]) for row in rows] == result["series"].values.ravel().tolist()
    figures = dict(draw(result))
    assert figures.keys() == {"", "cycle", "variability", "balance"}
    assert [fault for figure in figures.values() for fault in faults(figure)] == []


@pytest.mark.parametrize(
    ("data", "verdict", "note"),
    [
        (model(1.5), "has only 1 year", "one year gives no errors"),
        (model(3), "has only 3 years", "needs 4 years or more"),
        (on_grid(288.0, **GLOBE), "is a climatology", "a climatology has no years"),
    ],
)
def test_a_short_run_gives_what_it_can(data, verdict, note, cli, tmp_path):
    done = cli(
        "timeseries", write(data, tmp_path / "a.nc"), "-o", path := tmp_path / "out.nc", "--no-plot", "-v"
    )
    assert done.out.startswith(f"a {verdict}, so its drift cannot be tested.")
    assert note in done.err
    result = open_result(path)
    assert result["mean"].sel(field="tas").item() == pytest.approx(288, abs=0.1)
    assert result["trend"].isnull().all()
    assert faults(next(draw(result))[1]) == []


def test_a_series_that_bends_is_warned_of_and_keeps_its_spread_within_its_interval():
    result = timeseries(years(288 + (np.arange(200) / 100) ** 2, **GLOBE))
    assert "on one side of its trend line for longer" in result.attrs["warnings"]
    assert result["interannual_sd_lower"] <= result["interannual_sd"] < result["interannual_sd_upper"]
    assert "warnings" not in timeseries(model(40)).attrs


def test_many_runs_fit_a_screen_and_those_that_drift_are_on_it(cli, tmp_path):
    values = 288 + 0.1 * np.random.default_rng(0).normal(size=(20, 60))
    values[:, 47] += 0.2 * np.arange(20)
    path = write(years(values, dims="member", **GLOBE), tmp_path / "a.nc")
    done = cli(
        "timeseries", path, "--each", "member", "--region", "global", "--region", "nh", "--baseline", 0
    )
    lines = done.out.splitlines()
    assert len(lines) <= 45
    assert max(map(len, lines)) <= 80
    assert lines[0].startswith("Drift is found in")
    assert any(line.startswith("47 ") and line.endswith("yes") for line in lines)
    assert "--format csv and the files of -o have all the numbers" in " ".join(lines)


def test_the_check_takes_the_last_ten_years(cli, tmp_path):
    path = write(years([300] * 5 + [288] * 9 + [289], **GLOBE), tmp_path / "a.nc")
    assert cli("timeseries", path, "--fail-outside", "tas=288.05:288.15").code == 0
    for limits, side in (("288.15:300", "below 288.15"), (":288.05", "above 288.05")):
        done = cli("timeseries", path, "-q", "--fail-outside", f"tas={limits}")
        done.refuses("a: tas averages 288.1 K over its last 10 years", side, code=3)
    cli("timeseries", path, "--fail-outside", "tas=2:1").refuses("with the lower first", code=2)
    cli("timeseries", path, "--var", "tas", "--fail-outside", "pr=1:2").refuses("add --var pr")
    cli("timeseries", path, "--fail-outside", "tas:nh=1:2").refuses("add it with --region")


def test_a_range_may_be_that_of_one_region():
    data = years(np.broadcast_to([[[260.0], [300], [260]]], (2, 3, 3)), **GLOBE)
    options = {"region": ["global", "tropics"]}
    assert "(tropics)" in timeseries(data, fail_outside={"tas": (270, 290)}, **options).attrs["check_failed"]
    ranges = {"tas:tropics": (295, None), "tas": (270, 290)}
    assert "check_failed" not in timeseries(data, fail_outside=ranges, **options).attrs


def test_what_is_refused_before_any_reading():
    assert "none of the runs (run)" in refusal(timeseries, model(1), baseline="other")
    assert "with `prepare`" in refusal(timeseries, model(1), reduce="max")
    assert "own grid" in refusal(timeseries, model(1), grid=5)


def recipe_with(folder, *lines):
    step = "\n".join(['command = "timeseries"', "no-plot = true", *lines])
    (folder / "recipe.toml").write_text(f'runs = "runs/*"\nsettle-minutes = 0\n[[step]]\n{step}')
    return folder / "recipe.toml"


def test_cron_hears_once_of_a_run_that_leaves_its_range(cli, runs, tmp_path):
    write(model(5.5, seed=3), growing := tmp_path / "runs/growing.nc")
    recipe = recipe_with(tmp_path, 'baseline = "warming"', "fail-outside = { toa_net = [-1, 1] }")
    done = cli("evaluate", recipe, "-q")
    assert done.code == 3
    (mail,) = done.err.splitlines()
    assert mail.startswith("check failed: warming, timeseries: warming: toa_net averages 2")
    again = cli("evaluate", recipe, "-q", "--format", "csv")
    assert (again.code, again.err) == (0, "")
    ledger = {row["run"]: row for row in again.rows}
    assert [row["status"] for row in ledger.values()] == ["ok", "ok", "check-failed"]
    assert [row["drift"] for row in ledger.values()] == ["none", "none", "tas"]
    assert ledger["growing"]["n_years"] == "5"
    assert float(ledger["steady"]["mean_change_toa_net"]) == pytest.approx(-2, abs=0.1)

    write(model(7, imbalance=-3, seed=3), growing)
    cli("evaluate", recipe, "-q").refuses("growing: toa_net", "over its last 7 years", "below -1", code=3)


def test_a_pool_goes_on_without_a_run_that_has_no_year_yet(cli, runs, tmp_path):
    write(model(0.5), tmp_path / "runs/new.nc")
    recipe = recipe_with(tmp_path, "pool = true")
    cli("evaluate", recipe, "-q").refuses("new, timeseries")
    pooled = cli("evaluate", recipe, "--format", "csv").rows[-1]
    assert (pooled["status"], pooled["runs"], pooled["runs_drifting"]) == ("ok", "2", "1")


@pytest.mark.skipif(not FLUXES.is_dir(), reason="the real data (../shared) are absent")
def test_the_balance_of_access_esm():
    result = timeseries([FLUXES / name for name in ("piControl", "historical", "abrupt-4xCO2")])
    toa_net = result.sel(field="toa_net", region="global")
    assert toa_net["mean"].values == pytest.approx([-0.37, 0.35, 2.97], abs=0.005)
    assert toa_net["drifts"].values.tolist() == [0, 0, 1]


def test_runs_of_other_years_are_tested_as_scorecard_tests_them(cli, tmp_path):
    first = write(model(12), tmp_path / "first.nc")
    second = write(model(20, warming=0.05, seed=1, first=240), tmp_path / "second.nc")
    options = "--var", "tas", "--season", "ANN", "--region", "global", "--baseline", "first", "--no-plot"
    found = []
    for command in ("timeseries", "scorecard"):
        cli(command, first, second, *options, "-o", path := tmp_path / f"{command}.nc")
        found.append(open_result(path)["p_mean_change"].sel(run="second").item())
    assert 0.001 < found[0] < 0.9
    assert found[0] == pytest.approx(found[1], rel=1e-3)


@pytest.mark.parametrize("letters", range(1, 40, 6))
def test_no_line_ends_between_a_number_and_its_unit(letters):
    shown = render(timeseries({"x" * letters: model(imbalance=2, warming=0.5)}), "table")
    verdict = shown.partition("\n\n")[0]
    assert all(words in verdict for words in ("24 years", " K a decade", " W m-2"))
    assert not re.search(r"[\d±]\n", verdict.replace("W m-2", "unit"))


def test_a_drift_that_a_straight_line_misses_is_called_early():
    noise = 0.2 * np.random.default_rng(0).normal(size=25)
    result = timeseries(years(288 + noise + 4 * np.exp(-np.arange(25) / 3), **GLOBE))
    assert result["p_trend"] > 0.05
    assert "a decade (mostly at first)" in result.attrs["summary"]
    assert "yes, early" in render(result, "table")
    assert " early" not in render(timeseries(model(warming=0.5)), "table")


@pytest.mark.parametrize("in_winter", [1, 3])
def test_the_most_variable_season_is_named_only_if_there_is_one(in_winter):
    sizes = np.tile([in_winter] * 2 + [1] * 9 + [in_winter], 30)
    result = timeseries(months(288 + sizes * np.random.default_rng(0).normal(size=360), **GLOBE))
    shown = render(result, "table")
    assert ("largest in" in shown) == ("Dec-Feb" in shown) == (in_winter > 1)


def test_fields_that_need_var_are_named():
    values = 280 + np.random.default_rng(0).normal(size=(6, 3, 4))
    run = xr.merge([yearly(values, "TREFHT"), yearly(values - 180, "rsut", "W m-2")])
    assert "to see rsut, name each with --var" in timeseries(run).attrs["qualifications"]
    assert "qualifications" not in timeseries(run, var="rsut").attrs
    assert "qualifications" not in timeseries(run[["TREFHT"]]).attrs
