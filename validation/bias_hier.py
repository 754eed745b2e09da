"""`bias-hier`: disjoint halves of the CMIP5 models, as two ensembles that estimate one common bias."""

import re
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy import stats

from climstat import bias_hier, prepare
from validation.harness import (
    CMIP5,
    DATA,
    FORCINGS,
    MORE_DATA,
    Row,
    in_parallel,
    listed,
    mean_of,
    ncar_file,
    within,
)

COMMAND = "bias-hier"
PERCENT = "{:.0%}"
#: The observations and their selection. The constants were chosen on these, on US temperature and on
#: the North Pacific.
TUNING_REGIONS = {
    "the tropical Atlantic": ("ersst", {"var": "tas=sst", "lat": (-35, 15), "lon": (-40, 20)}),
    "US rain": ("maurer", {"var": "pr"}),
}
#: These took no part in that choice.
OTHER_REGIONS = {
    "the Indian Ocean": ("ersst", {"var": "tas=sst", "lat": (-40, 25), "lon": (45, 110)}),
    "the South Pacific": ("ersst", {"var": "tas=sst", "lat": (-50, 10), "lon": (180, 280)}),
    "the North Atlantic": ("ersst", {"var": "tas=sst", "lat": (20, 65), "lon": (-70, 0)}),
    "the globe": ("ersst", {"var": "tas=sst", "grid": 6.0}),
}
REGIONS = TUNING_REGIONS | OTHER_REGIONS
TEN_MODELS = [DATA / "cmip5" / model for model in CMIP5]
#: For all 41 models. The distance within which models are related was chosen on the first alone.
FAMILY_REGIONS = {
    "the tropical Atlantic": REGIONS["the tropical Atlantic"],
    "the Indian Ocean": REGIONS["the Indian Ocean"],
    "the North Atlantic": REGIONS["the North Atlantic"],
    "global temperature": ("cru", {"var": "tas=tem", "period": None}),
    "US rain": REGIONS["US rain"],
    "global rain": ("oddities/pr_GPCP_000001-000012_ac.nc", {"var": "pr", "period": None}),
}
#: A model's centre is the start of its name, unless it is listed here.
CENTRES = {"CCSM": "CESM"}
#: Single splits scatter by about 20 points, so these give the coverage to 2 or 3.
CENTRE_SPLITS = 60
#: The first so many are also fitted without families.
INDEPENDENT_SPLITS = 20
#: One short chain gives each mean to a tenth of its sd, which is enough to count cells.
SHORT = {"chains": 1, "draws": 150, "min_ess": 0}


