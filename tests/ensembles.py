"""Synthetic perturbed-parameter ensembles with a known truth."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.stats import qmc

import climstat
from tests.support import yearly

LAT = np.arange(-55.0, 56, 10)
LON = np.arange(0.0, 360, 15)


def smooth_maps(rng, count, cells=1.5):
    """Each has a root mean square of about one."""
    maps = gaussian_filter(rng.standard_normal((count, LAT.size, LON.size)), (0, cells, cells), mode="wrap")
    return maps / maps.std()


@dataclass
class Model:
    """Its parameters run from 0 to 1. Each number that `response` makes of them scales one pattern."""

    seed: int
    parameters: int = 3
    response: object = field(default=lambda x: x)
    strength: float = 3.0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.names = list("abcdefghijklmnopqrstuvwxyz"[: self.parameters])
        self.patterns = self.strength * smooth_maps(self.rng, len(self.response(np.zeros(self.parameters))))

    def run(self, setting, years=2, error=0.0):
        climate = 280 + error + np.tensordot(self.response(np.asarray(setting, float)), self.patterns, 1)
        return yearly(climate + smooth_maps(self.rng, years, 1.0), lat=LAT, lon=LON)

    def design(self, count):
        return qmc.LatinHypercube(self.parameters, seed=self.rng).random(count)

    def table(self, settings):
        columns = {name: ("run", values) for name, values in zip(self.names, np.transpose(settings))}
        return xr.Dataset(columns, {"run": [f"r{number:03d}" for number in range(len(settings))]})

    def tune(self, settings, obs, runs=None, **options):
        table = self.table(settings)
        runs = dict(zip(table["run"].values.tolist(), runs or map(self.run, settings)))
        options.setdefault("bounds", dict.fromkeys(self.names, (0, 1)))
        return climstat.tune(runs, obs, params=table, **options)


def suggested(result):
    return np.transpose([result[f"next_value_{n + 1}"] for n in range(result.sizes["parameter"])])


def covers(result, truth):
    return (result["lower"].values <= truth) & (truth <= result["upper"].values)


def after_two_rounds(seed, follow_suggestions):
    """How far the best setting ends from the truth, and how far the closest run is."""
    model = Model(seed, response=lambda x: np.append(x, np.sin(4 * x) / 2))
    truth = model.rng.uniform(0.1, 0.9, 3)
    obs = model.run(truth, 30)
    settings = model.design(10)
    runs = list(map(model.run, settings))
    for _ in range(2):
        more = (
            suggested(model.tune(settings, obs, runs, suggest=5))
            if follow_suggestions
            else model.rng.random((5, 3))
        )
        settings = np.concatenate([settings, more])
        runs += map(model.run, more)
    best = model.tune(settings, obs, runs)["best"].values
    return np.linalg.norm(best - truth), np.linalg.norm(settings - truth, axis=1).min()
