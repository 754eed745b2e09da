"""`bias-st --dynamics trend`: ensemble members as the models and the observations, and synthetic models."""

from itertools import product

import numpy as np
from scipy.signal import lfilter

from climstat import bias_st, prepare
from climstat.engine.serial_correlation import Years, mean_and_trend
from climstat.engine.uncertainty import false_discovery_adjusted
from tests.support import yearly
from validation.changes import ensembles
from validation.harness import DATA, FORCINGS, Row, in_parallel, listed, mean_of, ncar_file, within

COMMAND = "bias-st"
PERCENT = "{:.0%}"
COVERAGE = (0.83, 0.96)
LENGTHS = (20, 30, 50, 75, 110)
#: IPSL has only two members, so its stretches overlap, and start so many years apart.
IPSL_STEP = 10
Z90 = 1.645


def fitted(runs, obs, first, length, **options):
    years = {"time": slice(first, first + length)}
    return bias_st([run.isel(years) for run in runs], obs.isel(years), dynamics="trend", **options)


def area_share(result, marked):
    return float(marked.weighted(np.cos(np.radians(result["lat"]))).mean())


def against_truth_of_zero(result):
    return {
        "covered": area_share(result, abs(result["trend"]) < Z90 * result["trend_se"]),
        "bias covered": area_share(result, abs(result["bias"]) < Z90 * result["bias_se"]),
        "any": bool(result["trend_significant"].any()),
        "area": bool(result["p_trend"] <= 0.05),
    }


def any_without_slow_variability(runs, obs, first, length):
    difference = np.mean([run["tas"].values for run in runs], axis=0, dtype=float) - obs["tas"].values
    values = difference[first : first + length].reshape(length, -1)
    p_values = mean_and_trend(values, Years(np.arange(length))).trend.p_value
    return bool((false_discovery_adjusted(p_values) <= 0.05).any())


def among_members(task):
    """Each NCAR member against the three others of its forcing; one IPSL member against the other."""
    model, length = task
    groups, _ = ensembles(model)
    records = []
    for members in groups:
        starts = range(0, members[0].sizes["time"] - length + 1, IPSL_STEP if model == "IPSL" else length)
        for held, first in product(range(len(members) if len(members) > 2 else 1), starts):
            runs = members[:held] + members[held + 1 :]
            result = fitted(runs, members[held], first, length)
            record = {"model": model, "length": length} | against_truth_of_zero(result)
            record["any by AR(1)"] = any_without_slow_variability(runs, members[held], first, length)
            if len(runs) > 1:
                own = abs(result["model_trend"]) < Z90 * result["model_trend_se"]
                record["own covered"] = area_share(result, own)
                record["own any"] = result["model_trend_significant"].any(["lat", "lon"]).values
            records.append(record)
    return records


def member_rows():
    records = in_parallel(among_members, list(product(("NCAR", "IPSL"), LENGTHS)))
    years = f"in {listed(LENGTHS, '{}')} years"
    for model in ("NCAR", "IPSL"):

        def each(name, model=model):
            return [mean_of(records, name, model=model, length=length) for length in LENGTHS]

        experiment = f"`trend`, {model} members: 90% intervals of the shared trend cover, {years}"
        yield within(COMMAND, experiment, each("covered"), *COVERAGE, PERCENT)
        yield within(COMMAND, "the same for the mean bias", each("bias covered"), *COVERAGE, PERCENT)
        if model == "NCAR":
            yield within(
                COMMAND, "the same for each run's own trend", each("own covered"), *COVERAGE, PERCENT
            )
            experiment = "maps of a run's own trend with any significant cell"
            yield within(COMMAND, experiment, each("own any"), None, 0.1, PERCENT)
        remark = f"; without slow variability {listed(each('any by AR(1)'), PERCENT)}"
        experiment = "maps of the shared trend with any significant cell"
        yield within(COMMAND, experiment, each("any"), None, 0.1, PERCENT, remark)
        yield within(COMMAND, "false trends in the area mean, at 5%", each("area"), None, 0.1, PERCENT)


