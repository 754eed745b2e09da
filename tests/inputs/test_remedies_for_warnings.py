"""Following the remedy in a warning ends the warning, and gives the right number."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat import prepare, tail_prob, timeseries
from tests.inputs.files import stamped
from tests.inputs.synthetic import dated, in_files, months, years
from tests.support import needs_cdo, write


def warnings_of(result):
    return result.attrs.get("warnings", "")


def test_saying_what_a_single_step_averages():
    data = dated([280], [196])
    assert "--season JJA --select season=JJA, or season=ANN" in warnings_of(prepare(data))
    for season in ("JJA", "ANN"):
        mended = prepare(data, season=season, select={"season": season})
        assert (warnings_of(mended), mended.attrs["season"]) == ("", season)


def test_a_unit_without_the_name_of_another_dataset():
    data = years([7], units="degF")
    assert "write tas=UNIT" in warnings_of(prepare(data, assume_units={"other:tas": "degC"}))
    mended = prepare(data, assume_units={"tas": "degC"}, units="K")
    assert not warnings_of(mended)
    assert_allclose(mended["tas"], 280.15)


def test_inspect_lists_the_names_that_a_unit_can_be_given_for(cli, tmp_path):
    path = write(years([1], name="mine"), tmp_path / "run.nc")
    assert "`climstat inspect` lists" in warnings_of(prepare(path, assume_units={"mien": "K"}))
    assert "mine" in cli("inspect", path).out


def test_adding_the_file_of_an_absent_year(tmp_path):
    values = 280 + np.random.default_rng(0).normal(size=(20, 2, 3))
    asked = {"above": 281, "point": (0, 0), "credible": 0}
    in_files(tmp_path, years(values[:9]), years(values[10:], 2011))
    assert "add the files that hold them" in warnings_of(tail_prob(tmp_path, **asked))
    write(years(values[9:10], 2010), tmp_path / "2010.nc")
    mended = tail_prob(tmp_path, **asked)
    assert "left out" not in warnings_of(mended)
    assert mended["training_year"].values.tolist() == list(range(2001, 2021))


def test_sunshine_as_a_flux():
    flux = np.resize([0.0, 0, 200, 400], 4 * 33)[:, None, None] + np.zeros((2, 3))
    totals = prepare(stamped(flux * 6 * 3600, 6, "ssrd", "J m**-2"), season="Jan")
    assert "convert them to W m-2" in warnings_of(totals)
    mended = prepare(stamped(flux, 6, "ssrd", "W m-2"), season="Jan")
    assert not warnings_of(mended)
    assert_allclose(mended["ssrd"], 150)


def test_absolute_values_give_a_bias():
    run = years([280, 281, 280, 282])
    anomalies = timeseries(run, obs=years([-1, 0, -1, 1]))
    assert "give absolute values" in warnings_of(anomalies)
    assert_allclose(timeseries(run, obs=years([279, 280, 279, 281]))["mean_bias"], 1)


@pytest.mark.skipif(not shutil.which("ncks"), reason="NCO is not installed")
def test_dropping_bounds_that_are_wrong(tmp_path):
    data = months(270 + np.arange(24))
    bounds = data["time"].attrs["bounds"]
    data = data.rename({bounds: "time_bnds"})
    data["time"].attrs["bounds"] = "time_bnds"
    data["time_bnds"] = data["time_bnds"] + 365
    faulty = prepare(write(data, tmp_path / "in.nc"), season="Jan")
    assert faulty["year"].values.tolist() == [2002, 2003]
    subprocess.run(warnings_of(faulty).split("`")[1].split(), cwd=tmp_path, check=True)
    mended = prepare(tmp_path / "out.nc", season="Jan")
    assert not warnings_of(mended)
    assert mended["year"].values.tolist() == [2001, 2002]


@needs_cdo
def test_declaring_the_fill_value_before_remapping(tmp_path):
    values = np.where(np.random.default_rng(0).random((18, 36)) < 0.2, 1e20, 0.5)
    grid = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(0.0, 360, 10)}
    original = write(years([values], name="x", units="1", **grid), tmp_path / "original.nc")

    def remapped(*operators):
        path = tmp_path / f"{len(operators)}.nc"
        limited = "-setattribute,x@valid_min=0.0,x@valid_max=1.0"
        subprocess.run(["cdo", "-s", limited, "-remapbil,r31x15", *operators, original, path], check=True)
        return prepare(path)

    assert "`cdo setctomiss,FILL_VALUE`" in warnings_of(remapped())
    mended = remapped("-setctomiss,1e20")
    assert not warnings_of(mended)
    assert_allclose([mended["x"].min(), mended["x"].max()], 0.5)
