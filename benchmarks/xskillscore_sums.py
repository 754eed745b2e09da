"""A scorecard's bias, RMSE and pattern correlation by xarray and xskillscore, without any score or test.

Usage: python -m benchmarks.xskillscore_sums OUTPUT.nc OBSERVATIONS RUN...
"""

import sys

import numpy as np
import xarray as xr
import xskillscore

from climstat.common.land import is_land

FIELDS = ["tas", "pr", "rsut", "rlut"]
SEASONS = ["DJF", "MAM", "JJA", "SON"]


def seasonal_means(path):
    dataset = xr.load_dataset(path, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    days = dataset["time"].dt.days_in_month
    totals = (dataset[FIELDS].to_dataarray("field") * days).groupby("time.season").sum()
    return (totals / days.groupby("time.season").sum()).sel(season=SEASONS)


def main(output, obs, *runs):
    observed = seasonal_means(obs)
    means = xr.concat([seasonal_means(run) for run in runs], "run")
    lat, _ = xr.broadcast(observed["lat"], observed["lon"])
    land = lat.copy(data=is_land(observed["lat"].values, observed["lon"].values))
    regions = [abs(lat) <= 90, abs(lat) <= 30, abs(lat) > 30, land, ~land]
    areas = np.cos(np.radians(lat))
    sums = {
        "mean_bias": xskillscore.me,
        "rmse": xskillscore.rmse,
        "pattern_correlation": xskillscore.pearson_r,
    }
    by_region = [
        xr.Dataset({name: own(means, observed, ["lat", "lon"], areas * inside) for name, own in sums.items()})
        for inside in regions
    ]
    xr.concat(by_region, "region").to_netcdf(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
