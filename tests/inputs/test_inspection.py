"""`inspect`: what is understood of a dataset, and what would stop the methods from using it."""

import numpy as np
import xarray as xr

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


def test_inspect_leads_with_names_that_var_takes_and_keeps_quiet_of_accessories(cli, tmp_path):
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
        "CLDTOT": "CLDTOT",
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
