"""Does `tune` find the parameters of a real model's runs?"""

from dataclasses import replace
from functools import cache

import numpy as np

import climstat
from climstat.api.scoring import _read
from climstat.common.notes import Notes
from climstat.engine.tuning.constraints import MeanEmulator, Range
from climstat.engine.tuning.estimate import estimate
from climstat.engine.tuning.index import ErrorEmulator, index_emulator
from climstat.engine.tuning.misfit import Allowed
from climstat.inputs.tables.csv_files import read_parameters
from climstat.methods.scoring.reference import ScoringOptions
from climstat.methods.tuning.ensemble import read_ensemble
from climstat.methods.tuning.objectives import by_rmse, by_score, error_products
from climstat.methods.tuning.parameters import Parameters
from climstat.parallel.tasks import SERIAL
from tests.ensembles import after_two_rounds
from validation.harness import DATA, MORE_DATA, Row, in_parallel, listed, mean_of, within

PLASIM = DATA / "plasim"
RUNS = [f"run{number:02d}" for number in range(1, 31) if number != 17]
FIELDS = ["tas", "pr", "rsut", "rlut"]
SEASONS = ("DJF", "MAM", "JJA", "SON")
#: Those of reference.nc, and the ranges from which the runs were drawn.
TRUTH = np.array([0.0218, 0.0272, 0.964, 0.0165, 155])
RANGES = np.array([0.028, 0.022, 0.12, 0.027, 350])
#: The method was chosen on the first of these.
REGIONS = {"globe": {}, "tropics": {"lat": (-30, 30)}, "land": {"mask": "land"}}

E3SM = MORE_DATA / "e3sm"
SECTIONS = ["RELHUM", "T", "U"]
#: The parameters of its control run.
CONTROL = np.array([500, 2.4, 0.12, 3600, -0.0007])
OBJECTIVES = {"score": "the score", "rmse": "the RMSE index"}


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


def constraint_rows():
    free = tuned("reference", "globe")
    outgoing = free["predicted_mean"].sel(field=["rsut", "rlut"]).sum().item()
    held = tuned("reference", "globe", constrain={"rsut+rlut": (334, 336)})
    own = held.sel(field="rsut+rlut")
    moved = (np.abs(held["best"] - free["best"]) / RANGES).max().item()
    mean = own["predicted_mean"].item()
    yield Row(
        "tune",
        "PlaSim with `rsut+rlut=334:336`: that sum at the best setting, without and with the constraint; and "
        "the largest move of a parameter, as a share of its range",
        "it moves into the range",
        f"{outgoing:.1f}, {mean:.1f} W/m²; {moved:.2f}",
        bool(not 334 < outgoing < 336 and 334 < mean < 336),
    )

    means = own["mean"].values
    values = held["parameter_value"].values
    points = 2 * (values - values.min(axis=0)) / np.ptp(values, axis=0) - 1
    allowed, near_edge = [], []
    for run, (point, mean) in enumerate(zip(points, means)):
        others = np.arange(len(means)) != run
        emulator = MeanEmulator.of(points[others], means[others], np.ones(others.sum()))
        for low in np.arange(320, 345, 0.02):
            limits = Range(emulator, low, low + 2)
            if (room := limits.room(point, 1).min() * emulator.scale) >= 0:
                allowed.append((limits.probability(point), low <= mean <= low + 2))
                near_edge.append(room < 0.1)
    for chosen, words in (
        (slice(None), "each run held out, and every range of 2 W/m² that allows its setting"),
        (near_edge, "the same where its setting is within 0.1 W/m² of the limit, as a best setting is"),
    ):
        claimed, met = np.array(allowed)[chosen].mean(axis=0)
        experiment = f"{words}: how often the run is claimed to meet the constraint, and how often it does"
        yield Row(
            "tune",
            experiment,
            "within 5 points",
            listed([claimed, met], "{:.0%}"),
            bool(abs(claimed - met) <= 0.05),
        )


@cache
def e3sm():
    """Its sections, read once for all the experiments."""
    read = _read(E3SM / "ensemble", "n", E3SM / "obs", None, SEASONS, [], SERIAL, {"var": SECTIONS})
    return replace(read.data, runs={label: run() for label, run in read.data.runs.items()})


@cache
def e3sm_biases():
    parameters = Parameters.of(read_parameters(E3SM / "params.csv"), list(e3sm().runs), {}, (), Notes())
    return parameters, read_ensemble(e3sm(), ScoringOptions(), SERIAL, Notes())


def e3sm_held_out(run):
    """With one run for the observations. The others' biases from it are differences of those already read."""
    parameters, whole = e3sm_biases()
    others = np.arange(len(whole.labels)) != run
    biases = {
        key: replace(own, plain=own.plain[others] - own.plain[run]) for key, own in whole.biases.items()
    }
    rmse = np.transpose([np.sqrt(own.plain**2 @ own.reference.areas) for own in biases.values()])
    ensemble = replace(whole, biases=biases, rmse=rmse, years=whole.years[others])
    points, truth = parameters.points[others], parameters.points[run]
    allowed = Allowed(parameters.box)
    score = by_score(ensemble, points, SERIAL)
    index = by_rmse(
        error_products(ensemble, points), ensemble.weights, score, allowed, np.random.default_rng(0)
    )
    records = []
    for objective, own in zip(OBJECTIVES, (score, index)):
        found = estimate(
            own.emulator, own.noise, len(SECTIONS), allowed, np.random.default_rng(run), own is index
        )
        covered = (found.lower <= truth) & (truth <= found.upper)
        records.append({"objective": objective, "covered": covered, "errors": np.abs(found.best - truth) / 2})
    return records


