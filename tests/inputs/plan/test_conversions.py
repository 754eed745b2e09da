"""From the unit in which a field is stored to the one that is wanted."""

import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, gmrf_cost, prepare
from tests.inputs.files import CLEAN, EXPECTED
from tests.support import literal_means, monthly, with_values, write


def test_geopotential_becomes_height():
    data = with_values(CLEAN, CLEAN.tas * 9.80665, units="m**2 s**-2", standard_name="geopotential").rename(
        tas="z"
    )
    height = prepare(data, var="zg")["zg"]
    assert_allclose(height, EXPECTED)
    assert height.attrs["standard_name"] == "geopotential_height"


@pytest.mark.parametrize("unit", ["ppt", "PSU", "1", "0.001", "g/kg", "PSS-78", "permil"])
def test_salinity(unit):
    assert_allclose(prepare(monthly(name="sos", units=unit, mean=35), units="psu")["sos"], EXPECTED - 245)


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("hfls", {"positive": "down"}),
        ("hfls", {"standard_name": "surface_downward_latent_heat_flux"}),
        ("mslhf", {"units": "W m**-2", "standard_name": "surface_upward_latent_heat_flux"}),
        ("hfls", {}),
    ],
)
def test_the_sign_of_a_flux(name, attrs, cli, tmp_path):
    flux = monthly(8, name="hfls", units="W m-2", mean=90)
    obs = write(with_values(flux, flux.hfls, "hfls", positive="up"), tmp_path / "obs.nc")
    run = write(with_values(flux, -flux.hfls - 1, "hfls", **attrs).rename(hfls=name), tmp_path / "run.nc")
    outcome = cli("gmrf-cost", run, "--obs", obs, "--format", "csv")
    assert ("counted it upward" in outcome.err) == (not attrs)
    if attrs:
        assert_allclose(outcome.column("mean_bias_hfls"), 1)
        assert_allclose(gmrf_cost(prepare(run), prepare(obs))["cost"], outcome.column("cost"))


def test_sums_and_differences_are_made_in_one_unit(tmp_path):
    high = monthly(name="tasmax", mean=290)
    low = monthly(name="tasmin", units="degC", mean=7, seed=1)
    rain = monthly(name="pr", units="kg m-2 s-1", mean=3, seed=2)
    evaporation = monthly(name="evspsbl", units="kg m-2 s-1", mean=3, seed=3)
    for number, part in enumerate((high, low, rain, evaporation)):
        write(part, tmp_path / f"{number}.nc")

    def means(part, name):
        return literal_means(part, range(12), range(3), name)

    found = prepare(tmp_path, var="dtr=tasmax-tasmin", units="degC")["dtr"]
    assert_allclose(found, means(high, "tasmax") - 273.15 - means(low, "tasmin"))
    assert found.attrs["units_metadata"] == "temperature: difference"
    found = prepare(tmp_path, var="pme=pr - evspsbl")["pme"]
    assert_allclose(found, 86400 * (means(rain, "pr") - means(evaporation, "evspsbl")))
    assert found.attrs["units"] == "mm/day"
    assert "standard_name" not in found.attrs
    with pytest.raises(ClimstatError, match="cannot convert"):
        prepare(tmp_path, var="x=tasmax+evspsbl")
    with pytest.raises(ClimstatError, match=r"no variable tasmax-absent, nor its term absent"):
        prepare(tmp_path, var="x=tasmax-absent")
