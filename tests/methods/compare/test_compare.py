from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.signal import lfilter

from climstat import ClimstatError, compare_fields, open_result, prepare
from climstat.engine.covariance import matern
from climstat.engine.serial_correlation import ljung_box
from climstat.engine.sphere import distances_km
from climstat.outputs.table import render
from tests.literal import scipy_test
from tests.simulations import as_field, correlated, draw, rejected_share
from tests.support import shell, write, yearly
from tests.swap_trials import POINTS, autocorrelated, trials

A, B, C = (draw(np.random.default_rng(seed), 30) for seed in range(3))


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_the_batched_test_agrees_with_scipy(smoothness):
    first, second = (draw(np.random.default_rng(seed), 30, smoothness=smoothness) for seed in (0, 1))
    result = compare_fields(
        [as_field(first), as_field(1.3 * second)], standardize="none", smoothness=smoothness
    )
    ranges, p = np.transpose(
        [scipy_test(x, 1.3 * y, distances_km(*POINTS), smoothness) for x, y in zip(first, second)]
    )
    assert_allclose(result["fitted_range"][0, 0], ranges, rtol=0.016)  # half a step of the grid of ranges
    # So small a change in the range moves the distance by one cell at most, and seldom at all.
    assert np.isclose(result["p_value"][0, 0], p, rtol=1e-6).mean() > 0.75
    for x, y, range_km, fast in zip(
        first, second, *(result[n].values[0, 0] for n in ("fitted_range", "p_value"))
    ):
        root = linalg.sqrtm(matern(distances_km(*POINTS) / range_km, smoothness))
        assert fast == pytest.approx(stats.ks_2samp(*linalg.solve(root, np.transpose([x, 1.3 * y])).T).pvalue)


@pytest.mark.parametrize(
    ("row", "published"),
    [
        ((0, 1, 3, 3, 10), 0.048),
        ((1, 1, 2, 2, 10), 0.393),
        ((0, 2, 2, 2, 15), 0.541),
        ((2, 3, 2, 4, 10), 0.775),
    ],
)
def test_rows_of_li_and_smerdons_table(row, published):
    assert rejected_share(*row) == pytest.approx(published, abs=0.07)


def ncar_verdicts(lat, period):
    """Whether each pair is said to differ: the 12 pairs under one forcing, and the 16 of unlike forcing."""
    numbers = (57, 59, 60, 61, 66, 67, 68, 69)
    files = (f"ncar-ensemble/TREFHT.B06.{number}.atm.1890-1999ANN.nc" for number in numbers)
    runs = [prepare(file, var="tas", lat=lat, period=period, grid=7.5) for file in files]
    differ = compare_fields(dict(zip(map(str, numbers), runs)))["verdict"].values == "differ"
    same_forcing = np.array([(first < 66) == (second < 66) for first, second in combinations(numbers, 2)])
    return differ[same_forcing], differ[~same_forcing]


def test_ensemble_members_are_alike_over_the_southern_ocean(shared):
    differ = [ncar_verdicts((-75, -50), (first, first + 29))[0] for first in (1890, 1920, 1950)]
    assert np.mean(differ) <= 0.08


def test_the_forcings_are_told_apart_in_the_tropics(shared):
    assert ncar_verdicts((-15, 15), (1970, 1999))[1].mean() >= 0.9


def test_a_small_difference_in_spread_is_found_and_named():
    p = trials(lambda rng: correlated(rng, ratio=1.1), 200).p_values
    assert (p[:, 0] <= 0.05).mean() >= 0.9
    assert (p[:, 2:].argmin(axis=1) == 1).mean() >= 0.9
    result = compare_fields(dict(zip("ab", map(as_field, correlated(np.random.default_rng(0), ratio=1.1)))))
    assert "a and b differ in variance." in result.attrs["summary"]
    assert result["rejected_fraction"] < 0.05


def test_differences_are_placed_and_ranked():
    west = np.tile(np.arange(10) < 5, 10)
    rough = draw(np.random.default_rng(5), 30, length=0.7)
    fields = {"a": as_field(A + C), "shifted": as_field(B + C + 2 * west), "rough": as_field(1.1 * rough + C)}
    regions = as_field(np.where(west, 7, 9)[None])["tas"][0].drop_vars("year")
    result = compare_fields(fields, as_field(C), regions=regions)
    assert result["rank"].values.tolist() == [1, 3, 2]
    assert (result["region_p_overall_adjusted"][0] <= 0.05).values.tolist() == [True, False]
    assert "a and shifted differ in mean (1 of 2 regions)" in result.attrs["summary"]
    assert result["p_correlation"][1] < 0.01
    rescaled = compare_fields(fields, as_field(C), standardize="each")
    assert rescaled["verdict"].values.tolist() == ["alike", "differ", "differ"]


