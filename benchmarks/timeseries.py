"""Area means of deflated monthly 1° fields, against CDO. The times are CPU times."""

import shutil
from dataclasses import replace

import xarray as xr

from benchmarks import model_files
from benchmarks.harness import DATA, climstat, measure, row

_ONE_DEGREE = 180, 360
_REGIONS = ("global", "tropics", "nh", "sh", "land", "ocean", "arctic", "nino34")


def _in_cpu_time(use):
    return replace(use, seconds=use.cpu)


def _ours(folder, *words, repeats=3):
    output = "--no-plot", "-o", DATA / "out/series.nc"
    return _in_cpu_time(climstat("timeseries", folder, *words, *output, repeats=repeats))


def _cdo(files):
    """None if it is not installed. -L, because its HDF5 library is usually not safe in threads."""
    if not shutil.which("cdo"):
        return None
    means = [word for file in files for word in ("-yearmonmean", "-fldmean", file)]
    words = "cdo", "-s", "-O", "-L", *["-merge"] * (len(files) > 1), *means, DATA / "out/cdo.nc"
    return "CDO", measure("sh", "-c", '"$@" 2>/dev/null', "sh", *words, repeats=3).cpu


def _without_shuffle(source):
    """The same values, deflated without the filter that sorts their bytes first."""
    path = DATA / "reading/one-degree-unshuffled.nc"
    if not path.exists():
        with xr.open_dataset(source, decode_times=False) as stored:
            stored["tas"].encoding["shuffle"] = False
            stored.to_netcdf(partial := path.with_suffix(".part"), engine="netcdf4")
        partial.rename(path)
    return path


def rows():
    (DATA / "out").mkdir(parents=True, exist_ok=True)
    folder = model_files.cmip("one-degree", _ONE_DEGREE)
    (tas,) = folder.glob("tas_*")
    longer = model_files.cmip("one-degree-x10", _ONE_DEGREE, months=12_000, fields=model_files.FIELDS[:1])
    yield row(
        "`timeseries`, CPU time: 100 years of one shuffled and deflated monthly 1° field",
        _ours(tas),
        _cdo([tas]),
        larger=_ours(longer, repeats=1),
        grown="years",
    )
    plain = _without_shuffle(tas)
    yield row("the same, deflated without shuffling", _ours(plain), _cdo([plain]))
    fields = [word for name in model_files.CMIP_NAMES for word in ("--var", name)]
    yield row("three shuffled fields", _ours(folder, *fields), _cdo(sorted(folder.iterdir())))
    regions = [word for name in _REGIONS for word in ("--region", name)]
    yield row("one shuffled field in eight regions", _ours(tas, *regions))
