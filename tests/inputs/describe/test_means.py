"""Climatologies and seasonal means. In these synthetic files, month m of any year has 280 + m, from 0."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.inspection import describe
from climstat.inputs.prepare import selection_of, source_of
from climstat.inputs.request.season import Season
from tests.inputs.synthetic import NOLEAP_DAYS, dated, field_of, months, on_grid, refusal, said
from tests.support import needs_cdo, write

SEASONS = ("DJF", "MAM", "JJA", "SON")
STARTS = np.append(0, np.tile(NOLEAP_DAYS, 12).cumsum())
EACH_MONTH = [Season((month,)).name for month in range(1, 13)]
needs_nco = pytest.mark.skipif(not shutil.which("ncclimo"), reason="NCO is not installed")


def truth(season):
    own = np.array(Season.parse(season).months) - 1
    return 280 + np.average(own, weights=NOLEAP_DAYS[own])


def check(dataset, *seasons, atol=1e-9, **options):
    for season in seasons:
        found = prepare(dataset, var="tas", season=season, **options)["tas"]
        assert found.dims == ("lat", "lon")
        assert_allclose(found, truth(season), rtol=0, atol=atol)


def over_years(*seasons, spans=None, cf=True, years=10):
    """With CF's bounds, or those of other ``spans``, and stamped in their first months as by `ncclimo`."""
    offsets = np.array([np.array(Season.parse(span).offsets)[[0, -1]] for span in spans or seasons])
    bounds = STARTS[offsets + np.array([12, 12 * years + 1])]
    data = dated([truth(season) for season in seasons], bounds[:, 0] + 14, bounds)
    if cf:
        data["time"].attrs["climatology"] = data["time"].attrs.pop("bounds")
    return data


def by_ncra(season, years=10):
    steps = (12 * np.arange(years)[:, None] + Season.parse(season).months).ravel()
    data = dated([truth(season)], [STARTS[steps].mean()], [[STARTS[steps - 1].mean(), STARTS[steps].mean()]])
    data["time"].attrs["cell_methods"] = "time: mean"
    return data


def months_of(dataset, **options):
    return describe(source_of(dataset, "data"), selection_of(options))[0]["months"]


FORMS = {
    "ncclimo": lambda season: over_years(season, spans=["ANN" if season == "DJF" else season]),
    "ncra": by_ncra,
    "xarray": lambda season: by_ncra(season).drop_attrs(deep=False).pipe(without_methods),
    "any stamp": lambda season: dated([truth(season)], [3000 + 7 * SEASONS.index(season)]),
    "bounds of the period": lambda season: over_years(season, spans=["ANN"], cf=False),
    "no time": lambda season: on_grid(truth(season)),
}


def without_methods(data):
    del data["time"].attrs["cell_methods"]
    return data


@pytest.mark.parametrize("form", FORMS)
def test_a_file_a_season(form, tmp_path):
    for season in SEASONS:
        write(FORMS[form](season), tmp_path / f"maps_{season}_obs.nc")
        write(on_grid(name="other"), tmp_path / f"others_{season}_obs.nc")
    check(tmp_path, *SEASONS, "MAMJJA")
    check(tmp_path, "ANN", atol=2e-3 if form == "no time" else 1e-9)
    assert "cannot supply the season JAS" in refusal(prepare, tmp_path, var="tas", season="JAS")
    winter = tmp_path / "maps_DJF_obs.nc"
    assert prepare(winter).attrs["season"] == "DJF"
    assert "DJF, by the file's name" in refusal(prepare, winter, season="ANN", select={"season": "ANN"})
    assert months_of(winter) == "DJF, by the file's name"


@pytest.mark.parametrize("years", [9, 10])
@pytest.mark.parametrize("name", ["case_{:02d}_climo.nc", "clim{:02d}.nc"])
def test_months_by_ncra(name, years, tmp_path):
    for number, month in enumerate(EACH_MONTH, 1):
        write(by_ncra(month, years), tmp_path / name.format(number))
    check(tmp_path, "MAM", "DJF", "ANN")


