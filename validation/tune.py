"""Does `tune` find the parameters of a real model's runs?"""

from functools import cache

import numpy as np

import climstat
from climstat.inputs.tables.csv_files import read_parameters
from tests.ensembles import after_two_rounds
from validation.harness import DATA, Row, in_parallel, listed, mean_of, within

PLASIM = DATA / "plasim"
RUNS = [f"run{number:02d}" for number in range(1, 31) if number != 17]
FIELDS = ["tas", "pr", "rsut", "rlut"]
SEASONS = ("DJF", "MAM", "JJA", "SON")
#: Those of reference.nc, and the ranges from which the runs were drawn.
TRUTH = np.array([0.0218, 0.0272, 0.964, 0.0165, 155])
RANGES = np.array([0.028, 0.022, 0.12, 0.027, 350])
#: The method was chosen on the first of these.
REGIONS = {"globe": {}, "tropics": {"lat": (-30, 30)}, "land": {"mask": "land"}}


@cache
def prepared(name, region):
    path = PLASIM / ("reference.nc" if name == "reference" else f"runs/{name}.nc")
    return [climstat.prepare(path, var=FIELDS, season=season, **REGIONS[region]) for season in SEASONS]


def tuned(obs, region, **options):
    runs = {run: prepared(run, region) for run in RUNS if run != obs}
    params = read_parameters(PLASIM / "params.csv")
    return climstat.tune(runs, prepared(obs, region), params=params, **options)


def held_out(case):
    region, objective = case
    params = read_parameters(PLASIM / "params.csv")
    records = []
    for run in RUNS:
        result = tuned(run, region, objective=objective)
        truth = params.sel(run=run).to_dataarray().values
        covered = (result["lower"].values <= truth) & (truth <= result["upper"].values)
        errors = (result["best"].values - truth) / (RANGES / np.sqrt(12))
        records.append({"region": region, "objective": objective, "covered": covered, "errors": errors})
    return records


def two_rounds(seed):
    return [{"followed": after_two_rounds(seed, True), "blind": after_two_rounds(seed, False)}]


def rows():
    for name, options in (
        ("the score", {}),
        ("the cost", {"objective": "cost"}),
        ("`--whole-record`", {"whole_record": True}),
    ):
        errors = np.abs(tuned("reference", "globe", **options)["best"].values - TRUTH) / RANGES
        experiment = f"PlaSim against its reference run, by {name}: five errors, as shares of the ranges"
        if "whole_record" in options:
            yield Row("tune", experiment, "", listed(errors))
        else:
            yield within("tune", experiment, errors, None, 0.15)

    records = in_parallel(
        held_out, [(region, objective) for region in REGIONS for objective in ("score", "cost")]
    )
    for objective in ("score", "cost"):
        each = f"each run as the observations, by the {objective} (globe, tropics, land)"
        covered = [mean_of(records, "covered", region=region, objective=objective) for region in REGIONS]
        yield within("tune", f"{each}: 90% intervals cover", covered, 0.83, 0.97, "{:.0%}")
        by_region = [
            np.array(
                [own["errors"] for own in records if (own["region"], own["objective"]) == (region, objective)]
            )
            for region in REGIONS
        ]
        errors = [np.sqrt((own**2).mean(axis=0)).mean() for own in by_region]
        yield within(
            "tune", "the same: root-mean-square errors over the prior sd, averaged", errors, None, 0.4
        )

    trials = in_parallel(two_rounds, range(100, 160))
    followed, blind = (np.mean([trial[key] for trial in trials], axis=0) for key in ("followed", "blind"))
    experiment = "synthetic: two rounds of suggestions over as many random runs; the distance from the truth"
    yield within(
        "tune", f"{experiment} of the best setting, and of the closest run", followed / blind, None, 1
    )
