from glob import glob

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, alpha, gmrf_cost, open_result, witch_hat
from climstat.plots.gmrf_cost import parameter_figures
from tests.literal import pairs_at, precision
from tests.support import SAMPLE, read_csv, yearly

LAT, CIRCLE = np.array([-50.0, -10.0, 30.0, 70.0]), np.arange(0.0, 360, 60)
MIXING = np.array([[1, 0, 0], [-0.6, 0.8, 0], [0.3, 0.3, 0.9]]) * [[1], [100], [1e-5]]
UNITS = {"tas": "K", "psl": "Pa", "pr": "kg m-2 s-1"}
MAURER = ["--var", "tas=meantemp", "--var", "pr=totalpr", "--period", "1961:1990"]


def fields(seed, years=9, lon=CIRCLE, holes=False):
    values = np.tensordot(MIXING, np.random.default_rng(seed).normal(size=(3, years, 4, 6)), 1)
    if holes:
        values[0, 2, 1, 2] = values[1, :, 3, 5] = np.nan
    return xr.merge([yearly(v, name, unit, LAT, lon) for v, (name, unit) in zip(values, UNITS.items())])


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"weights": "area", "detrend": True, "obs_error": {"tas": 0.5}, "alpha": 0.2}]
)
def test_cost_equals_the_kronecker_product(holes, periodic, options):
    lon = CIRCLE if periodic else CIRCLE / 2
    obs, run = fields(0, lon=lon, holes=holes), fields(1, 5, lon)
    result = gmrf_cost(run, obs, **options).isel(run=0)

    valid = np.isfinite(obs.to_dataarray().values).all(axis=(0, 1))
    area = np.broadcast_to(np.diff(np.sin(np.radians([-70, -30, 10, 50, 90])))[:, None], valid.shape)[valid]
    weights = area / area.mean() if options else np.ones(area.size)
    o, r = (d.to_dataarray().values[..., valid] for d in (obs, run))
    blocks = o[:, :8].reshape(3, 4, 2, -1).mean(axis=2)
    if options:
        blocks = np.apply_along_axis(
            lambda y: y - np.polyval(np.polyfit(range(4), y, 1), range(4)), 1, blocks
        )
    by_cell = [np.cov(blocks[..., cell], ddof=2 if options else 1) for cell in range(valid.sum())]
    error = np.diag([0.25 * bool(options), 0, 0])
    s = np.average(by_cell, axis=0, weights=weights) + error
    alpha = options.get("alpha", result["alpha"].item())
    p = precision(valid, periodic, alpha, weights)

    def cost(v, s=s, alpha=alpha):
        return v.ravel() @ np.kron(np.linalg.inv(s), precision(valid, periodic, alpha, weights)) @ v.ravel()

    bias = r.mean(axis=1) - o.mean(axis=1)
    expected = [cost(bias), cost(bias, alpha=1), cost(bias, np.diag(np.diag(s)), 1)]
    assert_allclose(
        [result[name] for name in ("cost", "cost_field", "cost_independent")], expected, rtol=1e-8
    )
    parts = (np.linalg.inv(s) * (bias @ p @ bias.T)).sum(axis=1)
    assert_allclose(result["contribution"].sel(variant="gmrf"), parts, rtol=1e-8)
    assert_allclose(result["cell_cost"].sum(), expected[0], rtol=1e-8)
    assert result["cell_cost"].min() >= 0
    variability = sum(cost(o[:, year] - o.mean(axis=1)) for year in range(9)) / 8
    of_error = np.trace(np.kron(np.linalg.inv(s) @ error, p))
    assert_allclose(
        result["noise_floor_without_persistence"], (1 / 5 + 1 / 9) * variability + of_error, rtol=1e-8
    )


def test_area_weights_give_a_uniform_offset_no_gradients():
    obs = fields(0)[["tas"]]
    result = gmrf_cost(obs.assign(tas=obs["tas"] + 2), obs, weights="area", alpha=0.01)
    assert_allclose(result["cost"], 0.01 * 24 * 2**2 / result["field_covariance"].item())


