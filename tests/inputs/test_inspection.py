"""`inspect`: what is understood of a dataset, and what would stop the methods from using it."""

import numpy as np
import pytest
import xarray as xr

from climstat.inputs.inspection import COLUMNS, as_result, describe
from climstat.inputs.prepare import selection_of
from climstat.inputs.request.datasets import Source, parse_source
from tests.inputs.synthetic import (
    dataset,
    dated,
    in_files,
    merged,
    months,
    on_grid,
    refusal,
    variable,
    years,
)
from tests.support import monthly, write


def test_inspect_reports_gaps_repairs_and_problems(cli, tmp_path):
    gappy = monthly().drop_isel(time=[17]).isel(lat=slice(None, None, -1))
    paths = write(gappy, tmp_path / "gappy.nc"), write(monthly().isel(time=[6]), tmp_path / "july.nc")
    gappy, july = cli("inspect", *paths, "--format", "csv").rows
    assert (gappy["period"], gappy["gaps"], gappy["calendar"]) == ("2000-01 to 2002-12", "2001-06", "noleap")
    assert "descending" in gappy["repairs"]
    assert "missing: 2001-06" in gappy["problems"]
    assert "--season Jul" in july["problems"]
    assert cli("inspect", paths[1], "--season", "Jul", "--format", "csv").rows[0]["problems"] == ""


def test_inspect_leads_with_names_that_var_takes_and_keeps_quiet_of_ancillary_variables(cli, tmp_path):
    parts = [monthly(name=name, units="m/s", mean=1e-8 + 2) for name in ("PRECC", "PRECL")]
    for part in parts:
        name = next(iter(part.data_vars))
        part[name].values *= 1e-8
    data = xr.merge(
        [monthly(name="TREFHT"), monthly(name="CLDTOT", units="1", mean=3), *parts], compat="override"
    )
    data["T"] = data["TREFHT"].expand_dims(plev=[850.0, 200.0], axis=1)
    data["plev"].attrs["units"] = "hPa"
    data["DXT"] = (("lat", "lon"), np.ones(data["TREFHT"].shape[1:]), {"units": "wombats"})
    write(data.isel(time=slice(24)), tmp_path / "a.nc")
    write(data.isel(time=slice(24, None)).assign(DXT=2 * data["DXT"]), tmp_path / "b.nc")

    rows = cli("inspect", tmp_path, "--format", "csv").rows
    assert {row["field"]: row["var"] for row in rows} == {
        "TREFHT": "tas",
        "CLDTOT": "clt",
        "PRECC": "prc",
        "PRECL": "prl",
        "T": "ta@500",
        "DXT": "",
        "pr": "pr",
    }
    assert not any(row["problems"] for row in rows)
    for row in filter(lambda row: row["var"], rows):
        assert cli("prepare", tmp_path, "--var", row["var"]).code == 0
    lines = cli("inspect", tmp_path).out.splitlines()
    assert lines[3].split()[:2] == ["tas", "TREFHT"]
    assert sum(line.startswith("grid") for line in lines) == 1
    assert lines[-1].split()[:2] == ["others", "DXT;"]
    assert cli("inspect", tmp_path, "--var", "DXT", "--format", "csv").rows[0]["problems"]


@pytest.fixture
def rows_of(tmp_path):
    def rows(data, **options):
        source = data if isinstance(data, Source) else in_files(tmp_path / "data", data)
        return describe(source, selection_of(options))

    return rows


def cells(rows, *columns):
    return [tuple(row[name] for name in columns) for row in rows]


def on_levels(hpa, name="T", **attrs):
    data = years(np.full((2, len(hpa), 3), 250), name=name, dims="plev k", **attrs)
    return data.assign(plev=variable("plev", hpa, units="hPa"))


def test_every_column_of_a_field(rows_of):
    rows = rows_of(months(np.full(26, 3), name="precip", units="mm/hr"), season="JJA")
    assert rows == [
        {
            "dataset": "data", "field": "precip", "variable": "precip", "known_as": "pr", "files": 1,
            "units": "mm/hr", "read_as": "mm/day", "grid": "rectilinear 2x3, 10 by 10 degrees",
            "extent": "latitudes 0 to 10, longitudes 0 to 20", "levels": "", "dimensions": "",
            "calendar": "noleap", "frequency": "monthly", "steps": 26, "period": "2001-01 to 2003-02",
            "gaps": "", "years": "JJA 2001-2002", "problems": "", "var": "pr",
            "repairs": "precip was converted from mm/hr to mm/day",
            "months": "each calendar month, by the time bounds",
        }
    ]  # fmt: skip
    result = as_result(rows)
    assert (tuple(result), result["steps"].item()) == (COLUMNS, 26)
    assert (result.attrs["climstat_command"], result.attrs["table_layout"]) == ("inspect", "by dataset")


@pytest.mark.parametrize(
    ("data", "period", "gaps", "years_", "problem"),
    [
        (
            months(np.ones(36)).drop_isel(time=14),
            "2001-01 to 2003-12",
            "2002-03",
            "ANN 2001-2003",
            "missing: 2002-03",
        ),
        (months(np.ones(24)).isel(time=[0, 1, 12, 13]), "2001-01 to 2002-02", "", "", "cannot supply"),
        (on_grid(), "climatology", "", "", ""),
        (on_grid(climstat_season="JJA"), "climatology", "", "", ""),
        (dated([1], [45]), "2001-02", "", "", ""),
        (years([1, 1]), "2001-01 to 2002-12", "", "ANN 2001-2002", ""),
    ],
)
def test_periods_gaps_and_problems(data, period, gaps, years_, problem, rows_of):
    (row,) = rows_of(data)
    assert (row["period"], row["gaps"], row["years"]) == (period, gaps, years_)
    assert problem in row["problems"] if problem else not row["problems"]


