"""Planning how one field is read: which steps go into which means, and on which grid."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from climstat.common.notes import Notes
from climstat.inputs.plan import plans
from climstat.inputs.plan.field import _angle_of_x
from climstat.inputs.prepare import selection_of
from climstat.inputs.space.grids import Points, unrotate
from tests.inputs.files import warnings_of
from tests.inputs.synthetic import (
    EAST,
    NOLEAP_DAYS,
    NORTH,
    between,
    dataset,
    field_of,
    grid_of,
    header_of,
    in_files,
    merged,
    months,
    on_grid,
    refusal,
    said,
    variable,
    years,
)


def test_winds_along_a_rotated_grid():
    axis = np.arange(-20.0, 21, 5)
    points = unrotate(axis, axis, 39.25, -162.0)
    # The grid's y axis points along the great circle to its own pole.
    lat, pole = np.radians(points.lat), np.radians(39.25)
    apart = np.radians(-162.0 - points.lon)
    bearing = np.arctan2(
        np.sin(apart) * np.cos(pole), np.cos(lat) * np.sin(pole) - np.sin(lat) * np.cos(pole) * np.cos(apart)
    )
    along = {"U": 10 * np.cos(bearing) - 3 * np.sin(bearing), "V": 10 * np.sin(bearing) + 3 * np.cos(bearing)}
    data = xr.Dataset(
        {
            name: (("rlat", "rlon"), along[name], {"units": "m/s", "standard_name": f"{letter}_wind"})
            for name, letter in ("Ux", "Vy")
        },
        {"lat": (("rlat", "rlon"), points.lat), "lon": (("rlat", "rlon"), points.lon)},
    )
    fields = prepare(data, var=["ua", "va"])
    for name, speed in (("ua", 10), ("va", 3)):
        assert_allclose([fields[name].min(), fields[name].max()], speed, atol=0.002)
    assert "was not turned" in warnings_of(prepare(data[["U"]]))


def winds(degrees=30.0, names=("u", "v"), meanings=("x_wind", "y_wind"), dims="y x", shape=(2, 3), lat=50.0):
    """Components of 3 and 4 m/s on a small grid whose x axis points so many degrees north of east."""
    rows, columns = np.indices(shape) * 1e-3
    place = (columns + 1j * rows) * np.exp(1j * np.radians(degrees))
    return dataset(
        lat=variable(dims, lat + place.imag, **NORTH),
        lon=variable(dims, 40 + place.real / np.cos(np.radians(lat)), **EAST),
        **{
            name: variable(dims, np.full(shape, speed), units="m s-1", standard_name=meaning)
            for name, meaning, speed in zip(names, meanings, (3.0, 4.0))
        },
    )


@pytest.mark.parametrize("names", [("u", "v"), ("U_cur", "V_cur"), ("wind_x", "wind_y")])
@pytest.mark.parametrize("degrees", [30, -72])
def test_components_along_a_grid_are_turned_to_the_east_and_the_north(names, degrees):
    true = (3 + 4j) * np.exp(1j * np.radians(degrees))
    for var, expected in ((f"a={names[0]}", true.real), (f"a=-{names[1]}", -true.imag)):
        found = prepare(winds(degrees, names), var=var, grid=on_grid(lat=[50], lon=[40]), regrid="nearest")
        assert_allclose(found["a"], expected, atol=1e-3)


def test_the_direction_of_a_curved_row_is_right_at_its_ends_too():
    lat, lon = np.meshgrid([60.0, 61], [0.0, 5, 10, 15], indexing="ij")
    assert_allclose(_angle_of_x(header_of(winds(), "u"), Points(lat, lon, "")), 0, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (winds(73), "its axes are unclear"),
        (winds(dims="a b"), "its axes are unclear"),
        (winds(dims="i x"), "its axes are unclear"),
        (winds(shape=(3, 2)), "its axes are unclear"),
        (winds().isel(y=0), "its axes are unclear"),
        (winds().drop_vars("v"), "its other component"),
        (winds(meanings=("x_wind", "x_wind")), "its other component"),
        (winds(meanings=("x_wind", "")), "its other component"),
    ],
)
def test_components_that_cannot_be_turned_draw_a_warning(data, cause):
    field = field_of(data, "u")
    assert len(field.records) == 1
    assert f"was not turned to the east, as {cause}" in said(field.notes, "warnings")[0]


def test_a_component_on_other_points_is_no_partner(tmp_path):
    source = in_files(tmp_path, winds().drop_vars("v"), winds(lat=51).drop_vars("u"))
    assert "not on the same points" in said(field_of(source, "u").notes, "warnings")[0]


def test_a_component_on_a_rectilinear_grid_needs_no_turning():
    assert said(field_of(on_grid(name="u", standard_name="x_wind"), "u").notes, "warnings") == []


MIXED = merged(
    on_grid(280, "a"),
    on_grid(270, "b"),
    on_grid(1, "anom"),
    on_grid(1, "pr", "mm/hr"),
    on_grid(1, "prc", "mm/hr"),
    on_grid(1, "evap", "mm/hr"),
    on_grid(5, "up", "W m-2", positive="up"),
    on_grid(7, "down", "W m-2", positive="down"),
)


@pytest.mark.parametrize(
    ("var", "formula", "traits", "unit", "direction"),
    [
        ("a", "a", "plain", "K", ""),
        ("x=-a", "- a", "subtracts", "K", ""),
        ("x=a-b", "a - b", "subtracts is_difference", "K", ""),
        ("x=a-anom", "a - anom", "subtracts", "K", ""),
        ("anom", "anom", "plain is_difference", "K", ""),
        ("x=pr+prc", "pr + prc", "rain", "mm/day", ""),
        ("x=pr-prc", "pr - prc", "subtracts is_difference", "mm/day", ""),
        ("x=evap+pr", "evap + pr", "", "mm/day", ""),
        ("precip=evap+evap", "evap + evap", "rain", "mm/day", ""),
        ("up", "up", "plain", "W m-2", "up"),
        ("x=up+down", "up + down", "", "W m-2", ""),
    ],
)
def test_what_is_known_of_a_sum(var, formula, traits, unit, direction):
    field = field_of(MIXED, var)
    assert (field.formula, field.own_unit, field.direction) == (formula, unit, direction)
    assert [
        name for name in ("plain", "subtracts", "is_difference", "rain") if getattr(field, name)
    ] == traits.split()
    assert said(field.notes, "repairs") == [f"{var.split('=')[0]} was read from {formula}"] * ("=" in var)


def test_a_field_found_by_its_alias_says_so():
    assert said(field_of(on_grid(), "t2m").notes, "repairs") == ["t2m was read from tas"]


def test_only_a_plain_flux_is_turned_to_the_references_direction():
    def scales(var):
        return [each.scales.item() for each in field_of(MIXED, var).conversions(None, "W m-2", "down")]

    assert (scales("up"), scales("x=up+down")) == ([-1], [1, 1])


def test_a_unit_is_vouched_for_by_any_firm_assumption():
    assert field_of(MIXED, "x=a-b", assume_units={"b": "K"}).unit_vouched_for
    assert not field_of(MIXED, "x=a", alone=False, assume_units={"x": "K"}).unit_vouched_for
    assert not field_of(MIXED, "a").unit_vouched_for


def test_only_a_field_with_several_steps_a_year_serves_other_seasons(tmp_path):
    summer, notes = selection_of({"season": "JJA"}), Notes()
    field = field_of(months(np.ones(12)))
    other = field.in_season(summer, notes)
    assert (field.season.name, other.season.name, other.notes, other.records) == (
        "ANN",
        "JJA",
        notes,
        field.records,
    )
    both = in_files(tmp_path, months(np.ones(12), name="a"), years([1], name="b"))
    assert field_of(both, "x=a+b").in_season(summer, notes) is None


@pytest.mark.parametrize(
    ("other", "options", "cause"),
    [
        (on_grid(name="b"), {}, "only one of its parts is a climatology"),
        (years([1], name="b"), {"reduce": "max"}, "different time steps"),
        (months(np.ones((12, 2)), name="b", dims="member"), {"members": True}, "different members"),
    ],
)
def test_the_parts_of_a_sum_must_be_alike(other, options, cause, tmp_path):
    in_files(tmp_path, months(np.ones(12), name="a"), other)
    assert cause in refusal(prepare, tmp_path, var="x=a+b", **options)


@pytest.mark.parametrize(
    ("data", "reduce", "noted"),
    [
        (months(np.full(12, 280)), "max", True),
        (months(np.full(12, 280)), "mean", False),
        (years([280, 280]), "max", False),
        (between(np.full(13, 280), np.array([0, 15, *NOLEAP_DAYS.cumsum()])), "max", False),
    ],
)
def test_extremes_of_long_steps_say_so(data, reduce, noted):
    assert (
        "the extremes of tas are those of its" in prepare(data, reduce=reduce).attrs.get("notes", "")
    ) is noted


@pytest.mark.parametrize(
    ("data", "var", "reduction"),
    [
        (years([1, 1], cell_methods="time: mean time: maximum"), "tas", "max"),
        (years([1, 1], cell_methods="time: minimum"), "tas", "min"),
        (years([1, 1], cell_methods="time: maximum time: mean"), "tas", ""),
        (years([1, 1], cell_methods="time: maximum"), "x=tas+tas", ""),
        (months([1, 1], cell_methods="time: maximum"), "tas", ""),
        (years([1, 1], climstat_reduce="min"), "tas", "min"),
        (years([1, 1]), "tas", ""),
    ],
)
def test_whether_a_file_holds_each_years_extreme(data, var, reduction):
    assert field_of(data, var).reduction == reduction


def test_the_size_of_a_plan_counts_cells_years_and_ensemble_members(monkeypatch):
    monkeypatch.setattr(plans, "MAX_VALUES", 6)
    assert "8 means of 6 cells" in refusal(prepare, years(np.ones((4, 2)), dims="member"), members=True)


@pytest.mark.parametrize(("north", "warned"), [(65, False), (66, True)])
def test_nominal_axes_draw_a_warning_north_of_the_tripolar_join(north, warned):
    field = field_of(on_grid(lat=(60, 70)).rename(lat="yh"))
    field.conversions(grid_of([61, 62, north], [0, 10]), "K")
    assert len(said(field.notes, "warnings")) == warned
    assert said(field.notes, "repairs") == ["regridded from rectilinear 2x3, 10 by 10 degrees (bilinear)"]