def forcing_rows():
    first, second = ensembles("NCAR")[0]
    pairs = [(runs, obs) for runs, others in ((first, second), (second, first)) for obs in others]
    for start, period in ((0, "1890–1999"), (60, "1950–1999")):
        results = [fitted(runs, obs, start, 110 - start) for runs, obs in pairs]
        found = sum(bool(result["p_trend"] <= 0.05) for result in results)
        mapped = sum(bool(result["trend_significant"].any()) for result in results)
        area = np.mean([area_share(result, result["trend_significant"]) for result in results])
        experiment = f"`trend`, four NCAR runs against each of the other forcing, {period}: told apart"
        measured = f"by `p_trend` {found} of 8; by the map {mapped} of 8, in {area:.0%} of the area"
        yield Row(COMMAND, experiment, "8 of 8", measured, found == mapped == len(pairs))

    errors = [
        float(fitted(first[1 : 1 + count], first[0], 0, 110)["trend_se"].median()) for count in (1, 2, 3)
    ]
    experiment = "median `trend_se` of two and of three members, over that of one"
    ratios = np.divide(errors[1:], errors[0])
    yield Row(
        COMMAND, experiment, "no less than 0.87, 0.82", listed(ratios), bool((ratios > [0.866, 0.816]).all())
    )


def synthetic(task):
    """Unrelated models, whose own trends have the sd ``own`` and are alike over many cells."""
    models, own = task
    rng = np.random.default_rng(models)
    time = np.arange(40.0)[:, None, None] - 19.5

    def patterns(count):
        return (rng.normal(size=(count, 1, 1)) + rng.normal(size=(count, 6, 6))) / np.sqrt(2)

    def variability():
        return 0.3 * lfilter([1], [1, -0.4], patterns(50), axis=0)[10:]

    records = []
    for _ in range(150):
        (shared,) = 0.02 * patterns(1)
        slopes = shared + own * patterns(models)
        runs = [yearly(bias + time * slope + variability()) for bias, slope in zip(patterns(models), slopes)]
        result = bias_st(runs, yearly(variability()), dynamics="trend")
        area_error = result["area_mean_trend"] - 10 * shared.mean()
        cells = abs(result["trend"] - 10 * shared) < Z90 * result["trend_se"]
        area = abs(area_error) < Z90 * result["area_mean_trend_se"]
        records.append({"models": models, "own": own, "cells": float(cells.mean()), "area": bool(area)})
    return records


def synthetic_rows():
    sizes = (2, 3, 8)
    records = in_parallel(synthetic, list(product(sizes, (0.005, 0.03))))
    for own, words in ((0.005, "as large as"), (0.03, "five times")):
        for name, where in (("cells", "in cells"), ("area", "in the area mean")):
            coverage = [mean_of(records, name, models=models, own=own) for models in sizes]
            experiment = (
                f"`trend`, {listed(sizes, '{}')} synthetic models with own trends {words} those of internal "
                f"variability: the shared trend is covered {where}"
            )
            yield within(COMMAND, experiment, coverage, *COVERAGE, PERCENT)


def forecast_rows():
    sea = prepare(DATA / "ersst", var="tas=sst", grid=7.5)
    runs = [prepare(ncar_file(number), var="tas", grid=7.5) for members in FORCINGS for number in members]
    result = bias_st(runs, sea, dynamics="trend", holdout=10)
    coverage = [float(result[f"holdout_coverage{part}"]) for part in ("", "_noisiest", "_quietest")]
    experiment = "`trend`, NCAR against `ersst`: 90% forecasts hold; in the noisiest and the quietest fifth"
    rmse = float(result["holdout_rmse"] / result["holdout_rmse_past_mean"])
    yield within(COMMAND, experiment, coverage, *COVERAGE, PERCENT, f"; RMSE {rmse:.2f} of the past mean's")


def rows():
    yield from member_rows()
    yield from forcing_rows()
    yield from forecast_rows()
    yield from synthetic_rows()