def test_unlike_serial_correlation_is_not_called_a_difference_in_variance():
    slow = autocorrelated(np.random.default_rng(0), 30, 0.7)[0] * np.sqrt(1 - 0.7**2)
    assert "variance or serial correlation" in compare_fields([as_field(A), as_field(slow)]).attrs["summary"]


def test_the_terminal_leads_with_the_verdict_and_files_end_with_it():
    result = compare_fields({"a": as_field(A), "b": as_field(B), "warm": as_field(C + 2)})
    lines = render(result, "table").split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["verdict", "differ", "differ", "alike"]
    header, first_row = render(result, "csv").splitlines()[:2]
    assert header == "first,second,mean_p,rejected_fraction,p_overall,p_mean,p_variance,p_correlation,verdict"
    assert first_row.startswith("a,b,")


def test_serial_correlation_is_reported_and_removed():
    fields = [
        as_field(lfilter([1], [1, -0.7], draw(np.random.default_rng(seed), 150), axis=0)) for seed in (0, 1)
    ]
    plain, filtered = compare_fields(fields), compare_fields(fields, prewhiten=True)
    assert plain["ljung_box_rejected"].min() > 0.9
    assert filtered["ljung_box_rejected"].max() < 0.15
    assert filtered.sizes["time"] == 149
    assert plain["filter_lags"] == 2
    assert (ljung_box(np.random.default_rng(0).normal(size=(100, 4000))) < 0.05).mean() == pytest.approx(
        0.05, abs=0.015
    )
    walks = compare_fields([as_field(x.cumsum(axis=0)) for x in (A, B)])
    assert "too few independent blocks" in walks.attrs["warnings"]
    assert walks["p_overall"].isnull()
    assert walks["verdict"] == "untested"


def test_identical_frozen_and_single_fields_give_sound_results():
    same = compare_fields([as_field(A), as_field(A)])
    assert (same["mean_p"], same["p_overall"]) == (1, 1)
    frozen = [as_field(np.where(np.arange(100) < 3, 271.35, x)) for x in (A, B)]
    assert compare_fields(frozen)["region_map"].isnull().sum() == 3
    assert compare_fields([as_field(0 * A), as_field(B)], standardize="first")["p_variance"] < 0.01
    snapshots = compare_fields([as_field(x).isel(year=0, drop=True) for x in (A, B)], standardize="none")
    assert snapshots["p_value"].shape == (1, 1, 1)
    assert snapshots["p_overall"].isnull()
    assert "too few steps" in snapshots.attrs["warnings"]


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ([as_field(A)], {}, "at least two"),
        ([as_field(A), as_field(B).assign_coords(year=np.arange(30))], {}, "no shared years"),
        ([as_field(A), as_field(B)], {"regions": 30}, "too small.*regions=12"),
        ([as_field(A), as_field(B)], {"regions": 0}, "`regions` is 0"),
        ([as_field(A), as_field(B)], {"standardize": "both"}, "`standardize` is 'both'"),
        ([as_field(A[:3]), as_field(B[:3])], {"prewhiten": True}, "`prewhiten` needs 4 time steps"),
        ([as_field(A[:1]), as_field(B[:1])], {}, "standardize='none'"),
        ([as_field(A), as_field(B).mean("year")], {}, "climatology"),
    ],
)
def test_refusals(fields, options, message):
    with pytest.raises(ClimstatError, match=message):
        compare_fields(fields, **options)


def test_units_conventions_and_jobs_change_nothing(tmp_path):
    lat, lon = np.linspace(-90, 90, 10), np.arange(0.0, 360, 36)
    fields = [
        yearly(280 + x.reshape(-1, 10, 10), lat=lat, lon=lon)
        for x in autocorrelated(np.random.default_rng(0), 30, 0.4)
    ]
    other = [(f - 273.15).assign_coords(lon=(lon + 180) % 360 - 180) for f in fields]
    results = []
    for jobs, pair in ((1, fields), (2, other)):
        paths = [
            write(f.assign(tas=f.tas.assign_attrs(units="KC"[jobs - 1])), tmp_path / f"{jobs}/{i}.nc")
            for i, f in enumerate(pair)
        ]
        assert (
            shell(
                "compare-fields",
                *paths,
                "--regions",
                3,
                "--jobs",
                jobs,
                "--no-plot",
                "-o",
                tmp_path / "out.nc",
            ).code
            == 0
        )
        results.append(open_result(tmp_path / "out.nc")[["p_value", "p_overall", "region_p_mean"]])
    xr.testing.assert_allclose(*results)
