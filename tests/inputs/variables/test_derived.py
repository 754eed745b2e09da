"""One synthetic climate, as each family of models writes it."""

import pytest
from numpy.testing import assert_allclose

from climstat import prepare, scorecard
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables.derived import DERIVED, derived_as, offered_by, summands_of
from tests.inputs.synthetic import merged, months, refusal, said, years
from tests.support import write

TRUTH = {
    "toa_net": 2, "swcre": -47, "lwcre": 26, "p_minus_e": 0.5, "pr": 3, "evspsbl": 2.5,
    "rsut": 100, "rsutcs": 53, "rlut": 238, "rlutcs": 264, "rsus": 24, "rlus": 398, "hfls": 82, "hfss": 21,
}  # fmt: skip
#: Every variable that a formula names: fluxes of energy in W m-2, and those of water in mm/day.
ENERGY = {
    "rsdt": 340, "rsut": 100, "rsutcs": 53, "rlut": 238, "rlutcs": 264, "rtmt": 2, "rsds": 185, "rlds": 342,
    "FSNT": 240, "FLNT": 238, "FSNTC": 287, "FLNTC": 264, "FSNTOA": 240, "FSNTOAC": 287, "FLUT": 238,
    "FSNS": 161, "FLNS": 56,
    **dict.fromkeys(("tsr", "mtnswrf", "avg_tnswrf"), 240),
    **dict.fromkeys(("tsrc", "mtnswrfcs", "avg_tnswrfcs"), 287),
    **dict.fromkeys(("ttr", "mtnlwrf", "avg_tnlwrf"), -238),
    **dict.fromkeys(("ttrc", "mtnlwrfcs", "avg_tnlwrfcs"), -264),
    **dict.fromkeys(("ssr", "msnswrf", "avg_snswrf"), 161),
    **dict.fromkeys(("str", "msnlwrf", "avg_snlwrf"), -56),
    **dict.fromkeys(("slhf", "mslhf", "avg_slhtf"), -82),
    **dict.fromkeys(("sshf", "msshf", "avg_ishf"), -21),
}  # fmt: skip
WATER = {
    "evspsbl": 2.5,
    "precip_liq_surf_mass_flux": 2.75,
    "precip_ice_surf_mass_flux": 0.25,
    **dict.fromkeys(("pr", "tp", "mtpr", "avg_tprate"), 3),
    **dict.fromkeys(("e", "mer", "avg_ie"), -2.5),
}


def holding(unit="W m-2", **values):
    return merged(*(years([value], name=name, units=unit) for name, value in values.items()))


def read(data, name):
    return prepare(data, var=name)[name]


@pytest.mark.parametrize(
    ("name", "formula"), [(name, formula) for name, each in DERIVED.items() for formula in each.formulas]
)
def test_every_formula_gives_the_same_climate(name, formula):
    terms = [summand.name for _, summand in summands_of(formula)]
    values, unit = (WATER, "mm/day") if terms[0] in WATER else (ENERGY, "W m-2")
    found = prepare(holding(unit, **{term: values[term] for term in terms}), var=name)
    assert_allclose(found[name], TRUTH[name])
    assert not said(found, "warnings")


def test_era5s_monthly_totals_with_their_misleading_standard_names():
    def total(name, value, unit, **attrs):
        return months([value] * 12, name=name, units=unit, GRIB_stepType="avgad", **attrs)

    data = merged(
        total("tsr", 240 * 86400, "J m**-2", standard_name="toa_net_upward_shortwave_flux"),
        total("ttr", -238 * 86400, "J m**-2", standard_name="toa_outgoing_longwave_flux"),
        total("slhf", -82 * 86400, "J m**-2", standard_name="surface_upward_latent_heat_flux"),
        total("tp", 3e-3, "m"),
        total("e", -2.5e-3, "m of water equivalent"),
    )
    found = prepare(data, var=["toa_net", "rlut", "hfls", "p_minus_e"])
    for name, field in found.data_vars.items():
        assert_allclose(field, TRUTH[name])
    assert [found[name].attrs["units"] for name in ("toa_net", "p_minus_e")] == ["W m-2", "mm/day"]
    assert [found[name].attrs["positive"] for name in ("toa_net", "rlut")] == ["down", "up"]
    assert found["rlut"].attrs["long_name"] == "outgoing longwave radiation"