def test_a_detrended_covariance_is_unbiased():
    variability = np.random.default_rng(0).normal(size=(4, 40, 90)) + np.arange(4)[:, None, None]
    for method in (lambda obs, **options: gmrf_cost(obs, obs, **options), witch_hat):
        result = method(yearly(variability), block_years=1, detrend=True)
        assert result["field_covariance"].item() == pytest.approx(1, abs=0.05)
    assert_allclose(result["empirical"].sel(lag=0), result["field_covariance"].item())


@given(st.permutations(list(UNITS)), st.booleans(), st.booleans(), st.booleans(), st.integers(0, 50))
def test_results_ignore_units_field_order_and_conventions(order, convert, signed, change_obs, seed):
    pair = [fields(seed + 1), fields(seed, holes=seed % 2)]
    expected = gmrf_cost(*pair)
    changed = pair[change_obs][order].isel(lat=slice(None, None, -1))
    if convert:
        for name, (unit, scale, offset) in {
            "tas": ("C", 1, -273.15),
            "psl": ("mb", 0.01, 0),
            "pr": ("mm/day", 86400, 0),
        }.items():
            changed[name] = (changed[name] * scale + offset).assign_attrs(units=unit)
    pair[change_obs] = changed.assign_coords(lon=(CIRCLE + 180) % 360 - 180) if signed else changed
    result = gmrf_cost(*pair)
    for name in ("cost", "cost_se", "noise_floor", "score", "score_se", "score_floor"):
        assert_allclose(result[name], expected[name], rtol=1e-9)


def test_perfect_models_score_the_noise_floor_on_average():
    results = [gmrf_cost(fields(2 * seed, 12), fields(2 * seed + 1, 20)) for seed in range(100)]
    assert np.mean([r["cost"] / r["noise_floor"] for r in results]) == pytest.approx(1, abs=0.06)


def test_runs_affect_each_others_cost_only_through_lacking_cells():
    obs, run = fields(0), fields(1)
    assert gmrf_cost({"a": run, "b": fields(2)}, obs)["cost"][0] == gmrf_cost(run, obs)["cost"][0]
    mixed = gmrf_cost({"a": run, "b": fields(2, holes=True)}, obs)
    assert mixed["cells"].values.tolist() == [22, 22]
    assert "b: lacks 2 of the observed cells" in mixed.attrs["warnings"]
    assert_allclose(mixed["cost"][0], gmrf_cost(run, fields(0, holes=True))["cost"][0])


@pytest.mark.parametrize(
    ("obs", "message"),
    [
        (fields(0, 3), r"too few years \(3\).*`block_years`"),
        (fields(0).assign(psl=lambda d: d.psl * 0 + 0.1), "psl is constant"),
        (fields(0).assign(psl=lambda d: (d.tas * 3).assign_attrs(units="Pa")), "tas, psl are collinear"),
        (fields(0) * np.nan, "no overlap"),
        (fields(0, lon=CIRCLE + 5), "grid is not that of the reference"),
    ],
)
def test_refusals(obs, message):
    with pytest.raises(ClimstatError, match=message):
        gmrf_cost(fields(1), obs)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (gmrf_cost, {"block_years": 0}, "`block_years` is 0"),
        (gmrf_cost, {"alpha": 1.5}, "`alpha` is 1.5"),
        (gmrf_cost, {"weights": "cos"}, "`weights` is 'cos'"),
        (gmrf_cost, {"obs_error": {"tas": 1, "psl": -1}}, "`obs_error` is -1 for psl"),
        (gmrf_cost, {"climatology_years": 0}, "`climatology_years` is 0"),
        (witch_hat, {"max_lag": 0}, "`max_lag` is 0"),
        (alpha, {"periodic": True}, "`periodic` is given for a dataset"),
        (alpha, {"shape": (4, 6)}, "`shape` is given beside a dataset"),
    ],
)
def test_an_error_names_the_one_argument_at_fault(method, options, message):
    datasets = [fields(1), fields(0)] if method is gmrf_cost else [fields(0)]
    with pytest.raises(ClimstatError, match=f"^{message}"):
        method(*datasets, **options)


