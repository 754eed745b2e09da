"""Finding a field by its names, and what `inspect` and the messages say of them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from climstat import prepare
from tests.support import literal_means, monthly, with_values, write


@pytest.mark.parametrize("asked", ["sst=tas", "tas=sst"])
@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("TREFHT", {}),
        ("tos", {}),
        ("x", {"standard_name": "air_temperature"}),
        ("x", {"standard_name": "sea_surface_temperature"}),
    ],
)
def test_each_of_a_fields_names_brings_its_aliases(asked, name, attrs, tmp_path):
    data = monthly(name=name)
    found = prepare(write(with_values(data, data[name], name, **attrs), tmp_path / "a.nc"), var=asked)
    assert_allclose(found[asked[:3]], literal_means(data, range(12), range(3), name))


@pytest.mark.parametrize("name", ["tas", "warmth"])
@pytest.mark.parametrize("words", [[], ["--var", "pr"]])
def test_temperature_is_never_offered_as_rain(name, words, cli, tmp_path):
    obs = write(monthly(4, name="pr", units="mm/day", mean=4), tmp_path / "obs/a.nc")
    done = cli("gmrf-cost", write(monthly(4, name=name), tmp_path / "run.nc"), "--obs", obs, *words)
    done.refuses("no variable pr", f"found: {name}")
    assert f"pr={name}" not in done.err
    assert "--assume-units" not in done.err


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