def e3sm_recovery_rows():
    data = e3sm()
    control = [climstat.prepare(E3SM / "control", var=SECTIONS, season=season) for season in SEASONS]
    e3sm_biases()  # before the workers start, so that they share it
    records = in_parallel(e3sm_held_out, range(0, 250, 5))
    for objective, words in OBJECTIVES.items():
        result = climstat.tune(data.runs, control, params=E3SM / "params.csv", objective=objective)
        errors = (np.abs(result["best"] - CONTROL) / (result["high_bound"] - result["low_bound"])).values
        experiment = (
            f"E3SM against its control run, by {words}: the mean of five errors, as shares of the ranges"
        )
        yield within("tune", experiment, errors.mean(), None, 0.12, "{:.3f}", f" ({listed(errors)})")
        inside = int(((result["lower"] <= CONTROL) & (result["upper"] >= CONTROL)).sum())
        yield Row(
            "tune", "the same: parameters within their intervals", "at least 4", f"{inside} of 5", inside >= 4
        )
        experiment = f"each of 50 E3SM runs as the observations, by {words}: 90% intervals cover"
        yield within(
            "tune", experiment, mean_of(records, "covered", objective=objective), 0.83, 0.97, "{:.0%}"
        )
        errors = mean_of(records, "errors", objective=objective)
        yield Row("tune", "the same: the mean error, as a share of the range", "", f"{errors:.3f}")


def e3sm_prediction_rows():
    data = e3sm()
    results = {
        own: climstat.tune(data.runs, data.obs, params=E3SM / "params.csv", objective=own)
        for own in OBJECTIVES
    }
    skills = [own["holdout_skill"].item() for own in results.values()]
    experiment = "E3SM against observed sections: skill on held-out runs, by the score and by the RMSE index"
    yield Row("tune", experiment, "at least 0.75", listed(skills), min(skills) >= 0.75)

    result = results["rmse"]
    indices = result["rmse_index"].sel(run=list(data.runs)).values
    card = climstat.scorecard([E3SM / "control", E3SM / "tuned"], E3SM / "obs", var=SECTIONS)
    control, published = card["rmse_index"].values
    compared = np.array([result["predicted_rmse_index"].item(), control, indices.min(), published])
    yield Row(
        "tune",
        "the same: the RMSE index predicted at the best setting, and those of the control run, the best run "
        "and the published tuned run (and over the control's)",
        "",
        f"{listed(compared, '{:.4f}')} ({listed(compared / control, '{:.3f}')})",
    )

    parameters, whole = e3sm_biases()
    best, others = np.split(np.argsort(indices), [25])
    biases = {
        key: replace(own, plain=own.plain[others], offsets=own.offsets[others])
        for key, own in whole.biases.items()
    }
    rest = replace(whole, biases=biases, rmse=whole.rmse[others], years=whole.years[others])
    errors = error_products(rest, parameters.points[others])
    terms = index_emulator(errors, rest.weights, Allowed(parameters.box), np.random.default_rng(0)).terms
    emulator = ErrorEmulator.of(errors, terms.with_every_parameter(len(parameters.names)))
    predicted = rest.rmse_index(np.sqrt(emulator.squares(parameters.points[best])))
    misses = predicted / indices[best] - 1
    yield Row(
        "tune",
        "the same, fitted without the 25 best runs: their mean predicted and actual index, and that of the "
        "other runs; the root-mean-square error of the 25 predictions",
        "",
        f"{listed([predicted.mean(), indices[best].mean(), indices[others].mean()], '{:.4f}')}; "
        f"{np.sqrt(np.mean(misses**2)):.1%}",
    )


def rows():
    yield from plasim_rows()
    yield from constraint_rows()
    yield from e3sm_recovery_rows()
    yield from e3sm_prediction_rows()


def plasim_rows():
    for name, options in (
        ("the score", {}),
        ("the cost", {"objective": "cost"}),
        ("the RMSE index", {"objective": "rmse"}),
        ("`--whole-record`", {"whole_record": True}),
    ):
        errors = np.abs(tuned("reference", "globe", **options)["best"].values - TRUTH) / RANGES
        experiment = f"PlaSim against its reference run, by {name}: five errors, as shares of the ranges"
        if "whole_record" in options or options.get("objective") == "rmse":  # these leave the trend in
            yield Row("tune", experiment, "", listed(errors))
        else:
            yield within("tune", experiment, errors, None, 0.15)

    experiments = [(region, objective) for region in REGIONS for objective in ("score", "cost")]
    records = in_parallel(held_out, [*experiments, ("globe", "rmse")])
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

    experiment = "each run as the observations, by the RMSE index (globe): 90% intervals cover"
    yield within("tune", experiment, mean_of(records, "covered", objective="rmse"), 0.83, 0.97, "{:.0%}")

    trials = in_parallel(two_rounds, range(100, 160))
    followed, blind = (np.mean([trial[key] for trial in trials], axis=0) for key in ("followed", "blind"))
    experiment = "synthetic: two rounds of suggestions over as many random runs; the distance from the truth"
    yield within(
        "tune", f"{experiment} of the best setting, and of the closest run", followed / blind, None, 1
    )
