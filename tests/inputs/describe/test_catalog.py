"""Choosing the requested fields among the variables of one dataset, or of several."""

import pytest
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from tests.inputs.files import FOUR_SUMMERS, FOUR_YEARS, RAIN, fluxes
from tests.support import literal_means, monthly, with_values, write


def test_a_part_of_precipitation_never_stands_in_for_the_total(cli, tmp_path):
    obs = write(monthly(4, name="pr", units="mm/day", mean=4), tmp_path / "o.nc")
    run = write(monthly(4, name="PRECC", units="mm/day", mean=4), tmp_path / "r.nc")
    cli("gmrf-cost", run, "--obs", obs).refuses("only a part")


def test_parts_of_precipitation(tmp_path):
    for name, share in (("PRECC", 0.25), ("PRECL", 0.75)):
        write(
            with_values(RAIN, RAIN.pr * share / 86400e3, "pr", units="m/s").rename(pr=name),
            tmp_path / f"{name}.nc",
        )
    assert_allclose(prepare(tmp_path, var="pr")["pr"], literal_means(RAIN, range(12), range(3), "pr"))
    with pytest.raises(ClimstatError, match="PRECC is only a part"):
        prepare(tmp_path / "PRECC.nc", var="pr")


def test_a_record_that_changes_its_name(tmp_path):
    write(FOUR_YEARS.isel(time=slice(18)).rename(tas="t2m"), tmp_path / "a.nc")
    write(FOUR_YEARS.isel(time=slice(18, None)).rename(tas="TREFHT"), tmp_path / "b.nc")
    assert_allclose(prepare(tmp_path, var="tas", season="JJA")["tas"], FOUR_SUMMERS)


@pytest.mark.parametrize(
    ("name", "var", "cause"), [("u100", "ua@100", "height"), ("U850", "ua=U850@50", "at 850 hPa")]
)
def test_a_number_in_a_name_is_not_any_pressure(name, var, cause, tmp_path):
    with pytest.raises(ClimstatError, match=cause):
        prepare(write(FOUR_YEARS.rename(tas=name), tmp_path / "a.nc"), var=var)


@pytest.mark.parametrize("name", ["tas", "warmth"])
@pytest.mark.parametrize("words", [[], ["--var", "pr"]])
def test_temperature_is_never_offered_as_rain(name, words, cli, tmp_path):
    obs = write(monthly(4, name="pr", units="mm/day", mean=4), tmp_path / "obs/a.nc")
    done = cli("gmrf-cost", write(monthly(4, name=name), tmp_path / "run.nc"), "--obs", obs, *words)
    done.refuses("no variable pr", f"found: {name}")
    assert f"pr={name}" not in done.err
    assert "--assume-units" not in done.err


def test_a_variable_really_so_named_beats_a_sum(tmp_path):
    data = fluxes(names=["A", "B", "A-B"])
    found = prepare(write(data, tmp_path / "a.nc"), var="x=A-B")["x"]
    assert_allclose(found, literal_means(data, range(12), range(3), "A-B"))