@pytest.mark.parametrize(
    "steps", [SEASONS, (*SEASONS, "ANN"), (*EACH_MONTH, "ANN"), (*EACH_MONTH, *SEASONS, "ANN")], ids=len
)
@pytest.mark.parametrize(("cf", "years"), [(True, 10), (False, 10), (True, 1)])
def test_files_of_several_steps(steps, cf, years):
    check(over_years(*steps, cf=cf, years=years), "DJF", "JJA", "ANN")


@pytest.mark.parametrize("extra", [[182], [15, 105, 196, 288, 182]], ids=["13", "17"])
def test_twelve_months_and_longer_means_without_bounds(extra):
    data = dated([*range(280, 292), *[250] * len(extra)], [*STARTS[:12] + 14, *extra])
    check(data, "DJF", "ANN")


@pytest.mark.parametrize("winter", ["ANN", "JF"])
def test_a_winter_is_known_by_the_other_three_seasons(winter):
    check(over_years(*SEASONS, spans=[winter, *SEASONS[1:]], cf=winter == "ANN"), "DJF", "ANN")


def test_bounds_of_whole_years_are_not_taken_for_ann_where_they_may_be_djfs():
    check(over_years(*EACH_MONTH, *SEASONS, spans=[*EACH_MONTH, "ANN", *SEASONS[1:]]), "ANN", "DJF")


@pytest.mark.parametrize(
    "days", [[45, 134, 226, 318], [31, 120, 212, 304], [15, 105, 196, 288], [-17, 73, 165, 257]]
)
def test_four_stamps_are_the_usual_seasons(days):
    data = dated([truth(season) for season in SEASONS], days)
    check(data, "DJF", "JJA", "ANN")
    assert "--season JAS" not in refusal(prepare, data, season="JAS")


@pytest.mark.parametrize("steps", [4, 8])
def test_stamps_says_that_they_are_quarters_in_every_command(steps, cli, tmp_path):
    days = np.add.outer([0, 365], [45, 134, 226, 318]).ravel()[:steps]
    path = write(dated(280.0 + np.arange(steps), days), tmp_path / "a.nc")
    assert "--stamps" in refusal(prepare, path, season="JAS")
    assert prepare(path, season="JAS", stamps="middle")["tas"].values.flat[0] == 282
    run = write(months(np.full(12, 283.0)), tmp_path / "run.nc")
    options = "--season=JAS --stamps=middle --period=2001:2001 --obs-period=2001:2001 --no-plot --format=csv"
    (row,) = cli("scorecard", run, "--obs", path, *options.split(), "-o", tmp_path / "out.nc").rows
    assert float(row["mean_bias"]) == pytest.approx(1)


def test_the_four_seasons_of_one_year_give_its_ann():
    bounds = STARTS[11 + 3 * np.arange(4)[:, None] + [0, 3]]
    found = prepare(dated([truth(season) for season in SEASONS], bounds.mean(axis=1), bounds))
    assert found["year"].values.tolist() == [2002]
    assert_allclose(found["tas"], truth("ANN"))


def test_a_dimension_of_seasons():
    labels = sorted(SEASONS)
    data = on_grid([truth(season) for season in labels], dims="season").assign_coords(season=labels)
    check(data, "JJA", "ANN", atol=2e-3)
    check(data, "JJA", select={"season": "JJA"})


def test_twelve_months_that_are_called_a_climatology(tmp_path):
    data = months(280.0 + np.arange(12))
    check(write(data, tmp_path / "tas_clim.nc"), "DJF")
    assert "year" in prepare(write(data, tmp_path / "F2000climo.nc")).coords