@pytest.mark.parametrize(
    ("shape", "remedy"),
    [((0, 5), "at least 1 latitude"), ((5, 2), "3 longitudes"), ((6000, 6000), "30 million")],
)
def test_a_bad_shape_gets_its_own_remedy(shape, remedy):
    with pytest.raises(ClimstatError, match=f"^`shape` is .*{remedy}"):
        alpha(shape=shape, periodic=True)


def test_slices_show_each_version_of_the_cost():
    params = xr.Dataset({"ke": ("run", [2.0, 1.0, 3.0])}, {"run": list("abc")})
    runs = {label: fields(seed) for seed, label in enumerate("abc", start=1)}
    result = gmrf_cost(runs, fields(0), params=params, baseline="a")
    figure = dict(parameter_figures(result))["slices"]()
    for axes, name in zip(figure.axes, ["cost_independent", "cost_field", "cost"], strict=True):
        expected = result[name].sel(run=list("bac")) - result[name].sel(run="a")
        assert_allclose(axes.lines[-1].get_ydata(), expected, atol=1e-9)


def test_witch_hat_averages_pairs_in_both_orders():
    obs = fields(0, 8, holes=True)
    result = witch_hat(obs, block_years=1, max_lag=2)
    valid = np.isfinite(obs.to_dataarray().values).all(axis=(0, 1))
    tas, psl, _ = obs.to_dataarray().values[..., valid]
    pairs = pairs_at(valid, True, 1, 2)
    both = [np.cov(tas[:, a], psl[:, b])[0, 1] for pair in pairs for a, b in (pair, pair[::-1])]
    hat = result.sel(field="tas", field2="psl", direction="ew")
    assert_allclose(hat["empirical"].sel(lag=[-2, 2]), np.mean(both))
    assert hat["pairs"].sel(lag=2) == len(pairs)
    assert_allclose([hat["gmrf"].sel(lag=0), hat["independent"].sel(lag=0)], hat["empirical"].sel(lag=0))
    assert_allclose(result["correlation_tas_psl"][0, 0], np.corrcoef(tas[:, 0], psl[:, 0])[0, 1])


def test_sample_runs_reveal_the_true_parameters(cli):
    names = [word for name in ("tas", "psl", "pr", "ua@200") for word in ("--var", name)]
    products = ["--obs", SAMPLE / "obs/reanalysis.nc", "--obs", SAMPLE / "obs/precipitation.nc"]
    scored = cli("gmrf-cost", *sorted(SAMPLE.glob("runs/*")), *products, *names, "--format", "csv")
    assert scored.rows[scored.column("cost").argmin()]["run"] == "c2_k2"
    assert scored.rows[scored.column("rank").argmin()]["run"] == "c2_k2"


def test_cmip5_costs_match_the_reference(cli, shared, tmp_path):
    words = ["--obs", "maurer", *MAURER, "--regrid", "bilinear", "--no-plot", "-o", tmp_path / "cost.nc"]
    assert cli("gmrf-cost", *glob("cmip5/*"), *words).code == 0
    result = open_result(tmp_path / "cost.nc")
    for row in read_csv(shared / "gmrf-cost.csv"):
        run = result.sel(run=row.pop("run"))
        assert_allclose([run[name] for name in row], [float(value) for value in row.values()], rtol=1e-4)
    found = [run[name] for name in ("cells", "alpha", "noise_floor_without_persistence")]
    assert_allclose(found, [4780, 0.00603251, 353.607], rtol=1e-5)


def test_witch_hat_matches_the_reference(cli, shared):
    ours = {
        tuple(row.values())[:4]: row for row in cli("witch-hat", "maurer", *MAURER, "--format", "csv").rows
    }
    assert len(ours) == 3 * 2 * 9
    for row in read_csv(shared / "witch-hat.csv"):
        for name in ("pairs", "empirical", "gmrf"):
            assert float(ours[tuple(row.values())[:4]][name]) == pytest.approx(float(row[name]), rel=1e-4)
