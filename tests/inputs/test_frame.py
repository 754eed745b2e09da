"""The frame that a reference fixes for every other dataset, and reading fields onto it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.inputs.frame import FieldsToRead, Reading, time_mean
from climstat.inputs.load import read_reference
from climstat.inputs.prepare import selection_of
from tests.inputs.synthetic import (
    in_files,
    in_memory,
    merged,
    months,
    on_grid,
    refusal,
    said,
    variable,
    years,
)
from tests.support import monthly, with_values, write


@pytest.fixture
def cost(cli, tmp_path):
    obs = write(monthly(8), tmp_path / "obs/tas.nc")
    return lambda run, *words: cli(
        "gmrf-cost", write(run, tmp_path / "run.nc"), "--obs", obs, "--format", "csv", *words
    )


def test_default_years_are_those_shared(cost):
    assert cost(monthly(8, first=2005)).column("years") == 3
    control = cost(monthly(5, first=101))
    assert control.column("years") == 5
    assert "no years shared" in control.err
    assert (
        cost(monthly(5, first=101), "--period", "102:103", "--obs-period", "2000:2005").column("years") == 2
    )


def test_missing_and_wrong_units(cost):
    run = monthly(8, seed=1)
    right = cost(run).column("cost")
    bare = cost(with_values(run, run.tas, units=""))
    assert "warning: run: tas has no units" in bare.err
    assert bare.column("cost") == right
    for unit in ("", "K"):
        celsius = with_values(run, run.tas - 273.15, units=unit)
        cost(celsius).refuses("run.nc", "wrong unit", "--assume-units")
        assert_allclose(cost(celsius, "--assume-units", "tas=degC").column("cost"), right)
    cost(with_values(run, run.tas, units="wombats")).refuses(
        "run.nc", "unknown unit 'wombats'", "--assume-units"
    )
    cost(with_values(run, run.tas, units="m/s")).refuses("run.nc", "cannot convert")
    cost(with_values(run, run.tas - 280)).refuses("anomalies")


ON_SCALE = {"units": "K", "units_metadata": "temperature: on_scale"}
TAS = on_grid(280, long_name="Air", standard_name="air_temperature")
RAIN = merged(on_grid(1, "PRECC", "mm/day"), on_grid(1, "PRECL", "mm/day"))
HEIGHT = on_grid(5e4, "zg", "m2 s-2", standard_name="geopotential", climstat_hpa="500")


@pytest.mark.parametrize(
    ("data", "options", "attrs"),
    [
        (TAS, {}, {"long_name": "Air", "standard_name": "air_temperature"} | ON_SCALE),
        (
            TAS,
            {"var": "t2m=tas-tas"},
            {"long_name": "tas - tas", "units": "K", "units_metadata": "temperature: difference"},
        ),
        (
            on_grid(280, standard_name="other"),
            {"reduce": "max"},
            {"long_name": "other", "climstat_reduce": "max"} | ON_SCALE,
        ),
        (
            on_grid(280, "x", standard_name="other"),
            {"var": "x@850"},
            {"long_name": "other", "climstat_hpa": "850"} | ON_SCALE,
        ),
        (
            RAIN,
            {"var": "pr"},
            {"long_name": "precipitation", "units": "mm/day", "standard_name": "lwe_precipitation_rate"},
        ),
        (
            RAIN,
            {"var": "x=PRECC-PRECL"},
            {"long_name": "PRECC - PRECL", "units": "mm/day", "climstat_derived": "PRECC - PRECL"},
        ),
        (
            on_grid(1, "x", "m", climstat_derived="a"),
            {},
            {"long_name": "x", "units": "m", "climstat_derived": "a"},
        ),
        (on_grid(1, "x", "W m-2", positive="up"), {}, {"long_name": "x", "units": "W m-2", "positive": "up"}),
        (
            HEIGHT,
            {},
            {"long_name": "zg", "units": "m", "standard_name": "geopotential_height", "climstat_hpa": "500"},
        ),
        (
            HEIGHT,
            {"units": "m2 s-2"},
            {"long_name": "zg", "units": "m2 s-2", "standard_name": "geopotential", "climstat_hpa": "500"},
        ),
    ],
)
def test_the_attributes_of_a_field(data, options, attrs):
    (found,) = prepare(data, **options).data_vars.values()
    assert found.attrs == attrs | {"climstat_season": "ANN"}


@pytest.mark.parametrize(
    ("each_month", "bounds"),
    [
        (False, [[-31, 59], [334, 424]]),
        (True, [[-31, 0], [0, 31], [31, 59], [334, 365], [365, 396], [396, 424]]),
    ],
)
def test_the_time_axis_spans_each_season_or_month(each_month, bounds):
    found = prepare(months(np.full(27, 280)), season="DJF", each_month=each_month)
    bounds = np.array(bounds) + 365 * (2002 - 1850)
    assert (found["time_bnds"].values.tolist(), found["time"].values.tolist()) == (
        bounds.tolist(),
        bounds.mean(1).tolist(),
    )
    assert found["year"].values.tolist() == np.repeat([2002, 2003], len(bounds) // 2).tolist()
    assert found["tas"].dims == ("time", "lat", "lon")


def test_years_in_which_any_ensemble_member_is_missing_everywhere_are_named():
    values = np.full((36, 2, 2, 3), 280.0)
    values[13, 1] = values[:, :, 0] = np.nan
    found = prepare(months(values, dims="member"), members=True, each_month=True)
    assert said(found, "warnings") == ["the dataset: tas is missing everywhere in 2002"]
    assert "every one of its values is missing" in refusal(prepare, years([np.nan] * 2))


def test_a_mask_is_named_and_applied(tmp_path):
    (path,) = in_files(tmp_path, on_grid([[1, 0, 1], [1, 1, 1]], "sea", "1")).files
    found = prepare(TAS, mask=path)
    assert (found.attrs["mask"], np.flatnonzero(np.isnan(found["tas"])).tolist()) == ("0", [1])


def frame_of(data, observed=True, **options):
    return read_reference([in_memory(data, "obs")], selection_of(options), Reading(observed=observed))[1]


def warm(first, last, **field):
    return years(np.full(last - first + 1, 280), first, **field)


@pytest.mark.parametrize(
    ("first", "last", "options", "read", "note"),
    [
        (2000, 2005, {}, (2001, 2003), None),
        (2002, 2005, {}, (2002, 2003), "covers only 2002-2003, while the observations cover 2001-2003"),
        (
            2010,
            2011,
            {},
            (2010, 2011),
            "no years shared with the observations, so all its own are used (2010-2011)",
        ),
        (2000, 2005, {"observed": False}, (2000, 2005), None),
        (2000, 2005, {"period": "2003:2005", "obs_period": "2001:2003"}, (2003, 2005), None),
    ],
)
def test_the_years_of_a_run(first, last, options, read, note):
    frame, run = frame_of(warm(2001, 2003), **options), in_memory(warm(first, last), "run")
    found = frame.read(run)
    assert found["year"].values.tolist() == list(range(read[0], read[1] + 1))
    assert said(found, "notes") == [f"run: {note}"] * bool(note)
    assert frame.read_variability(run)["year"].values.tolist() == list(range(first, last + 1))


def test_a_climatology_on_either_side_limits_no_years():
    assert frame_of(TAS).read(in_memory(warm(2001, 2002))).sizes["time"] == 2
    assert frame_of(warm(2001, 2002)).read(in_memory(TAS))["tas"].dims == ("lat", "lon")
    assert said(prepare(TAS, period="1:2"), "notes") == [
        "the dataset: a climatology, so --period does not apply to it"
    ]
    assert (
        said(prepare(TAS, each_month=True), "notes")
        == said(prepare(warm(2001, 2002), period="2001:2001"), "notes")
        == []
    )


def test_only_a_dataset_for_internal_variability_may_be_far_from_the_reference():
    frame, anomalies = frame_of(warm(2001, 2002)), in_memory(years([20, 30]))
    assert "averages 25 K against 280 K" in refusal(frame.read, anomalies)
    found = frame.read_variability(in_memory(years([-20, -30])))
    assert_allclose(found["tas"][:, 0, 0], [-20, -30])
    assert said(found, "warnings") == []


def test_a_flux_takes_the_direction_of_the_reference():
    flux = {"name": "x", "units": "W m-2"}
    found = frame_of(on_grid(5, **flux, positive="up")).read(in_memory(on_grid(-6, **flux, positive="down")))[
        "x"
    ]
    assert (found.attrs["positive"], found.values[0, 0]) == ("up", 6)


def test_a_sole_field_stands_in_only_for_one_field_that_was_not_named():
    other = in_memory(on_grid(281, "x"))
    assert_allclose(frame_of(TAS).read(other)["tas"], 281)
    assert "no variable tas" in refusal(frame_of(TAS, var="tas").read, other)
    two = read_reference([in_memory(TAS), in_memory(on_grid(280, "ts"))], selection_of({}), Reading())[1]
    assert "no variable tas" in refusal(two.read, other)


def test_a_bare_number_must_have_the_unit_that_it_has_in_the_reference():
    def along(unit):
        return on_grid([280, 280], dims="k").assign(k=variable("k", [1, 2], units=unit))

    assert "would be in g for some files" in refusal(
        frame_of(along("kg"), select={"k": 1}).read, in_memory(along("g"))
    )


def test_fields_are_cut_to_the_years_that_they_share(tmp_path):
    in_files(tmp_path, warm(2001, 2003, name="a"), warm(2002, 2003, name="b"), warm(2010, 2011, name="c"))
    found = prepare(tmp_path, var=["a", "b"])
    assert [line.partition(": ")[2] for line in said(found, "notes")] == [
        "a is cut to 2002-2003, which all fields share"
    ]
    assert "the fields share no years" in refusal(prepare, tmp_path, var=["a", "c"])


def test_the_time_mean_is_over_years_and_ensemble_members():
    values = np.random.default_rng(0).normal(size=(4, 5, 2, 3))
    assert_allclose(time_mean(on_grid(values, dims="member time")["tas"]), values.sum(axis=(0, 1)) / 20)


def test_a_loose_assumption_spares_a_run_whose_unit_looks_right():
    frame = frame_of(on_grid(7, units="degC"), assume_units={"tas": "degC"})
    assert_allclose(frame.read(in_memory(on_grid(280)))["tas"], 6.85)


def test_a_preview_takes_the_first_year():
    held = np.array([2001, 2002, 2003])
    assert (Reading(preview=True).years_among(held).tolist(), Reading(preview=True).years_among(None)) == (
        [2001],
        None,
    )


def test_there_is_a_map_for_each_field_in_each_year():
    assert [FieldsToRead(None, ["a", "b"], held).maps for held in (np.arange(3), None)] == [6, 2]