def test_a_mean_of_unknown_months_is_left_out_only_if_the_rest_cover_the_year(tmp_path):
    unknown = write(dated([250], [14]), tmp_path / "climate_1985-2014.nc")
    assert "--select season=Jan" in refusal(prepare, unknown, season="Jan")
    assert_allclose(prepare(unknown, season="Jan", select={"season": "Jan"})["tas"], 250)
    for season in SEASONS:
        assert season == "DJF" or "mix different kinds" in refusal(prepare, tmp_path, season="DJF")
        write(on_grid(truth(season)), tmp_path / f"tas_{season}.nc")
    check(tmp_path, "ANN", atol=2e-3)
    assert "was left out" in prepare(tmp_path).attrs["notes"]
    write(months([250]), tmp_path / "raw.nc")
    assert "quoted glob" in refusal(prepare, tmp_path)
    check(f"{tmp_path}/tas_*.nc", "JJA")


@pytest.mark.parametrize(
    ("data", "name", "season", "cause"),
    [
        (
            over_years("JJA"),
            "a_DJF.nc",
            "JJA",
            "over DJF by the file's name, but over JJA by the time bounds",
        ),
        (over_years("JJA", cf=False), "a_ANN.nc", "JJA", "but over JJA"),
        (over_years("JJA", spans=["ANN"], cf=False), "a_JJA.nc", "JJA", "but over ANN"),
        (over_years("JJA", spans=["Jun"]), "a_JJA.nc", "JJA", "but over Jun"),
        (months([truth("JJA")], 5), "a_JJA.nc", "JJA", "but over Jun"),
        (by_ncra("Mar"), "a_09_climo.nc", "Mar", "but over Mar by the bounds that ncra averaged"),
        (on_grid(truth("SON")).assign_attrs(season="SON"), "a_MAM.nc", "SON", "by the attribute"),
        (by_ncra("JJA"), "a.nc", "JJA", "NCO averaged its dates"),
        (FORMS["ncclimo"]("DJF"), "a.nc", "DJF", "as `ncclimo` dates DJF"),
    ],
)
def test_a_conflict_or_a_doubt_is_refused_and_select_settles_it(data, name, season, cause, tmp_path):
    path = write(data, tmp_path / name)
    assert cause in refusal(prepare, path, season=season)
    check(path, season, select={"season": season})


def test_an_xarray_object_has_the_evidence_of_its_file(tmp_path):
    with xr.open_dataset(write(FORMS["any stamp"]("JJA"), tmp_path / "a_JJA.nc")) as data:
        assert prepare(data).attrs["season"] == prepare(data["tas"]).attrs["season"] == "JJA"


def test_a_history_says_nothing_once_xarray_has_averaged_over_time():
    history = "ncra a_12_climo.nc a_01_climo.nc a_02_climo.nc b.nc"
    check(on_grid(truth("ANN")).assign_attrs(history=history), "ANN")
    assert (
        months_of(on_grid().assign_attrs(history=f"ncwa -a time b.nc c.nc\n{history}"))
        == "DJF, by the history"
    )


def test_each_season_takes_its_own_surface_pressure(tmp_path):
    for season, pressure in (("DJF", 1000e2), ("JJA", 500e2)):
        levels = {"hyam": ("lev", [0.0, 0.0]), "hybm": ("lev", [0.5, 1.0]), "P0": 1e5}
        write(on_grid([250, 290], "T", dims="lev").assign(levels), tmp_path / f"T_{season}.nc")
        write(on_grid(pressure, "PS", "Pa"), tmp_path / f"PS_{season}.nc")
    for season, expected in (("DJF", 250), ("JJA", 290)):
        assert_allclose(next(iter(prepare(tmp_path, var="T@500", season=season).values())), expected)


