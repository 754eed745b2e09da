"""Synthetic files of peers, and small scorecards to compare with them."""

import json

import numpy as np

import climstat
from climstat.inputs.tables.peers import read_peers
from climstat.inputs.variables.peers import match_peers
from climstat.methods.scorecard.peers import with_peers
from tests.support import yearly

LAT, LON = np.arange(-85.0, 90, 10), np.arange(5.0, 360, 10)
SEASONS = ("ann", "djf", "mam", "jja", "son")


def pcmdi(errors, name="tas", unit="K", regions=("global",), level=None, reference="ERA-5", **further):
    """A mean-climate file's tree. ``errors`` has each model's RMSE, or a list of its members'.

    The RMSE in the n-th of the ``regions`` is n times as large.
    """

    def member(rmse):
        found = {"InputClimatologyFileName": f"cmip6.historical.mon.{name}.198101-200512.AC.v20230823.nc"}
        for factor, region in enumerate(regions, 1):
            found[region] = {"rms_xy": dict.fromkeys(SEASONS, str(factor * rmse))}
        return found

    results = {}
    for model, own in errors.items():
        members = {f"r{n}i1p1f1": member(float(rmse)) for n, rmse in enumerate(np.atleast_1d(own), 1)}
        results[model] = {"units": unit, "default": {"source": reference, **members}}
    return {
        "Variable": {"id": name} | ({} if level is None else {"level": level}),
        "References": {"default": {"period": "200301-201812"}},
        "RESULTS": results,
        "json_structure": ["model", "reference", "rip", "region", "statistic", "season"],
        **further,
    }


def saved(folder, tree, name="peers.json"):
    path = folder / name
    path.write_text(json.dumps(tree))
    return path


def climate(offset=0.0, name="tas", unit="K", lat=LAT, lon=LON, **attrs):
    """A climatology, whose RMSE against that without an ``offset`` is the offset."""
    fields = yearly(
        250 + offset + 50 * np.cos(np.radians(lat))[:, None] + np.zeros(lon.size), name, unit, lat, lon
    )
    fields[name].attrs.update(attrs)
    return fields


def card(offsets, seasons=("ANN",), region=None, baseline=None, **field):
    """A scorecard of runs with the given RMSEs, against observations named ERA5."""
    runs = {run: dict.fromkeys(seasons, climate(offset, **field)) for run, offset in offsets.items()}
    obs = dict.fromkeys(seasons, climate(**field).assign_attrs(label="ERA5"))
    return climstat.scorecard(runs, obs, region=region, baseline=baseline)


def among(result, *paths):
    return with_peers(result, match_peers(read_peers(paths), result))


def remarks(result, kind):
    """Those that concern the peers."""
    return [line for line in result.attrs.get(kind, "").splitlines() if "peer" in line]
