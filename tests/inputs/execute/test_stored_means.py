"""Each kind of file gives the same fields and remarks from stored means, without being opened again."""

import os
import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from climstat import open_result
from climstat.cli.command import ResultCommand
from climstat.inputs.formats import files
from climstat.inputs.formats.remembered import Remembered
from climstat.inputs.means_folder import Key, MeansFolder
from tests.sections import hybrid
from tests.support import monthly, write

REAL = [
    "prepare ice-code.nc --var tos",
    "prepare zeros-on-land.nc --grid 30 --mask land",
    "prepare era5-land-running-total.nc --var pr",
    "prepare era5-six-hourly.nc --var pr --assume-units tp=m/hr",
    "prepare seasonal-hindcast.nc --var tas --season JJA --select forecastMonth=4",
    "prepare restart-stub.nc",
    "prepare mpas-remapped",
    "prepare tripolar --grid 30",
    "prepare real/pr_CMIP5_rcp26_mon_200601-210012.nc --select member=0",
    "prepare real/cl_Amon_CESM2_amip_r1i1p1f1_gn_195001-201412.nc --var cl@500",
    "prepare real/fesom --var temp --select nz1=2.5 --grid 10",
    "prepare release-1.1/healpix.nc --grid 30",
    "prepare release-1.1/ncra-climos --season MAM",
    "prepare release-1.1/landfrac.nc --var gpp",
    "timeseries real/siconc_SImon_SAM0-UNICON_historical_r1i1p1f1_gn_200001-200912.nc --integrate siconc",
    "timeseries ../more-data/ipsl/tas_ann_IPSL-CM6A-LR_historical_r1i1p1f1_g025.nc --var tas",
]


@pytest.fixture
def same_when_stored(cli, tmp_path, monkeypatch):
    def check(*words, shares=False):
        """If it ``shares`` the means of an earlier command, not even its first run may open a file."""
        opened = []

        def run(night=None):
            opened.clear()
            folder = night and MeansFolder(tmp_path / "means", "step", night)
            with monkeypatch.context() as patch:
                invoke, open_store = ResultCommand.invoke, files._open_store

                def stored(command, context):
                    datasets = context.params["datasets"]
                    context.params["datasets"] = [replace(own, stored_in=folder) for own in datasets]
                    return invoke(command, context)

                patch.setattr(ResultCommand, "invoke", stored)
                patch.setattr(files, "_open_store", lambda path: opened.append(path) or open_store(path))
                outcome = cli(*words, "--no-plot", "-o", tmp_path / "out.nc")
            assert outcome.code == 0, outcome.err
            return open_result(tmp_path / "out.nc"), outcome.err

        plain, said = run()
        for night in ("first", "second"):
            result, remarks = run(f"{night} {words}")
            xr.testing.assert_allclose(result, plain, rtol=1e-12, atol=0)
            assert remarks == said
            assert bool(opened) == (night == "first" and not shares)
        return plain

    return check


@pytest.mark.parametrize("line", REAL)
def test_real_files(line, same_when_stored, shared, monkeypatch):
    monkeypatch.chdir(shared.parent / "cases")
    same_when_stored(*line.split())


def test_hybrid_levels_and_sums(same_when_stored, tmp_path):
    data, _ = hybrid(np.linspace(900, 1020, 8))
    path = write(data.assign(U=data["T"] / 2), tmp_path / "run.nc")
    same_when_stored("prepare", path, "--var", "ta=T@500", "--var", "ta=T@zonal", "--var", "d=T-U@700")


def test_other_seasons_extremes_and_regions_come_from_the_same_maps(same_when_stored, tmp_path):
    data = monthly(4)
    path = write(data, tmp_path / "run.nc")
    same_when_stored("prepare", path, "--lat", "0:20")
    result = same_when_stored("prepare", path, "--season", "JJA", "--reduce", "max", shares=True)
    np.testing.assert_array_equal(result["tas"][1], data["tas"][17:20].max("time"))
    same_when_stored("prepare", path, "--season", "DJF", "--lon", "300:100", "--units", "degC", shares=True)


def test_chunks_that_are_long_in_time(same_when_stored, tmp_path, monkeypatch):
    monkeypatch.setattr("climstat.inputs.execute.slabs.TILE_VALUES", 400)
    monkeypatch.setattr("climstat.inputs.execute.stored_steps._MOST_VALUES", 400)
    path = write(monthly(4), tmp_path / "run.nc", encoding={"tas": {"chunksizes": (48, 2, 4), "zlib": True}})
    same_when_stored("prepare", path, "--grid", "20")


def test_members_in_one_file_keep_their_own_means(same_when_stored, tmp_path):
    data = monthly(4)
    members = data["tas"] + xr.DataArray([0.0, 1, 5], coords={"member": ["a", "b", "mean"]})
    path = write(data.assign(tas=members.assign_attrs(units="K")), tmp_path / "run.nc")
    means = same_when_stored("timeseries", path, "--each", "member")["mean"].values.ravel()
    np.testing.assert_allclose(means - means[0], [0, 1, 5], atol=1e-9)
    averaged = same_when_stored("timeseries", path, "--select", "member=mean")["mean"].item()
    assert averaged - means[0] == pytest.approx(2)


def test_an_entry_that_would_call_a_function_is_not_loaded(tmp_path):
    class Calls:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    folder = MeansFolder(tmp_path / "means", "step", "night")
    key = Key(folder.entries.settings("any"), ())
    origin = Remembered("file", (), (), None, folder)
    origin.remember(key, [np.arange(2)])
    assert origin.recall(key)[0].tolist() == [0, 1]
    folder.entries.put(key, pickle.dumps(Calls()))
    assert origin.recall(key) is None
    assert not (tmp_path / "made").exists()
