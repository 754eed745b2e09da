"""Catching wrong units and codes, by values that are unphysical or far from the reference."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs import plausibility
from climstat.inputs.execute import slabs
from climstat.inputs.variables.packing import Tally
from tests.inputs.files import EXPECTED, GRID_FORMS, warnings_of
from tests.inputs.synthetic import field_of, in_files, merged, on_grid, refusal, said, years
from tests.support import literal_means, monthly, with_values, write


def advice(text):
    """The first --assume-units in a message, as `prepare` takes it."""
    name, _, unit = (
        getattr(text, "remedy", text).partition("--assume-units ")[2].split()[0].rstrip(".;,").partition("=")
    )
    return {name: unit}


def test_celsius_anomalies_against_absolute_values_are_refused(cli, tmp_path):
    obs, run = (
        write(monthly(4, units="C", mean=0), tmp_path / "o.nc"),
        write(monthly(4, mean=298), tmp_path / "r.nc"),
    )
    cli("gmrf-cost", run, "--obs", obs).refuses("anomalies", "--assume-units")


@given(
    code=st.sampled_from([-999, -99.9, 999, 9999, -1e30]),
    quantity=st.sampled_from([("tas", "K", 280), ("sst", "C", 12), ("pr", "mm/day", 4), ("slp", "Pa", 1e5)]),
    space=st.sampled_from(sorted(GRID_FORMS)),
    slab=st.sampled_from([1, 10**6]),
)
def test_impossible_values_are_never_averaged_in(tmp_path_factory, code, quantity, space, slab):
    name, unit, mean = quantity
    clean = monthly(units=unit, mean=mean)
    expected = literal_means(clean, range(12), range(3))
    expected[1, 2, 3] = np.nan
    clean["tas"][13, 2, 3] = code
    path = write(GRID_FORMS[space](clean).rename(tas=name), tmp_path_factory.mktemp("code") / "a.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "SLAB_VALUES", slab)
        fields = prepare(path, var=name, lon="0:360")
    assert_allclose(fields[name], expected)
    assert "physically impossible" in warnings_of(fields)


@pytest.mark.parametrize(
    ("name", "label", "true_unit", "mean"),
    [
        ("tas", "degC", "K", 280),
        ("tas", "K", "degC", 15),
        ("psl", "Pa", "hPa", 1000),
        ("pr", "mm/hr", "mm/day", 30),
        ("siconc", "1", "%", 50),
    ],
)
def test_a_field_under_a_wrong_unit_is_warned_of(name, label, true_unit, mean):
    data = monthly(name=name, units=label, mean=mean)
    assert f"--assume-units {name}=" in warnings_of(prepare(data))
    mended = prepare(data, assume_units={name: true_unit})
    assert_allclose(mended[name], literal_means(data, range(12), range(3), name))
    assert not warnings_of(mended)


@pytest.mark.parametrize(("mean", "wanted"), [(0, "degC"), (15, "degC"), (-15, None)])
def test_absolute_zero(mean, wanted):
    data = monthly(mean=mean)
    with pytest.raises(ClimstatError, match="absolute zero") as refusal:
        prepare(data, units=wanted)
    assert_allclose(
        prepare(data, units=wanted, assume_units=advice(refusal.value))["tas"], EXPECTED - 280 + mean
    )


@pytest.mark.parametrize(
    ("name", "unit", "factor", "shift"), [("tas", "K", 1, 5), ("pr", "mm/day", 0, 0), ("pr", "mm/day", 2, 0)]
)
def test_a_bad_model_is_still_scored(name, unit, factor, shift, cli, tmp_path):
    obs = monthly(8, name=name, units=unit, mean=280 if unit == "K" else 4)
    run = write(with_values(obs, obs[name] * factor + shift, name), tmp_path / "run.nc")
    outcome = cli("gmrf-cost", run, "--obs", write(obs, tmp_path / "obs.nc"), "--format", "csv")
    assert outcome.column("cost") > 0
    assert "impossible" not in outcome.err


@pytest.mark.parametrize(("name", "unit"), [("tas", "K"), ("pr", "mm/day"), ("psl", "Pa")])
def test_anomalies_are_not_flagged(name, unit):
    data = monthly(name=name, units=unit, mean=0)
    fields = prepare(data)
    assert_allclose(fields[name], EXPECTED - 280, atol=1e-10)
    assert not warnings_of(fields)


def test_a_saved_difference_is_not_flagged():
    data = monthly(name="a", units="mm/day", mean=4)
    difference = prepare(data.assign(b=data.a.copy(data=data.a + 3)), var="pr=a-b")
    assert not warnings_of(difference)
    assert_allclose(prepare(difference)["pr"], -3)


def spread(low, high):
    return set(np.linspace(low, high, 7))


@pytest.mark.parametrize(
    ("limits", "possible", "impossible", "examples", "misread"),
    [
        ((100, 200), 0, 0, set(), False),
        ((100, 200), 0, 1, {-99}, True),
        ((100, 200), 1, 99, {-99}, False),
        ((100, 200), 99, 1, spread(76, 224), True),
        ((100, 200), 99, 1, spread(75, 224), False),
        ((100, 200), 99, 1, spread(76, 225), False),
        ((100, np.inf), 99, 1, spread(76, 90), False),
        ((100, 200), 50, 50, spread(1, 9), False),
        ((100, 200), 49, 51, spread(1, 9), True),
        ((0, 100), 99, 1, spread(500, 900), False),
        ((0, 100), 98, 2, spread(500, 900), True),
        ((0.5, 100), 98, 2, spread(500, 900), False),
        ((-9, 100), 98, 2, spread(500, 900), True),
        ((-10, 100), 98, 2, spread(500, 900), False),
    ],
)
def test_whether_impossible_values_are_the_field_itself(limits, possible, impossible, examples, misread):
    summand = SimpleNamespace(
        tally=Tally(possible, impossible, examples), conversion=SimpleNamespace(limits=[limits])
    )
    assert plausibility._is_misread(summand) == misread


def test_a_few_codes_are_left_out_and_counted():
    found = prepare(on_grid([[280, -99, 999], [280, 280, 280]]))
    assert np.isnan(found["tas"]).sum() == 2
    assert said(found, "warnings")[0].startswith(
        "the dataset: 33.3% of the values of tas are physically impossible (-99 to 999 K)"
    )
    assert "(-99 K)" in prepare(on_grid([[280, -99, 280], [280, 280, 280]])).attrs["warnings"]


def test_only_the_misread_part_of_a_sum_is_read_again_whole():
    data = merged(on_grid([[-99, 280, 280]] * 2), on_grid(1000, "ts"))
    found = prepare(data, var="x=tas+ts")
    assert_allclose(found["x"], [[np.nan, 1280, 1280]] * 2)
    taken, kept = said(found, "warnings")
    assert ("of tas are" in taken, "taken as missing" in taken, "of ts are" in kept, "were kept" in kept) == (
        True,
    ) * 4


@pytest.mark.parametrize(
    ("data", "var", "anomalies"),
    [
        (on_grid([[-1, 0, 1]] * 2), "tas", True),
        (on_grid([[-1, 0, 1]] * 2, "psl", "hPa"), "psl", True),
        (on_grid([[-1, 0, 1]] * 2, "psl", "hPa"), "x=-psl", False),
        (on_grid([[-1, 0, 1]] * 2, "psl", "hPa"), "x=psl-psl", True),
        (on_grid(1, "psl", "hPa"), "psl", False),
        (on_grid([[-500, 500, 500], [500, -500, -500]], "uas", "m s-1"), "uas", False),
    ],
)
def test_a_field_outside_its_range_may_be_anomalies(data, var, anomalies):
    found = prepare(data, var=var)
    assert ("taken for anomalies" in found.attrs.get("repairs", "")) is anomalies
    assert ("and were kept" in found.attrs.get("warnings", "")) is not anomalies


@pytest.mark.parametrize(
    ("values", "unit", "alike"),
    [
        ([-9.9, 9.9, np.nan], "K", True),
        ([-10, 10], "K", False),
        ([-3.3], "K", True),
        ([-10 / 3], "K", False),
        ([0] * 30 + [50], "K", True),
        ([np.nan], "K", False),
        ([-16.9, 3.1], "hPa", True),
        ([-17, 3], "hPa", False),
    ],
)
def test_anomalies_scatter_about_zero(values, unit, alike):
    assert plausibility._like_anomalies(np.array(values), unit) is alike


@pytest.mark.parametrize(
    ("value", "unit", "options", "told"),
    [
        (80, "K", {"units": "degC"}, None),
        (79, "K", {"units": "degC"}, "-194.15 degC, which is close to absolute zero"),
        (81, "K", {"units": "degF"}, None),
        (79, "K", {"units": "degF"}, "close to absolute zero"),
        (0.5, "K", {"units": "degC", "assume_units": {"tas": "K"}}, None),
        (-1, "K", {"units": "degC", "assume_units": {"tas": "K"}}, "below absolute zero"),
        (0, "K", {}, None),
        (20, "K", {}, None),
        (-1, "K", {}, None),
        (-20, "K", {}, "below absolute zero"),
        (-20, "K", {"var": "x=-tas"}, None),
        (20, "K", {"units": "degC", "var": "x=tas+tas"}, None),
    ],
)
def test_temperatures_near_absolute_zero_are_refused(value, unit, options, told):
    if told:
        assert told in refusal(prepare, on_grid(value, units=unit), **options)
    else:
        assert np.isfinite(prepare(on_grid(value, units=unit), **options).to_array()).any()


@pytest.mark.parametrize(
    ("rates", "lat", "options", "warned"),
    [
        ([40, 40.2], (10, 30.5), {}, True),
        ([40, 40.2], (10, 30.5), {"units": "mm/hr"}, True),
        ([30, 50], (10, 30.5), {}, False),
        ([30, 49], (10, 30.5), {"units": "mm/month"}, False),
        ([50, np.nan], (10, 30.5), {}, False),
        ([50, 50], (10, 30), {}, False),
        ([50, 50], (50, 60), {}, False),
        ([50, 50], (10, 35), {"lat": (5, 40)}, False),
        ([50, 50], (10, 35), {"reduce": "max"}, False),
    ],
)
def test_more_rain_than_falls_on_any_wide_region(rates, lat, options, warned):
    found = prepare(on_grid(np.reshape(rates, (2, 1)), "pr", "mm/day", lat=lat, lon=[0]), **options)
    assert ("far more than falls" in found.attrs.get("warnings", "")) is warned


def judged(ours, theirs, unit, name="x", direction="", options=None, **attrs):
    field = field_of(on_grid(name=name, units=unit, **attrs), name, **(options or {}))
    try:
        plausibility.check_plausible(field, *np.broadcast_arrays(np.r_[ours], np.r_[theirs]), unit, direction)
    except ClimstatError:
        return "refused"
    words = {"check their units": "odd", "zero everywhere": "zero", "counted it upward": "mirrored"}
    return " ".join(short for text, short in words.items() if text in str(said(field.notes, "warnings")))


@pytest.mark.parametrize(
    ("one", "other", "unit", "name", "verdict"),
    [
        (305, 280, "K", "x", ""),
        ([300, 312], 280, "K", "x", "odd"),
        (380, 280, "K", "x", "odd"),
        (381, 280, "K", "x", "refused"),
        ([np.nan, 280], [900, 280], "K", "x", ""),
        (np.nan, 280, "K", "x", ""),
        ([np.nan, 400], [280, 280], "K", "x", "refused"),
        (273.15, 275, "K", "x", ""),
        ([0.5, 0.5], [10.5, -9.5], "degC", "x", ""),
        ([0.5, 0.5], [11, -10], "degC", "x", "refused"),
        ([0.9, 0.9], 15, "degC", "x", "refused"),
        (-1, 15, "degC", "x", ""),
        ([-2.4, 2.4], 15, "degC", "x", "refused"),
        ([-2.5, 2.5], 15, "degC", "x", ""),
        ([28, 36], 60, "degF", "x", "refused"),
        (8, -1, "m", "x", ""),
        (8.1, -1, "m", "x", "odd"),
        (100, 2, "m", "x", "odd"),
        (101, 2, "m", "x", "refused"),
        (10, 1, "hPa", "x", "odd"),
        (10.1, 1, "hPa", "x", "refused"),
        (2.5, 0.125, "mm/day", "pr", "odd"),
        (2.1, 0.1, "mm/day", "pr", "refused"),
        ([2, 2], 0.05, "mm/day", "pr", "odd"),
        (0.1, 0.004, "mm/hr", "pr", "refused"),
        (1, 0.0019, "mm/day", "pr", "refused"),
        ([280, 280], 49, "", "x", "refused"),
        (280, 49, "m", "x", ""),
        (300, 50, "", "x", ""),
        (270, 40, "", "x", ""),
        (359, 49, "", "x", ""),
        (358.5, 49, "", "x", "refused"),
        (-100, 100, "W m-2", "x", "mirrored"),
        (-100, 100, "N m-2", "x", "mirrored"),
        ([-10, -10], 29, "W m-2", "x", "mirrored"),
        ([-10, -10], 30, "W m-2", "x", ""),
        (-1, 1, "mm/day", "pr", ""),
        (-100, 100, "W m-2", "anom", ""),
        (0, 0, "m", "x", ""),
    ],
)
def test_how_far_a_field_may_lie_from_the_reference(one, other, unit, name, verdict):
    assert judged(one, other, unit, name) == judged(other, one, unit, name) == verdict


def test_what_else_bears_on_the_comparison_with_the_reference():
    assert (judged(0, [0, 5], "m"), judged([0, 5], 0, "m"), judged([0, 5], 5, "m")) == ("zero", "", "")
    assert judged(0.5, 15, "degC", options={"assume_units": {"x": "degC"}}) == "odd"
    assert judged(-9, 9, "W m-2", direction="up", positive="up") == ""
    assert judged(-9, 9, "W m-2", direction="up") == judged(-9, 9, "W m-2", positive="up") == "mirrored"


def test_anomalies_for_internal_variability_may_lie_below_absolute_zero():
    field = field_of(on_grid(-20))
    plan = field.plan(field.header.grid, "degC", np.empty(0, int), False, False, "", None)
    values = np.full((1, 1, 6), -293.15)
    assert "below absolute zero" in refusal(plausibility.check_physical, field, plan, values, "degC", False)
    plausibility.check_physical(field, plan, values, "degC", True)
    assert said(field.notes, "warnings") == []


def test_one_file_with_an_offset_is_enough_to_check_for_absolute_zero(tmp_path):
    in_files(tmp_path, years([5], name="x", units="degC"), years([20], 2002, name="x"))
    assert "close to absolute zero" in refusal(prepare, tmp_path)


def test_a_difference_with_precipitation_in_it_is_no_flux_with_a_direction():
    field = field_of(merged(on_grid(1, "pr", "mm/day"), on_grid(1, "evap", "mm/day")), "x=pr-evap")
    plausibility.check_plausible(field, np.ones(2), -np.ones(2), "mm/day", "")
    assert said(field.notes, "warnings") == []


WIDE = {"lat": (-30.0, 30.0)}


@pytest.mark.parametrize(
    ("value", "label", "true_unit", "told"),
    [(3, "kg m-2 s-1", "mm/day", "kg m-2 s-1, is wrong"), (3 / 864e5, "", "m/s", "it states no unit")],
)
def test_precipitation_that_no_climate_has_is_refused(value, label, true_unit, told):
    data = years([value], name="PRECT", units=label, **WIDE)
    message = refusal(prepare, data, var="pr")
    assert told in message and "--assume-units PRECT=UNIT" in message
    assert_allclose(prepare(data, var="pr", assume_units={"PRECT": true_unit})["pr"], 3)


@pytest.mark.parametrize(
    ("value", "label", "options"),
    [
        (1e-4, "", {"lat": "20:40"}),
        (1e-4, "mm/day", {}),
        (0, "", {}),
        (1e4, "mm/day", {"assume_units": {"pr": "mm/day"}}),
    ],
)
def test_a_desert_or_a_unit_that_the_user_vouches_for_is_not_refused(value, label, options):
    assert_allclose(prepare(years([value], name="pr", units=label, **WIDE), **options)["pr"], value)


def test_an_empty_field_is_told_from_one_that_is_empty_in_the_region():
    values = np.full((2, 2, 3), np.nan)
    assert "variable tas: every one of its values is missing" in refusal(prepare, years(values))
    total = merged(years([1, 1], name="a"), years(values, name="b"))
    assert "variable b: every one of its values is missing" in refusal(prepare, total, var="x=a+b")
    values[1, 1, 2] = 280
    assert "no valid values overlap" in refusal(prepare, years(values), lat="-5:5")
