"""Further products of a field, and a record of internal variability that lacks some fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.api.scoring import _read, on_frames
from climstat.inputs.load import read_observed
from climstat.inputs.prepare import selection_of
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.season import Season
from climstat.parallel.tasks import SERIAL
from tests.inputs.synthetic import in_memory, merged, months, on_grid, refusal, said
from tests.sections import volume, zonal


def read(products, seasons=("ANN",), **options):
    sources = [in_memory(data, label) for label, data in products.items()]
    chosen = [*map(Season.parse, seasons)]
    return read_observed(sources, selection_of(options), chosen, [], [])


def by_year(*values, first=2001, **field):
    return months(np.repeat(values, 12), first=12 * (first - 2001), **field)


def rain(*values, **field):
    return by_year(*values, name="pr", units="mm/day", **field)


def test_an_alternative_is_a_time_mean_on_the_grid_and_in_the_unit_of_the_reference():
    wider = {"lat": (-5, 5, 15), "lon": (-5, 5, 15, 25)}
    other = merged(by_year(1, 2, 4, 9, name="t2m", units="degC", **wider), rain(1, 1, 1, 1, **wider))
    found = read({"a": by_year(280, 281, first=2002), "b": other}, var=["tas", "pr"])
    assert found.product_of == {"tas": "a", "pr": "b"}
    assert list(found.alternatives) == ["b"]
    (annual,) = found.alternatives["b"]
    assert (list(annual.data_vars), annual["tas"].dims) == (["tas"], ("lat", "lon"))
    assert (annual.attrs["season"], annual.attrs["label"], annual["tas"].attrs["units"]) == ("ANN", "b", "K")
    assert_allclose(annual["tas"], np.full((2, 3), 276.15))
    assert "year" not in annual.coords
    assert any("converted from degC" in line for line in said(annual, "repairs"))
    assert "comes from here" not in found.datasets[0].attrs.get("notes", "")


def test_each_field_of_an_alternative_covers_what_it_can_of_the_references_years():
    reference = merged(by_year(280, 280, 280), rain(1, 1, 1))
    products = {"a": reference, "b": by_year(282, 284, 270, first=2002), "c": rain(1, 2, 3, 9)}
    found = read(products, var=["tas", "pr"], period="2001:2003")
    assert_allclose(found.alternatives["b"][0]["tas"], 283)
    assert_allclose(found.alternatives["c"][0]["pr"], 2)
    assert "b: covers only 2002-2003" in found.alternatives["b"][0].attrs["notes"]


def test_climatologies_and_records_may_be_mixed():
    products = {"a": on_grid(280), "b": rain(1, 2), "c": by_year(281, 283, 288)}
    found = read(products, var=["tas", "pr"])
    assert ("time" in found.datasets[0]["tas"].dims, found.datasets[0]["pr"].sizes["time"]) == (False, 2)
    assert_allclose(found.alternatives["c"][0]["tas"], 284)
    chosen = read(products, var=["tas", "pr"], obs_period="2001:2002")
    assert_allclose(chosen.alternatives["c"][0]["tas"], 282)


def test_an_alternative_may_lack_seasons():
    products = {"a": by_year(280, 281), "b": months(np.full(8, 282)), "c": months(np.full(2, 282))}
    found = read(products, seasons=("ANN", "MAM", "JJA"), var="tas")
    assert [each.attrs["season"] for each in found.alternatives["b"]] == ["MAM", "JJA"]
    assert said(found.alternatives["b"][0], "notes")[0].startswith("b: ANN left out")
    assert "c" not in found.alternatives
    assert said(found.datasets[0], "warnings")[0].startswith("c: it is not used for tas")


def test_an_alternative_is_at_the_level_of_the_reference_or_is_left_out():
    full = volume(seed=1)
    products = {
        "a": volume().sel(plev=[50000]),
        "b": full,
        "c": full.sel(plev=[85000]),
        "d": zonal(full),
    }
    expected = read({"b": full}, var="ta@500").datasets[0]["ta"][0]
    for var in ("ta", "ta@500"):
        found = read(products, var=var)
        assert list(found.alternatives) == ["b"]
        assert_allclose(found.alternatives["b"][0]["ta"], expected)
        assert [line[:25] for line in said(found.datasets[0], "notes")] == [
            f"{label}: its ta is not used for" for label in "cd"
        ]
    sections = read({"b": full, "a": products["a"], "d": zonal(full)}, var="ta@zonal")
    assert_allclose(sections.alternatives["d"][0]["ta_zonal"], sections.datasets[0]["ta_zonal"][0])


def test_an_alternative_that_cannot_be_read_is_an_error():
    products = {"a": rain(1), "b": by_year(2, name="pr", units="drops")}
    message = refusal(read, products, var="pr")
    assert "b is a further product of pr" in message and "--assume-units b:pr=UNIT" in message
    assert_allclose(read(products, var="pr", assume_units={"b:pr": "mm/day"}).alternatives["b"][0]["pr"], 2)


def test_the_reference_is_not_its_own_alternative():
    data = by_year(280)
    found = read({"a": data, "b": data, "c": rain(1)}, var="tas")
    assert not found.alternatives
    assert [line[:11] for line in said(found.datasets[0], "warnings")] == ["b: not used", "c: not used"]


def test_python_takes_a_list_of_monthly_objects():
    data, *_ = _read(by_year(279), None, [by_year(280), by_year(281)], None, "ANN", [], SERIAL, {})
    assert data.product_of == {"tas": "obs1"}
    assert_allclose(data.alternatives["obs2"][0]["tas"], 281)


def test_the_variability_may_lack_fields():
    def record(data):
        products = {"a": merged(by_year(280), rain(1))}
        found = read(products, var=["tas", "pr"])
        return on_frames([], found, [], in_memory(data, "control"), SERIAL).variability[0]

    partial = record(rain(1, 2, 3))
    assert (list(partial.data_vars), partial.sizes["time"]) == (["pr"], 3)
    assert said(partial, "notes")[0].startswith("control: it lacks tas")
    assert "control: no variable tas" in refusal(record, by_year(1, name="x"))


@pytest.mark.parametrize(
    ("var", "season", "names", "difference"),
    [("tas", "DJF", ("ERA5", "NCEP2"), 1.8), ("pr", "ANN", ("GPCP", "MSWEP"), 0.59)],
)
def test_real_products_differ_as_much_as_they_are_known_to(shared, var, season, names, difference):
    products = {name: parse_source(str(shared.parent / "more-data/references" / name)) for name in names}
    found = read(products, (season,), var=var, assume_units={"GPCP:pr": "kg m-2 s-1"})
    error = found.alternatives[names[1]][0][var] - found.datasets[0][var]
    rms = np.sqrt((error**2).weighted(np.cos(np.radians(error["lat"]))).mean()).item()
    assert rms == pytest.approx(difference, rel=0.05)