@pytest.mark.parametrize(
    ("hpa", "var"),
    [
        ([850, 200], "ta@500"),
        ([500, 200], "ta@500"),
        ([200, 500], "ta@500"),
        ([1000, 850], "ta@1000"),
        ([700], "ta"),
    ],
)
def test_a_field_on_levels_is_tried_at_one_of_them(hpa, var, rows_of):
    (row,) = rows_of(on_levels(hpa))
    assert cells([row], "var", "known_as", "dimensions") == [(var, "ta", "k (3)")]
    assert "further dimension 'k'" in row["problems"]


def test_a_named_field_is_taken_as_it_was_asked_for(rows_of):
    rows = rows_of(merged(on_levels([850, 200]), on_grid(1, "a", "")), var=["T", "absent", "x=a-a"])
    assert cells(rows, "var", "variable", "units", "steps") == [
        ("T", "T", "K", 2),
        ("absent", "", "", 0),
        ("x", "a - a", "none", 1),
    ]
    assert ["it is on levels" in rows[0]["problems"], "no variable absent" in rows[1]["problems"]] == [
        True,
        True,
    ]


def test_fields_go_by_their_common_names_and_ancillary_variables_by_none(rows_of):
    data = merged(
        years([1, 1], name="x", standard_name="air_temperature"),
        years([1, 1], name="u", units="m s-1"),
        years([1, 1], name="PRECC", units="m s-1"),
        years([1, 1], name="PRECL", units="m s-1"),
        on_grid(1, "slp", "Pa"),
        on_grid([1, 1], "width", dims="k"),
    )
    assert cells(rows_of(data), "field", "var", "known_as", "variable", "problems") == [
        ("x", "tas", "air_temperature", "x", ""),
        ("u", "u", "", "u", ""),
        ("PRECC", "prc", "prc", "PRECC", ""),
        ("PRECL", "prl", "prl", "PRECL", ""),
        ("slp", "psl", "psl", "slp", ""),
        ("width", "", "", "width", ""),
        ("pr", "pr", "pr", "PRECC + PRECL", ""),
    ]
    assert cells(rows_of(on_grid(1, "width")), "var") == [("width",)]


def test_a_variable_in_a_group_is_named_with_its_path(tmp_path, rows_of):
    on_grid(1, "x").to_netcdf(tmp_path / "a.nc", group="g")
    assert cells(rows_of(parse_source(str(tmp_path))), "field", "var") == [("x", "x=g/x")]


def test_one_faulty_field_does_not_hide_the_others(tmp_path, rows_of):
    rows = rows_of(on_grid().assign(a=variable("other")), var=["a", "tas"])
    assert ["no true latitudes" in row["problems"] for row in rows] == [True, False]
    assert "no variable has true latitudes" in rows_of(dataset(a=variable("other")))[0]["problems"]
    (tmp_path / "a.nc").write_text("no NetCDF")
    assert "not a NetCDF file" in refusal(rows_of, parse_source(str(tmp_path)), var="tas")


def test_repeated_steps_are_compared(tmp_path, rows_of):
    (row,) = rows_of(in_files(tmp_path, years([280, 281]), years([282, 283], 2002)))
    assert (row["files"], "different values of tas for 2002" in row["problems"]) == (2, True)


def test_the_two_parts_of_precipitation_alone_make_their_sum(rows_of):
    parts = merged(*(years([0, 0], name=name, units="m s-1") for name in ("PRECC", "PRECL")))
    assert [row["var"] for row in rows_of(parts)] == ["prc", "prl", "pr"]


def test_an_assumed_unit_is_firm_as_for_any_lone_dataset(rows_of):
    assert cells(rows_of(on_grid(280), var="t2m", assume_units={"t2m": "degF"}), "read_as") == [("degF",)]


def test_a_gap_is_a_month_that_other_years_have(rows_of):
    summers = months(np.ones(36)).isel(time=[5, 6, 7, 17, 19, 29, 30, 31])
    assert cells(rows_of(summers), "gaps") == [("2002-07",)]


def test_repeats_in_one_term_of_a_sum_are_compared(rows_of, tmp_path):
    source = in_files(tmp_path, years([1, 2], name="a"), years([1, 2], name="b"), years([3], 2002, name="b"))
    assert "different values of b for 2002" in rows_of(source, var="x=a+b")[0]["problems"]


def test_any_month_can_be_a_gap(rows_of):
    gaps = [rows_of(months(np.ones(36)).drop_isel(time=12 + month))[0]["gaps"] for month in range(12)]
    assert gaps == [f"2002-{month:02d}" for month in range(1, 13)]


@pytest.mark.parametrize(
    ("long_name", "fields"), [("Gauss Weights", ["tas"]), ("groundwater", ["tas", "gw"])]
)
def test_the_weights_of_latitudes_are_no_field(long_name, fields, cli, tmp_path):
    data = monthly().isel(lon=0)
    data["gw"] = ("lat", np.cos(np.radians(data["lat"].values)), {"long_name": long_name})
    rows = cli("inspect", write(data, tmp_path / "a.nc"), "--format", "csv").rows
    assert [row["field"] for row in rows] == fields
