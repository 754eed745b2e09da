"""Catching wrong units and codes, by values that are unphysical or far from the reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.execute import slabs
from tests.inputs.files import EXPECTED, GRID_FORMS, warnings_of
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
        ("pr", "kg m-2 s-1", "mm/day", 3),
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