def balanced_splits(count):
    """Rows of ±1 for the models' halves, chosen so that all pairs are together about equally often."""
    models = np.arange(len(CMIP5))
    halves = [half for half in combinations(models, models.size // 2) if 0 in half]
    signs = np.array([np.where(np.isin(models, half), 1, -1) for half in halves])
    chosen = [0]
    while len(chosen) < count:
        likeness = ((signs @ signs[chosen].T) ** 2).sum(axis=1).astype(float)
        likeness[chosen] = np.inf
        chosen.append(int(likeness.argmin()))
    return signs[chosen]


def read(region, paths=TEN_MODELS):
    name, selection = (REGIONS | FAMILY_REGIONS)[region]
    obs = prepare(DATA / name, **{"period": (1961, 1990)} | selection)
    with tempfile.TemporaryDirectory() as folder:
        obs.isel(time=[0], missing_dims="ignore").to_netcdf(grid := Path(folder, "grid.nc"))
        return {path.name: prepare(path, var=list(obs.data_vars), grid=grid) for path in paths}, obs


def compared(first, second, disagreement):
    """Two halves' results. ``disagreement`` is the sd of all ten models in each cell."""
    valid = first["common_bias"].notnull().values

    def of_both(name):
        return np.array([first[name].values[valid], second[name].values[valid]])

    gap = np.subtract(*of_both("common_bias"))
    agrees = np.abs(gap) < stats.norm.ppf(0.95) * np.hypot(*of_both("common_bias_sd"))
    plain_gap = np.subtract(*of_both("empirical_bias"))
    size = first.sizes["model"]
    plain_margin = stats.t.ppf(0.95, 2 * size - 2) * np.hypot(*of_both("ensemble_spread")) / np.sqrt(size)
    disagreement = disagreement[valid]
    return {
        "agrees": agrees.mean(),
        "agrees at worst": agrees[disagreement >= np.quantile(disagreement, 0.9)].mean(),
        "plain agrees": np.mean(np.abs(plain_gap) < plain_margin),
        "square gap": np.mean(gap**2),
        "plain square gap": np.mean(plain_gap**2),
        "follows": np.corrcoef(of_both("common_bias_sd")[0], of_both("ensemble_spread")[0])[0, 1],
        "divergent": [fit.attrs["divergences"] / fit.sizes["draw"] for fit in (first, second)],
    }


def in_halves(region):
    models, obs = read(region)
    (field,) = obs.data_vars
    disagreement = np.std([model[field].values for model in models.values()], axis=0)
    records = []
    for signs in balanced_splits(18 if region in TUNING_REGIONS else 9):
        halves = [{m: models[m] for m, sign in zip(CMIP5, signs) if sign == side} for side in (1, -1)]
        fits = [bias_hier(half, obs, **SHORT) for half in halves]
        records.append({"region": region} | compared(*fits, disagreement))
    return records


def centre_of(model):
    start = re.match("[A-Za-z]+", model).group()
    return CENTRES.get(start, start)


def all_models():
    return [*TEN_MODELS, *sorted((MORE_DATA / "cmip5-more").iterdir())]


def by_centre(region):
    """Random halves of the modelling centres, with families and without."""
    models, obs = read(region, all_models())
    (field,) = obs.data_vars
    disagreement = np.std([model[field].values for model in models.values()], axis=0)
    centres = sorted({centre_of(model) for model in models})
    rng = np.random.default_rng(1)
    records = []
    for split in range(CENTRE_SPLITS):
        chosen = set(rng.permutation(centres)[: len(centres) // 2])
        halves = [
            {m: models[m] for m in models if (centre_of(m) in chosen) == side} for side in (True, False)
        ]
        for independent in (False, True) if split < INDEPENDENT_SPLITS else (False,):
            fits = [bias_hier(half, obs, independent=independent, **SHORT) for half in halves]
            records.append({"region": region, "independent": independent} | compared(*fits, disagreement))
    return records


def families_found(region):
    """How many families there are among all the models, the ten, and the NCAR runs with two others."""
    runs = [ncar_file(number) for members in FORCINGS for number in members]
    has_runs = FAMILY_REGIONS[region][1]["var"].startswith("tas")
    models, obs = read(region, all_models() + runs * has_runs)
    members = [run.name for run in runs]
    ensembles = {"all": [path.name for path in all_models()], "ten": CMIP5}
    if has_runs:
        ensembles |= {"members": members, "members and two": [*members, "CanESM2", "MIROC-ESM"]}
    record = {"region": region}
    for name, labels in ensembles.items():
        fit = bias_hier({label: models[label] for label in labels}, obs, **SHORT | {"draws": 4})
        record[name] = fit.attrs["independent_models"]
    return [record]


def family_rows():
    records = in_parallel(by_centre, FAMILY_REGIONS)
    chosen_on, *others = FAMILY_REGIONS
    for regions in ([chosen_on], others):
        grouped, independent = (
            [mean_of(records, "agrees", region=region, independent=flag) for region in regions]
            for flag in (False, True)
        )
        experiment = (
            "cells where halves of 41 CMIP5 models, split by centre, agree within 90% intervals: "
            + ", ".join(regions)
        )
        remark = f"; with `--independent` {listed(independent, PERCENT)}"
        yield within(COMMAND, experiment, grouped, 0.83, 0.96, PERCENT, remark)

    found = in_parallel(families_found, FAMILY_REGIONS)

    def counts(name):
        return [record[name] for record in found if name in record]

    experiment = "in those six: families among the 41 models; and among the ten of different centres"
    yield Row(COMMAND, experiment, "", f"{listed(counts('all'), '{}')}; {listed(counts('ten'), '{}')}")
    for name, company, right in (("members", "alone", 1), ("members and two", "with two other models", 3)):
        experiment = f"in the four of temperature: families among the eight NCAR runs, {company}"
        yield Row(COMMAND, experiment, str(right), listed(counts(name), "{}"), set(counts(name)) == {right})


def change_with_kernels(region):
    """The median relative change in `common_bias_sd` from few kernels to many."""
    models, obs = read(region)
    few, many = (
        bias_hier(models, obs, kernels=shared, model_kernels=own, **SHORT | {"draws": 1000})["common_bias_sd"]
        for shared, own in ((16, 20), (49, 80))
    )
    return [float(abs(many / few - 1).median())]


def rows():
    records = in_parallel(in_halves, REGIONS)

    def each(name, regions):
        return np.array([mean_of(records, name, region=region) for region in regions])

    for regions in (TUNING_REGIONS, OTHER_REGIONS):
        experiment = (
            f"cells where halves of the CMIP5 models agree within 90% intervals: {', '.join(regions)}"
        )
        remark = f"; a plain t-interval {listed(each('plain agrees', regions), PERCENT)}"
        yield within(COMMAND, experiment, each("agrees", regions), 0.83, 0.96, PERCENT, remark)
        worst = each("agrees at worst", regions)
        experiment = "the same in the tenth of cells where the models disagree most"
        yield Row(COMMAND, experiment, "at least 75%", listed(worst, PERCENT), bool(worst.min() >= 0.75))
    experiment = "in all six: correlation of `common_bias_sd` with the models' sd"
    yield Row(COMMAND, experiment, "", listed(each("follows", REGIONS)))
    ratios = np.sqrt(each("square gap", REGIONS) / each("plain square gap", REGIONS))
    experiment = "in all six: RMS gap between the halves' common biases, over that between their plain means"
    yield Row(COMMAND, experiment, "", listed(ratios))
    yield within(COMMAND, "trajectories that diverge", mean_of(records, "divergent"), None, 0.002, "{:.2%}")
    experiment = "median change in `common_bias_sd` from 16 and 20 kernels to 49 and 80: Atlantic, US rain"
    yield Row(COMMAND, experiment, "", listed(in_parallel(change_with_kernels, TUNING_REGIONS), PERCENT))
    yield from family_rows()
