"""One variable across all its files, with the level and the members that were asked for."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import ClimstatError, prepare
from climstat.inputs.describe.record import (
    _check_one_place,
    _covers,
    bare_units,
    check_same_units,
    stated_level,
)
from tests.inputs.files import CLEAN, EXPECTED, FOUR_SUMMERS, FOUR_YEARS
from tests.inputs.synthetic import (
    dataset,
    dated,
    field_of,
    header_of,
    in_files,
    months,
    on_grid,
    refusal,
    said,
    variable,
)
from tests.support import write


@pytest.mark.parametrize(("unit", "scale"), [("Pa", 100), ("hPa", 1), ("millibar", 1), ("", 100)])
def test_pressure_levels(unit, scale, tmp_path):
    levels = xr.DataArray([850.0, 250.0, 200.0, 100.0], dims="plev")
    wind = CLEAN.drop_vars("tas").assign(ua=(CLEAN.tas + np.log(levels)).assign_attrs(units="m/s"))
    path = write(wind.assign_coords(plev=("plev", levels.values * scale, {"units": unit})), tmp_path / "a.nc")
    fields = prepare(path, var=["ua@200", "ua@500"])
    assert_allclose(fields["ua200"], EXPECTED + np.log(200))
    assert_allclose(fields["ua500"], EXPECTED + np.log(500))
    with pytest.raises(ClimstatError, match="outside its levels"):
        prepare(path, var="ua@50")
    with pytest.raises(ClimstatError, match="var='ua@500'"):
        prepare(path, var="ua")


@pytest.mark.parametrize("layout", ["cam", "cf", "separate files"])
def test_hybrid_levels(layout, tmp_path):
    a, b = xr.DataArray([0.1, 0.15, 0.1, 0.0], dims="lev"), xr.DataArray([0.0, 0.05, 0.5, 0.99], dims="lev")
    surface = (CLEAN.tas - 280) * 2000 + 98000
    surface[:, 0, 0] = 60000
    wind = (CLEAN.tas + np.log((a * 1e5 + b * surface) / 100)).assign_attrs(units="m/s")
    model = CLEAN.drop_vars("tas").assign(U=wind, PS=surface.assign_attrs(units="Pa"))
    model = model.assign_coords(
        lev=("lev", 1000 * (a + b).values, {"units": "hPa", "long_name": "hybrid level"})
    )
    with pytest.raises(ClimstatError, match="no hybrid coefficients"):
        prepare(write(model, tmp_path / "bare.nc"), var="ua@200")
    if layout == "cf":
        model = model.assign(ap=(a * 1e5).assign_attrs(units="Pa"), b=b)
        model["lev"].attrs["formula_terms"] = "ap: ap b: b ps: PS"
    else:
        model = model.assign(hyam=a, hybm=b, P0=1e5)
    if layout == "separate files":
        write(model[["PS", "time_bnds"]].isel(time=slice(20)), tmp_path / "run/ps1.nc")
        write(model[["PS", "time_bnds"]].isel(time=slice(20, None)), tmp_path / "run/ps2.nc")
        model = model.drop_vars("PS")
    write(model, tmp_path / "run/u.nc")
    assert_allclose(prepare(tmp_path / "run", var="ua@200")["ua"], EXPECTED + np.log(200))
    low = EXPECTED + np.log(850)
    low[:, 0, 0] = np.nan  # under the mountain
    assert_allclose(prepare(tmp_path / "run", var="ua@850")["ua"], low)


def test_expver_and_groups(tmp_path):
    early = CLEAN.time < 700
    versions = xr.concat(
        [CLEAN.tas.where(early), CLEAN.tas.where(~early)], xr.DataArray([1, 5], dims="expver")
    )
    assert_allclose(prepare(write(CLEAN.assign(tas=versions), tmp_path / "a.nc"))["tas"], EXPECTED)
    path = write(CLEAN, tmp_path / "b.nc", group="model/atmosphere")
    assert_allclose(prepare(path)["tas"], EXPECTED)


def test_members(tmp_path):
    members = CLEAN.assign(
        tas=(CLEAN.tas + xr.DataArray([0, 1, 5], {"number": [10, 11, 12]})).assign_attrs(units="K")
    )
    path = write(members, tmp_path / "a.nc")
    with pytest.raises(ClimstatError, match=r"select={'number': '10'}"):
        prepare(path)
    assert_allclose(prepare(path, select={"number": 11})["tas"], EXPECTED + 1)
    assert_allclose(prepare(path, select={"number": "mean"})["tas"], EXPECTED + 2)
    assert_allclose(prepare(path, members=True)["tas"], [EXPECTED, EXPECTED + 1, EXPECTED + 5])


def test_low_hybrid_levels_in_pascals_that_state_no_unit():
    sigma = np.array([0.8, 0.9, 0.99])
    fixed = np.array([1100.0, 600.0, 50.0])
    profile = 280 + 10 * np.log((fixed + 1e5 * sigma) / 85_000)
    data = CLEAN.assign_coords(lev=("lev", sigma, {"formula_terms": "ap: ap b: b ps: ps"})).assign(
        ta=(("lev", *CLEAN.tas.dims), profile[:, None, None, None] + 0 * CLEAN.tas.values, {"units": "K"}),
        ps=(CLEAN.tas.dims, np.full(CLEAN.tas.shape, 1e5), {"units": "Pa"}),
        ap=("lev", fixed),
        b=("lev", sigma),
    )
    assert_allclose(prepare(data, var="ta@850")["ta"], 280)


def test_a_mean_over_depth_says_that_it_is_unweighted():
    depth = xr.DataArray([5.0, 50.0], dims="depth", attrs={"units": "m"})
    layers = CLEAN.assign(tas=CLEAN["tas"].expand_dims(depth=2, axis=1)).assign_coords(depth=depth)
    assert "counts each level alike" in prepare(layers, select={"depth": "mean"}).attrs["notes"]


def test_levels_in_files_of_their_own(cli, tmp_path):
    for hpa in (200.0, 850.0):
        wind = (FOUR_YEARS["tas"] + hpa).expand_dims(plev=[hpa], axis=1).assign_attrs(units="m/s")
        write(FOUR_YEARS.drop_vars("tas").assign(ua=wind), tmp_path / f"{hpa:g}.nc")
    assert_allclose(prepare(tmp_path, var="ua@200", season="JJA")["ua"], FOUR_SUMMERS + 200)
    cli("gmrf-cost", tmp_path / "200.nc", "--obs", tmp_path / "850.nc").refuses("200.nc", "level", "850")


def on_axis(labels, unit="m", dim="depth", **field):
    """Each level holds its own position."""
    data = on_grid(np.arange(len(labels)), dims=dim, **({"name": "x", "units": "1"} | field))
    return data.assign({dim: variable(dim, labels, units=unit)})


def hybrid(dims=""):
    data = on_grid(np.ones((2, 2) if dims else 2), "x", "1", f"{dims} lev")
    surface = on_grid([1000, 1000] if dims else 1000, "PS", "hPa", dims)["PS"]
    return data.assign(PS=surface, hyam=variable("lev", [0.0, 0]), hybm=variable("lev", [0.25, 1]))


NOMINAL = on_grid([1, 2], "x", dims="lev").assign(
    lev=variable("lev", [850, 500], units="hPa", long_name="sigma")
)


@pytest.mark.parametrize(
    ("data", "name", "level"),
    [
        (on_axis([500], "hPa"), "x", 500),
        (on_axis([500, 850], "hPa"), "x", None),
        (hybrid().isel(lev=[0]), "x", None),
        (NOMINAL.isel(lev=[0]), "x", None),
        (on_grid(climstat_hpa="250"), "tas", 250),
        (on_grid(name="U200"), "U200", 200),
        (on_grid(name="T925"), "T925", 925),
        (on_grid(name="tas200"), "tas200", None),
        (on_grid(name="x200"), "x200", None),
        (on_grid(name="U100"), "U100", None),
        (on_grid(name="U50", long_name="wind at 50 m"), "U50", None),
    ],
)
def test_the_level_that_a_variable_states(data, name, level):
    assert stated_level(header_of(data, name)) == level


@pytest.mark.parametrize(
    ("data", "var", "cause"),
    [
        (NOMINAL, "x@500", "only nominal"),
        (on_axis([500, 850], "hPa"), "x", "it is on levels (500, 850 hPa)"),
        (on_axis([5, 10]), "x@500", "its dimension 'depth' holds neither"),
        (on_grid(long_name="2 metre temperature"), "tas@500", "at a height above the ground"),
        (on_grid(climstat_hpa="250"), "tas@500", "it is at 250 hPa"),
        (hybrid().drop_vars("PS"), "x@500", "need the surface pressure PS"),
    ],
)
def test_levels_that_cannot_be_taken(data, var, cause):
    assert cause in refusal(field_of, data, var)


@pytest.mark.parametrize(
    ("data", "var", "select", "warned"),
    [
        (NOMINAL, "x", {}, False),
        (on_axis([500], "hPa"), "x", {}, False),
        (on_axis([500, 850], "hPa"), "x", {"depth": 500}, False),
        (on_grid(climstat_hpa="250"), "tas@250", {}, False),
        (on_axis([5, 10]), "x@500", {"depth": 5}, True),
        (on_axis([5, 10], "", "member"), "x@500", {}, True),
    ],
)
def test_levels_that_can_be_taken(data, var, select, warned):
    warnings = said(field_of(data, var, select=select).notes, "warnings")
    told = "x states no level, and was taken to be at 500 hPa; if it is not, give a file on pressure levels"
    assert warnings == [told] * warned


@pytest.mark.parametrize(
    ("labels", "unit", "wanted", "positions", "note"),
    [
        ([500, 1500], "cm", "15", [1], "depth = 15 m is its 1500 cm"),
        ([500, 1500], "cm", "500cm", [0], None),
        ([5, 15], "m", "15.00001", [1], None),
        ([5, 2000], "m", "2000", [1], None),
        ([1100, 110_000], "Pa", "1100", [1], "depth = 1100 hPa is its 110000 Pa"),
        ([1101, 110_100], "Pa", "1101", [0], None),
        ([273.15, 283.15], "K", "10 degC", [1], None),
        ([1, 2], "", "2.0", [1], None),
        (["a", "b"], "", "b", [1], None),
        ([1, 2], "", "mean", [0, 1], None),
        ([5, 15], "m", "mean", [0, 1], "the mean over depth counts each level alike, whatever its thickness"),
    ],
)
def test_what_select_picks(labels, unit, wanted, positions, note):
    field = field_of(on_axis(labels, unit), "x", select={"depth": wanted, "absent": "mean", "other": "3"})
    assert field.records[0].choices(field.header) == {"depth": positions}
    assert said(field.notes, "notes") == [note] * bool(note)


@pytest.mark.parametrize(
    ("unit", "wanted", "told"),
    [
        ("cm", None, "has a further dimension 'depth' (values: 5, 15 m). Choose with --select depth=5,"),
        ("Pa", "6", "has no depth = 6 (values: 5, 15 hPa)"),
        ("m", "500.001", "(values: 500, 1500 m)"),
        ("m", "5.0.0", "has no depth = 5.0.0"),
        ("m", "500 kg", "has no depth = 500 kg"),
        ("m", "deep", "has no depth = deep"),
        ("kg", "6", "(values: 500, 1500)"),
    ],
)
def test_what_select_cannot_pick(unit, wanted, told):
    assert told in refusal(prepare, on_axis([500, 1500], unit), select=wanted and {"depth": wanted})


def test_a_pressure_after_the_name_outranks_select():
    field = field_of(on_axis([50_000, 85_000], "Pa"), "x@500", select={"depth": 850})
    assert (field.records[0].choices(field.header), said(field.notes, "notes")) == ({}, [])


def test_files_with_one_depth_each(tmp_path):
    source = in_files(tmp_path, on_axis([5]), on_axis([1500], "cm"))
    assert [h.lone_levels for h in field_of(source, "x", select={"depth": 15}).records[0].headers] == [
        {"depth": "1500"}
    ]
    assert "has no depth = 7 (values: 5 m, 15 m)" in refusal(field_of, source, "x", select={"depth": 7})
    for select in ({}, {"depth": "mean"}):
        assert "at 5 m and 15 m. Choose one, as in --select depth=5" in refusal(
            field_of, source, "x", select=select
        )


def test_files_with_one_pressure_each(tmp_path):
    source = in_files(tmp_path, on_axis([500], "hPa"), on_axis([850], "hPa"))
    assert [h.lone_levels for h in field_of(source, "x@850").records[0].headers] == [{"depth": "850"}]
    assert len(field_of(source, "x@700").records[0].headers) == 2
    assert "is outside its levels" in refusal(prepare, tmp_path, var="x@700")


def test_a_bare_number_must_have_one_unit():
    headers = [
        header_of(on_axis([1, 2], unit, dim), "x") for dim, unit in (("a", "cm"), ("b", "kg"), ("b", "g"))
    ]
    select = {"a": "1", "b": "2", "c": "3"}
    assert bare_units(headers, select | {"b": "2kg"}) == {("a", "m")}
    check_same_units(bare_units(headers[:2], select) | {("b", "kilogram")}, select, "")
    assert "b=2 would be in g for some files, and in kg" in refusal(
        check_same_units, bare_units(headers, select), select, ""
    )


@pytest.mark.parametrize(
    ("inner", "covered"),
    [
        (((8, 32), (95, 155)), True),
        (((7.9, 30), (100, 150)), False),
        (((10, 32.1), (100, 150)), False),
        (((10, 30), (94.9, 150)), False),
        (((10, 30), (100, 155.1)), False),
        (((10, 30), (-250, -205)), True),
        (((10, 30), (-250, -204.9)), False),
    ],
)
def test_a_box_covers_another_to_within_a_tenth_of_its_size(inner, covered):
    assert _covers(((10, 30), (100, 150)), inner) is covered


def test_a_box_that_closes_the_circle_covers_any_longitudes():
    assert _covers(((10, 30), (0, 300)), ((10, 30), (200, 400)))
    assert not _covers(((10, 30), (0, 299.5)), ((10, 30), (200, 400)))


def test_the_same_dates_are_refused_only_for_different_places():
    def header(day, lon):
        return header_of(
            dated([1, 1], [0, 1], lon=lon).isel(time=[0]).assign_coords(time=dated([1], [day])["time"])
        )

    here, inside = header(0, [0, 10, 20]), header(0, [0, 10])
    for headers in ([here, inside], [inside, here], [here, header(1 / 1440, [50, 60])]):
        _check_one_place(headers, False, "")
    far = header(10 / 86400, [50, 60])
    assert "the same dates for different places" in refusal(_check_one_place, [here, far], False, "")
    undated = [replace(each, stamps=None) for each in (here, far)]
    assert "the same dates for different places" in refusal(_check_one_place, undated, True, "")


def test_each_ensemble_member_has_its_own_surface_pressure():
    field = field_of(hybrid("member"), "x@500")
    members = field.records[0].members()
    assert [(each.select, each.surface.select) for each in members] == [
        ({"member": n}, {"member": n}) for n in "01"
    ]
    assert members[1].members() == [members[1]]
    assert said(field.notes, "repairs") == ["x was interpolated from hybrid levels to 500 hPa"]


def test_a_hybrid_level_can_be_selected_without_a_surface_pressure():
    assert_allclose(prepare(hybrid().drop_vars("PS"), select={"lev": 1})["x"], 1)


def test_every_file_of_the_surface_pressure_must_be_on_the_grid(tmp_path):
    surface = months([1000], name="PS", units="hPa")
    source = in_files(tmp_path, hybrid().drop_vars("PS"), surface, surface.isel(lon=[0, 1]))
    assert "the surface pressure is on another grid" in refusal(field_of, source, "x@500")


def test_a_file_that_states_no_depth_stays_among_those_of_the_chosen_depth(tmp_path):
    source = in_files(tmp_path, on_axis([5]), on_axis([15]), on_grid(1, "x", "1"))
    headers = field_of(source, "x", select={"depth": 15}).records[0].headers
    assert [header.lone_levels for header in headers] == [{"depth": "15"}, {}]
    _check_one_place(headers, False, "")


def test_select_leaves_one_station_its_position():
    at = variable("site", [5.0, 6])
    data = dataset(tas=variable("site"), lat=at, lon=at, site=variable("site", ["a", "b"]))
    assert_allclose(field_of(data, select={"site": "b"}).records[0].headers[0].grid.lat, [np.nan, 6])