def test_cams_water_fluxes_have_different_units():
    data = merged(holding("m/s", PRECC=1 / 864e5, PRECL=2 / 864e5), holding("kg/m2/s", QFLX=2.5 / 86400))
    assert_allclose(read(data, "p_minus_e"), 0.5)


def test_eamxxs_precipitation_is_its_liquid_and_its_ice():
    parts = holding("m s^-1", precip_liq_surf_mass_flux=2.5 / 864e5, precip_ice_surf_mass_flux=0.5 / 864e5)
    assert_allclose(read(parts, "pr"), 3)
    assert "no variable pr" in refusal(read, parts.drop_vars("precip_ice_surf_mass_flux"), "pr")


def test_a_variable_of_that_name_wins_and_then_an_alias_and_then_the_first_formula():
    data = holding(toa_net=5, RESTOM=4, FSNT=240, FLNT=237, SOLIN=340, FSUTOA=100, FLUT=238)
    for dropped, expected in enumerate((5, 4, 3, 2)):
        assert_allclose(read(data.drop_vars(["toa_net", "RESTOM", "FSNT"][:dropped]), "toa_net"), expected)


def test_terms_may_be_known_by_their_standard_names_alone():
    clear = years(
        [53], name="a", units="W m-2", standard_name="toa_outgoing_shortwave_flux_assuming_clear_sky"
    )
    assert_allclose(read(merged(clear, holding(rsut=100)), "swcre"), -47)


def test_a_flux_that_was_turned_over_is_turned_back():
    assert_allclose(read(holding(tsr=240, ttr=238), "toa_net"), 2)
    assert_allclose(read(holding(FSNT=240, FLNT=-238), "toa_net"), 2)
    assert_allclose(read(holding("mm/day", tp=3, E=2.5), "p_minus_e"), 0.5)
    assert_allclose(read(years([82], name="slhf", units="W m-2", positive="up"), "hfls"), 82)
    downward = years([-2.5], name="evspsbl", units="mm/day", positive="down")
    assert_allclose(read(merged(holding("mm/day", pr=3), downward), "p_minus_e"), 0.5)


def test_dew_and_a_downward_heat_flux_are_not_turned_over():
    assert_allclose(read(years([0.1], name="e", units="mm/day", GRIB_stepType="avg"), "evspsbl"), -0.1)
    assert_allclose(read(holding(sshf=10), "hfss"), -10)


def test_no_alias_stands_in_for_a_models_own_name():
    assert "nor all the terms of pr - evspsbl" in refusal(read, holding("mm/day", pr=3, e=2), "p_minus_e")


def test_a_derived_field_takes_the_direction_of_the_reference(tmp_path):
    obs = write(years([-0.5], name="toa_net", units="W m-2", positive="up"), tmp_path / "obs.nc")
    run = write(holding(FSNT=240, FLNT=238), tmp_path / "run.nc")
    assert_allclose(scorecard(run, obs, var="toa_net")["mean_bias"], -1.5)
    assert_allclose(scorecard(obs, run, var="toa_net")["mean_bias"], -1.5)


def test_a_level_or_a_sum_of_ones_own_takes_no_formula():
    assert derived_as(Variable.parse("SWCF")) is DERIVED["swcre"]
    assert [
        derived_as(Variable.parse(text)) for text in ("rlut@500", "toa_net=a-b", "tas", "rlut@zonal")
    ] == [None] * 4


def test_inspect_shows_the_formulas_that_it_found(cli, tmp_path):
    path = write(holding(FSNT=240, FLNT=238, FLNTC=264), tmp_path / "run.nc")
    rows = cli("inspect", path, "--format", "csv").rows
    assert [(row["var"], row["variable"]) for row in rows[3:]] == [
        ("lwcre", "FLNTC - FLNT"),
        ("toa_net", "FSNT - FLNT"),
    ]
    assert "FSNT - FLNT" in cli("inspect", path, "--var", "toa_net").out
    assert offered_by(["PRECC", "PRECL", "QFLX"]) == ["p_minus_e"]
    assert offered_by(["PRECC", "QFLX"]) == []