def test_stamps_moves_the_months_of_a_climatology_only_where_they_are_in_doubt():
    def january(days, **options):
        data = dated(280.0 + np.arange(12), days).assign_attrs(frequency="monC")
        field = field_of(data, season="Jan", **options)
        return field.records[0].timeline.index.item(), " ".join(said(field.notes, "warnings"))

    step, warning = january(STARTS[1:13])
    assert (step, "give --stamps end" in warning) == (11, True)
    assert january(STARTS[1:13], stamps="end", alone=False) == (0, "")
    assert january(STARTS[:12], stamps="end") == (1, "")
    step, warning = january(STARTS[:12], stamps="end", alone=False)
    assert (step, "was not applied" in warning) == (0, True)


def test_a_misleading_name_can_be_changed(tmp_path):
    path = write(on_grid(truth("ANN")), tmp_path / "tas_SON.nc")
    assert "rename it" in refusal(prepare, path, season="ANN")
    check(path.rename(tmp_path / "tas_Sonora.nc"), "ANN")


def test_prepared_seasons_are_one_dataset_whatever_their_names(tmp_path):
    for season, name in zip(SEASONS, reversed(SEASONS)):
        write(prepare(over_years(season), season=season), tmp_path / f"{name}.nc")
    check(tmp_path, "DJF", "JJA")


@pytest.mark.parametrize("files", [1, 3])
def test_a_season_of_each_year_is_a_record(files, tmp_path):
    winters = dated([281, 282, 283], 348 + 365 * np.arange(3))
    for year, steps in enumerate(np.split(np.arange(3), files), 2002):
        write(winters.isel(time=steps), tmp_path / f"tas_DJF_{year}.nc")
    found = prepare(tmp_path)
    assert (found.attrs["season"], found["year"].values.tolist()) == ("DJF", [2002, 2003, 2004])
    assert "warnings" not in found.attrs
    assert prepare(tmp_path / "tas_DJF_2002.nc")["year"].values[0] == 2002


def test_a_run_that_is_named_like_a_season_is_read_by_its_dates(tmp_path):
    for month in range(12):
        write(dated([280 + month], [STARTS[month] + 14]), tmp_path / f"MAM_part{month}.nc")
    assert_allclose(prepare(tmp_path)["tas"], truth("ANN"))


def test_bounds_of_years_outrank_a_name_with_a_warning(tmp_path):
    data = dated([280, 281], [182, 547], [[0, 365], [365, 730]])
    found = prepare(write(data, tmp_path / "MAM.nc"))
    assert (found.attrs["season"], "were believed" in found.attrs["warnings"]) == ("ANN", True)


def test_years_that_declare_their_season_draw_no_warning():
    assert "warnings" not in prepare(dated([280, 281], [226, 591], climstat_season="JAS")).attrs


@pytest.mark.parametrize(
    ("data", "options", "told"),
    [
        (over_years(*EACH_MONTH, "ANN"), {}, "each calendar month, ANN, by the time bounds"),
        (on_grid(), {}, "ANN, for want of any evidence"),
        (on_grid(), {"select": {"season": "JJA"}}, "JJA, by --select"),
        (on_grid(climstat_season="JJA"), {}, "JJA, by the attribute climstat_season"),
        (dated([1, 1], [182, 547]), {}, "ANN, by the stamps, as there are no usable bounds"),
        (dated([1, 1], [31, 59]), {"stamps": "end"}, "Jan, Feb, by --stamps"),
        (dated([1, 1], [0, 1]), {}, ""),
    ],
)
def test_inspect_tells_the_months_and_the_evidence(data, options, told):
    assert months_of(data, **options) == told


# --- Files from the real tools


