"""Reading the reference, in one season or in several."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.common.regions import Region
from climstat.inputs import load
from climstat.inputs.execute import slabs
from climstat.inputs.frame import Reading
from climstat.inputs.prepare import selection_of
from climstat.inputs.request.demands import CellLimit, Demands
from climstat.inputs.request.season import Season
from tests.inputs.files import FOUR_YEARS, GRID_FORMS, TIME_FORMS
from tests.inputs.synthetic import in_memory, merged, months, on_grid, refusal, said, years
from tests.support import literal_means, monthly, with_values, write


@given(
    time=st.sampled_from(sorted(TIME_FORMS.keys() - {"valid_time"})),
    space=st.sampled_from(sorted(GRID_FORMS)),
    celsius=st.booleans(),
    cuts=st.sets(st.integers(2, 34), max_size=3),
    order=st.permutations(range(4)),
    slab=st.sampled_from([1, 100, 10**6]),
)
def test_any_mix_of_forms_gives_the_same_means(tmp_path_factory, time, space, celsius, cuts, order, slab):
    clean, folder = monthly(), tmp_path_factory.mktemp("mix")
    odd = with_values(clean, clean.tas - 273.15, units="C") if celsius else clean
    odd = GRID_FORMS[space](TIME_FORMS[time](odd))
    for name, steps in zip(order, np.split(np.arange(odd.sizes["time"]), sorted(cuts))):
        write(odd.isel(time=steps).rename(tas="TREFHT"), folder / f"{name}.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "SLAB_VALUES", slab)
        field = prepare(folder, var="tas", season="DJF", lon="0:360", units="K")["tas"]
    assert_allclose(field, literal_means(clean, (-1, 0, 1), [1, 2]), rtol=1e-12)


@pytest.mark.parametrize("season", ["ANN", "DJF", "OND", "Jul", "1,7", "JASONDJFMAMJ"])
def test_prepared_files_give_the_results_of_the_raw_ones(season, cli, tmp_path):
    def both(**options):
        rain = monthly(8, name="pr", units="mm/month", mean=90, calendar="standard", **options)
        return xr.merge([rain, monthly(8, calendar="standard", **options | {"seed": 9})], compat="override")

    obs = write(both(), tmp_path / "obs.nc")
    run = write(both(seed=1, lat=np.arange(-40.0, 41, 8), lon=np.arange(0.0, 360, 20)), tmp_path / "run.nc")
    fields, small = ["--var", "tas", "--var", "pr"], tmp_path / "small"
    for path in (obs, run):
        assert (
            cli("prepare", path, *fields, "--season", season, "--no-plot", "-o", small / path.name).code == 0
        )
    raw = cli("gmrf-cost", run, "--obs", obs, *fields, "--season", season, "--format", "csv")
    for words in (["--season", season], []):
        prepared = cli(
            "gmrf-cost", small / "run.nc", "--obs", small / "obs.nc", *fields, *words, "--format", "csv"
        )
        for column in ("cost", "cost_se", "noise_floor", "years"):
            assert_allclose(prepared.column(column), raw.column(column), rtol=1e-10)
    cli("gmrf-cost", small / "run.nc", "--obs", obs, *fields, "--season", "MAM").refuses("cannot supply")


def test_an_empty_month_and_misspelt_remedies_are_named(cli, tmp_path):
    path = write(
        with_values(FOUR_YEARS, FOUR_YEARS.tas.where(FOUR_YEARS.time != FOUR_YEARS.time[30])),
        tmp_path / "gappy.nc",
    )
    cli("witch-hat", path).refuses("gappy: tas is missing everywhere in 2002")
    warnings = prepare(path, select={"foo": 1}, assume_units={"bar": "K"}).attrs["warnings"]
    assert "foo" in warnings
    assert "bar" in warnings


WARM = np.full(24, 280.0)


def reference_of(*datasets, reading=Reading(), others=(), **options):  # noqa: B008
    sources = [in_memory(data, f"obs{number}") for number, data in enumerate(datasets)]
    return load.read_reference(
        sources, selection_of(options), reading, [in_memory(each, "run") for each in others]
    )


def test_the_first_dataset_in_use_fixes_the_grid():
    found, frame = reference_of(on_grid(1, "a"), on_grid(2, "b", lat=(2, 8)), on_grid(3, "c"), var=["c", "b"])
    assert (found["lat"].values.tolist(), found.attrs["label"]) == ([2, 8], "obs2, obs1")
    assert_allclose(frame.time_means["c"], 3)


@pytest.mark.parametrize(
    ("observed", "obs_period", "year"),
    [(True, "2002:2002", 2002), (False, "2002:2002", 2001), (True, None, 2001)],
)
def test_only_observations_take_obs_period(observed, obs_period, year):
    found, _ = reference_of(
        months(WARM), reading=Reading(observed), period="2001:2001", obs_period=obs_period
    )
    assert found["year"].values.tolist() == [year]


def test_the_season_is_the_one_that_the_reference_holds():
    found, _ = reference_of(on_grid(280, climstat_season="JJA"))
    assert (found.attrs["season"], said(found, "notes")) == (
        "JJA",
        ["obs0: it holds JJA means, so that is the season"],
    )


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (
            merged(on_grid(1, "a"), on_grid(1, "b")),
            {"var": ["a", "b"], "units": "K"},
            "applies to a single field",
        ),
        (on_grid(), {"units": "warmth"}, "the unit is unknown"),
        (on_grid(units=""), {"units": "K"}, "has no unit to convert"),
    ],
)
def test_units_that_cannot_be_asked_for(data, options, cause):
    assert cause in refusal(prepare, data, **options)


@pytest.mark.parametrize(
    ("others", "options", "warned"),
    [
        (0, {"assume_units": {"x": "K", "obs0:a": "K", "t2m": "K"}}, []),
        (0, {"assume_units": {"y": "K"}}, ["--assume-units names y,"]),
        (0, {"assume_units": {"run:x": "K"}}, ["names the dataset run,"]),
        (0, {"assume_units": {"run:y": "K"}}, ["names the dataset run,", "names y,"]),
        (1, {"assume_units": {"run:y": "K"}}, []),
        (1, {"assume_units": {"obs0:y": "K"}}, ["names y,"]),
        (1, {"assume_units": {"y": "K"}}, ["names y,"]),
        (0, {"select": {"depth": 1, "season": "ANN"}}, ["--select names depth,"]),
        (1, {"select": {"depth": 1}}, []),
    ],
)
def test_options_that_name_nothing_draw_a_warning(others, options, warned):
    data = merged(on_grid(280), on_grid(1, "a"))
    found, _ = reference_of(data, others=[data] * others, var=["tas", "x=a+a"], **options)
    assert all(words in line for words, line in zip(warned, said(found, "warnings"), strict=True))


def test_a_loose_assumption_is_firm_only_for_a_lone_dataset():
    for others, unit in (([], "degF"), ([on_grid()], "K")):
        assert reference_of(on_grid(280), others=others, assume_units={"tas": "degF"})[1].units == {
            "tas": unit
        }


def with_gaps(count, dated=True):
    """Twenty cells, of which the first ``count`` are missing."""
    values = np.where(np.arange(20) < count, np.nan, 280).reshape(4, 5)
    axes = {"lat": range(4), "lon": range(5)}
    return years([values] * 2, **axes) if dated else on_grid(values, **axes)


@pytest.mark.parametrize(
    ("data", "other", "limit", "quick", "about"),
    [
        (with_gaps(0), with_gaps(0), {"cells": 16}, 39, 20),
        (with_gaps(0), with_gaps(0), {"cells": 16}, 40, None),
        (with_gaps(0, False), with_gaps(0), {"cells": 16}, 20, None),
        (with_gaps(7), with_gaps(0), {"cells": 10}, 0, 13),
        (with_gaps(8), with_gaps(0), {"cells": 10}, 0, None),
        (with_gaps(0), with_gaps(8), {"cells": 10}, 0, None),
        (with_gaps(0), with_gaps(8), {"cells": 10, "shared": False}, 0, 20),
        (with_gaps(0), on_grid(name="x", lat=(50, 60)), {"cells": 10}, 0, None),
        (with_gaps(0), with_gaps(0), {"cells": 10, "of_masked_lattice": True}, 0, None),
        (with_gaps(1), with_gaps(0), {"cells": 10, "of_masked_lattice": True}, 0, 19),
        (with_gaps(1, False), with_gaps(0), {"cells": 10, "of_masked_lattice": True}, 0, None),
    ],
)
def test_a_preview_refuses_what_is_well_past_a_methods_limit(data, other, limit, quick, about, monkeypatch):
    monkeypatch.setattr(load, "_QUICKLY_READ_VALUES", quick)
    reading = Reading(demands=Demands(limit=CellLimit(of_what="cells", **limit)))
    if about:
        assert refusal(reference_of, data, reading=reading, others=[other]).startswith(
            f"about {about} cells pass"
        )
    else:
        assert reference_of(data, reading=reading, others=[other])[0]["tas"].shape[-2:] == (4, 5)


def test_a_preview_reads_one_year_of_a_sample(monkeypatch):
    monkeypatch.setattr(load, "_PREVIEW_SIDE", 2)
    assert reference_of(with_gaps(0), reading=Reading(preview=True))[0]["tas"].shape == (1, 2, 2)


def test_the_values_that_a_method_will_hold_are_counted_first(monkeypatch):
    held = []
    monkeypatch.setattr(load, "check_held", lambda values, _: held.append(values))
    source = in_memory(merged(months(WARM), months(WARM, name="ts")))
    reading = Reading(demands=Demands(copies=3, maps=5))
    load.read_seasons([source], selection_of({"var": ["tas", "ts"]}), reading, seasons=load.USUAL_SEASONS[:2])
    assert held == [6 * (3 * 2 * (2 + 1) + 5)]  # two fields, in two years and one winter


def observed(data, seasons=(), surfaces=(), **options):
    regions = [Region("all"), *(Region(each, surface=each) for each in surfaces)]
    return load.read_observed(
        [in_memory(data, "obs")], selection_of(options), [*map(Season.parse, seasons)], regions, []
    )


def kinds(datasets):
    return " ".join(each.attrs["season"] + each.attrs.get("mask", "") for each in datasets)


def test_the_seasons_that_a_dataset_cannot_supply_are_left_out():
    found = observed(months(WARM[:8]))
    assert kinds(found.datasets) == "MAM JJA"
    assert said(found.datasets[0], "notes")[0].startswith("obs: ANN, DJF, SON left out (monthly steps")
    runs = found.frames.read(in_memory(months(WARM[:6]), "run"))
    assert (kinds(runs), [season.name for season in found.frames.only(runs).frames]) == ("MAM", ["MAM"])
    assert "cannot supply the season MAM" in refusal(found.frames.read, in_memory(months(WARM[:2])))
    assert "cannot supply the season ANN" in refusal(observed, months(WARM[:8]), ["ANN", "MAM"])
    assert kinds(observed(on_grid(280, climstat_season="JJAS")).datasets) == "JJAS"


def test_a_season_that_is_left_out_for_a_gap_draws_a_warning():
    found = observed(
        months(np.full(34, 280)).isel(time=[month for month in range(34) if month % 12 != 9 and month != 15])
    )
    assert kinds(found.datasets) == "DJF JJA"
    assert said(found.datasets[0], "warnings")[0].startswith("obs: ANN, MAM, SON left out")


def test_observations_choose_the_years_of_runs_but_not_of_internal_variability():
    frames, run = observed(months(WARM[:12]), ["JJA", "MAM"]).frames, in_memory(months(WARM))
    assert [each.sizes["time"] for each in frames.read(run)] == [1, 1]
    assert [each.sizes["time"] for each in frames.read(run, only_variability=True)] == [2, 2]


def test_a_regridded_dataset_is_read_again_for_each_surface_that_it_has():
    sahara = {"lat": (20, 24), "lon": (5, 15)}
    inland, wider = on_grid(280, **sahara), on_grid(280, lat=(19, 25), lon=(4, 16))
    found = observed(inland, ["ANN"], ["ocean", "land"])
    assert (kinds(found.datasets), kinds(found.frames.read(in_memory(inland)))) == ("ANN", "ANN")
    assert kinds(found.frames.read(in_memory(wider))) == "ANN ANNland"
    assert kinds(observed(wider, ["ANN"], ["ocean", "land"], grid=inland).datasets) == "ANN ANNland"
    assert kinds(observed(wider, ["ANN"], ["land"], grid=inland, mask="land").datasets) == "ANNland"


def test_a_reference_among_other_datasets_is_not_alone():
    _, frame = reference_of(
        on_grid(280), on_grid(1, "x"), others=[on_grid()], var="tas", assume_units={"tas": "degF"}
    )
    assert frame.units == {"tas": "K"}


def test_a_field_needs_no_unit_unless_another_is_asked_for():
    assert reference_of(on_grid(1, "x", ""))[1].units == {"x": ""}
    assert reference_of(on_grid(280), units="celsius")[1].units == {"tas": "degC"}


def test_the_preview_counts_the_cells_of_the_first_year_alone(monkeypatch):
    monkeypatch.setattr(load, "_QUICKLY_READ_VALUES", 0)
    data = with_gaps(0)
    data["tas"][1, 1:] = np.nan
    assert "about 20 cells" in refusal(
        reference_of, data, reading=Reading(demands=Demands(limit=CellLimit(10, "cells")))
    )


@pytest.mark.parametrize("fewer", [{"grid": 3}, {"lat": "0:1"}])
def test_a_coarser_grid_or_a_smaller_region_is_within_a_methods_limit(fewer, monkeypatch):
    monkeypatch.setattr(load, "_QUICKLY_READ_VALUES", 0)
    reading = Reading(demands=Demands(limit=CellLimit(10, "cells")))
    assert "a coarser --grid or a smaller region" in refusal(reference_of, with_gaps(0), reading=reading)
    assert_allclose(reference_of(with_gaps(0), reading=reading, **fewer)[0]["tas"], 280)