def run(*command, **options):
    subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL, **options)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Two years as CAM writes them: a file a month, stamped at its end."""
    folder = tmp_path_factory.mktemp("raw")
    data = months(280.0 + np.arange(24) % 12).assign_attrs(source="CAM")
    data = data.assign_coords(time=data["time"].copy(data=data["time_bnds"][:, 1]))
    data["tas"].encoding["_FillValue"] = data["time"].encoding["_FillValue"] = None
    write(data, folder / "all.nc", unlimited_dims=["time"])
    for step in range(24):
        name = f"case.cam.h0.{2001 + step // 12}-{step % 12 + 1:02d}.nc"
        write(data.isel(time=[step]), folder / name, unlimited_dims=["time"], format="NETCDF3_64BIT")
    return folder


@needs_nco
def test_ncclimo(raw, tmp_path):
    options = f"-c case -m cam -s 2001 -e 2002 -a sdd -p serial --no_stdin -i {raw} -o {tmp_path}"
    run("bash", shutil.which("ncclimo"), *options.split())
    check(tmp_path, "DJF", "JJAS", "ANN", atol=1e-4)
    renamed = next(tmp_path.glob("*_DJF_*")).rename(tmp_path / "a.nc")
    assert months_of(renamed) == "DJF, by the history"


@needs_nco
def test_ncra(raw, tmp_path):
    run("ncra", *sorted(raw.glob("*-03.nc")), tmp_path / "a.nc")
    run("ncra", "-h", "-d", "time,2,,12", raw / "all.nc", tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        check(tmp_path / name, "Mar")
    for year in (2001, 2002):
        run("ncra", *sorted(raw.glob(f"*{year}-0[678].nc")), tmp_path / f"summer{year}.nc")
    found = prepare(f"{tmp_path}/summer*.nc", season="JJA")
    assert (found["year"].values.tolist(), found["tas"].values.max()) == ([2001, 2002], 286)


@needs_cdo
@pytest.mark.parametrize("operators", ["yseasmean", "timmean -selseason,DJF", "yearmean -selseason,DJF"])
def test_cdo_and_the_remedy_for_months_stamped_at_their_end(operators, raw, tmp_path):
    run("cdo", *operators.split(), raw / "all.nc", tmp_path / "a.nc")
    if "year" not in operators:
        assert "cdo shifttime,-1day" in prepare(tmp_path / "a.nc", season="DJF").attrs["warnings"]
    run("cdo", *operators.split(), "-shifttime,-1day", raw / "all.nc", tmp_path / "b.nc")
    found = prepare(tmp_path / "b.nc", season="DJF")
    assert_allclose(found["tas"], 284)  # CDO weighs the months alike
    assert "warnings" not in found.attrs


@needs_nco
@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("each_year", [["--mro"], []])
def test_summers_that_ncra_took_by_a_stride(each_year, bounded, tmp_path):
    raw = months(280.0 + np.arange(48) % 12)
    raw = raw if bounded else dated(raw["tas"].values, raw["time"].values)
    raw.to_netcdf(tmp_path / "raw.nc", unlimited_dims=["time"])
    subprocess.run(["ncra", *each_year, "-d", "time,5,,12,3", "raw.nc", "a.nc"], cwd=tmp_path, check=True)
    for season in ("ANN", "Jan", "Jul"):
        assert "--select season=" in refusal(prepare, tmp_path / "a.nc", season=season)
    assert_allclose(prepare(tmp_path / "a.nc", season="JJA", select={"season": "JJA"})["tas"], 286)


def test_a_month_that_ncra_took_by_a_stride_may_be_misdated():
    julys = dated([286], [744]).assign_attrs(history="ncra -d time,6,,12 a.nc b.nc")
    assert "moves them by six months" in prepare(julys, season="Jan").attrs["warnings"]
    named = prepare(julys, season="Jul", select={"season": "Jul"})
    assert said(named, "warnings") == []
    assert_allclose(named["tas"], 286)


def test_a_mean_whose_dates_nco_averaged_is_named_for_its_season(tmp_path):
    path = write(by_ncra("JJA"), tmp_path / "a.nc")
    assert "in each file's name, as in run_DJF_climo.nc" in refusal(prepare, path, season="JJA")
    check(path.rename(tmp_path / "run_JJA_climo.nc"), "JJA")
